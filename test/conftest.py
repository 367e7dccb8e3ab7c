import os
from pathlib import Path

import pytest

# Before NumPy or any node starts.
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


@pytest.fixture(scope="session")
def data():
    """The folder of reference scenes and recordings."""
    folder = os.environ.get("DOA_TRACKING_DATA")
    if not folder or not Path(folder, "scenes").is_dir():
        pytest.skip("set DOA_TRACKING_DATA to the folder of reference scenes and recordings")
    return Path(folder).resolve()
