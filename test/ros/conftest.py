from pathlib import Path

import pytest

from doa_tracking.ros import missing

if missing():
    pytest.skip(f"{missing()}; `make test` sets that up", allow_module_level=True)


@pytest.fixture
def ros(tmp_path, monkeypatch):
    """Real ROS in a domain of its own. Whatever the test starts through it is ended afterwards."""
    from ros_harness import open_harness

    monkeypatch.setenv("FASTRTPS_DEFAULT_PROFILES_FILE", str(Path(__file__).with_name("long_lease.xml")))
    with open_harness(tmp_path) as harness:
        yield harness


@pytest.fixture(scope="session")
def still_room(tmp_path_factory):
    """Three arrays, m1 to m3, and one talker who stands at `small_room.TALKER` for four seconds."""
    from small_room import write_room

    return write_room(tmp_path_factory.mktemp("still_room"))
