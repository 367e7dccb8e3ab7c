"""The installed commands, as a user starts them."""

import math
import os
import re
import signal
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest
import yaml
from doa_tracking.msg import Audio, DoaArray, TrackArray
from rcl_interfaces.srv import GetParameters
from small_room import DURATION_S, TALKER, on_talker, says
from std_msgs.msg import Float32

from doa_tracking import cli
from doa_tracking.evaluation.metrics import score
from doa_tracking.io.tables import read_table
from doa_tracking.kernels.dispatch import SWITCH
from doa_tracking.rig.load import load_rig

PATIENT = ("--ros-args", "-p", "max_lag:=10")


def track(rig, folder, *flags):
    assert cli.main(["track", str(rig.path), "--out", str(folder / "tracks.csv"), *map(str, flags)]) == 0
    return read_table(folder / "tracks.csv")


def test_run_ends_with_its_files_and_records(ros, still_room, tmp_path):
    run = ros.execute("doa-tracking", "run", still_room.path, "--record", tmp_path / "bag", *PATIENT)

    assert run.wait(90) == 0, run.output
    again, expected = track(still_room, tmp_path, "--bag", tmp_path / "bag"), track(still_room, tmp_path)
    for column in ("t", "id", *"xyz"):
        np.testing.assert_allclose(again[column], expected[column], atol=0.01)
    last = expected[-1]
    printed = re.search(rf" {DURATION_S} s .*#{last['id']} \((.*?)\)", run.output)[1].split()
    assert list(map(float, printed)) == pytest.approx([last[axis] for axis in "xyz"], abs=0.02)


def test_two_runs_share_a_rig_and_ctrl_c_keeps_the_bag(ros, still_room, tmp_path):
    def run(*flags):
        ros_args = (*PATIENT, "-p", "loop:=true", "-r", "__ns:=/robot")
        return ros.execute("doa-tracking", "run", still_room.path, *flags, *ros_args)

    tracks, talker = ros.collect(TrackArray, "/robot/tracks"), ros.collect(Audio, "/robot/talker/audio")
    hosts = run("--no-fusion", "--listen"), run("--arrays", "none", "--record", tmp_path / "bag")
    ros.wait(lambda: sum(bool(on_talker(message)) for message in tracks) > 10)
    ros.wait(lambda: any(np.std(message.samples) > 0.01 for message in talker))

    assert [host.interrupt() for host in hosts] == [0, 0]
    assert not any("Traceback" in host.output for host in hosts)
    again = track(still_room, tmp_path, "--bag", tmp_path / "bag")
    assert sum(math.dist((row["x"], row["y"], row["z"]), TALKER) < 0.5 for row in again) > 5


def test_a_mistake_ends_a_node_with_one_message(ros, still_room, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(__file__), prepend=os.pathsep)
    rig = still_room.path
    mistakes = {
        "-p rig:=": ros.start("fusion_node"),
        "one of: m1, m2, m3": ros.start("doa_node", rig=rig),
        "Did you mean 'mood'": ros.start(
            "fusion_node", rig=rig, **{"tracker.name": "node_plugins:Beacon", "tracker.mod": "wild"}
        ),
        "max_lag: -1.0 is too small": ros.start("fusion_node", rig=rig, max_lag=-1),
        "no array 'm9'": ros.start("player_node", rig=rig, arrays="m1,m9"),
    }
    for message, node in mistakes.items():
        assert node.wait(90) == 2
        assert message in node.output and "Traceback" not in node.output


def test_the_demo_runs_live_and_leaves_a_picture(ros, tmp_path):
    demo = ros.execute("doa-tracking", "demo", "--no-rviz", cwd=tmp_path)

    assert demo.wait(180) == 0, demo.output
    domain = re.search(r"live nodes, with ROS_DOMAIN_ID=(\d+)", demo.output)[1]
    assert domain != os.environ["ROS_DOMAIN_ID"]
    assert re.search(r" s +#\d+ \(.*#\d+ \(", demo.output)
    folder = tmp_path / "out" / "demo"
    assert (folder / "tracks.png").read_bytes().startswith(b"\x89PNG")
    result = score(folder / "truth.csv", folder / "tracks.csv")
    assert result.recall > 0.8 and result.precision > 0.8


def test_one_process_still_publishes_every_topic_to_those_who_subscribe(ros, still_room):
    kinds = {"m1/audio": Audio, "m2/doa": DoaArray, "m3/diffuseness": Float32, "tracks": TrackArray}
    heard = [ros.collect(kind, topic) for topic, kind in kinds.items()]
    ros.execute("doa-tracking", "run", still_room.path, *PATIENT, "-p", "loop:=true")
    ros.wait(lambda: min(map(len, heard)) > 20 and any(map(on_talker, heard[-1])))
    assert ros.node.count_subscribers("/m1/audio") == 1  # the nodes hand it over themselves


def test_the_slow_path_is_said_once_and_stays_in_the_diagnostics(ros, still_room):
    statuses, without_kernels = ros.diagnostics(), {**os.environ, SWITCH: "0"}
    run = ros.execute(
        "doa-tracking", "run", still_room.path, *PATIENT, "-p", "loop:=true", env=without_kernels
    )
    nodes = ("doa_m1", "doa_m2", "doa_m3", "fusion")
    ros.wait(lambda: all(says(statuses, f"{node}: kernels", f"{SWITCH} is 0") for node in nodes))

    assert run.interrupt() == 0
    assert run.output.count("NumPy does the work") == 1


def test_the_fusion_node_takes_a_parameter_file_of_release_0_2(ros, still_room, data):
    flags = ("-r", "__node:=fusion", "-p", f"rig:={still_room.path}")
    ros.execute("fusion_node", "--ros-args", *flags, "--params-file", data / "released/0.2/params.yaml")
    found = ros.call(GetParameters, "fusion/get_parameters", names=["max_lag", "marker_rate"])
    assert [value.double_value for value in found.values] == [0.8, 5.0]


@pytest.fixture
def crowded(still_room, tmp_path):
    """The room's three arrays five times over, which is more than one process takes."""
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores")
    document = yaml.safe_load(still_room.path.read_text())
    document["arrays"] = [
        {**array, "name": f"{array['name']}_{copy}", "audio": str(still_room.path.parent / array["audio"])}
        for copy in range(5)
        for array in document["arrays"]
    ]
    (tmp_path / "crowded.yaml").write_text(yaml.safe_dump(document))
    return load_rig(tmp_path / "crowded.yaml")


def living():
    """The parent of each process."""
    parents = {}
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            state, parent = path.read_text().rpartition(")")[2].split()[:2]
            parents.update({} if state == "Z" else {int(path.parent.name): int(parent)})
    return parents


def children(pid):
    return [child for child, parent in living().items() if parent == pid]


def test_many_arrays_share_the_cores_and_give_the_offline_tracks(ros, crowded, tmp_path):
    run = ros.execute("doa-tracking", "run", crowded.path, "--record", tmp_path / "bag", *PATIENT)
    ros.wait(lambda: "Running" in run.output)
    (worker,) = children(run.pid)

    assert run.wait(90) == 0, run.output
    assert worker not in living()
    again, expected = track(crowded, tmp_path, "--bag", tmp_path / "bag"), track(crowded, tmp_path)
    for column in ("t", "id", *"xyz"):
        np.testing.assert_allclose(again[column], expected[column], atol=0.01)


@pytest.mark.parametrize("killed", ["run", "worker"])
def test_neither_a_run_nor_its_worker_outlives_the_other(ros, crowded, killed):
    tracks = ros.collect(TrackArray, "tracks")
    run = ros.execute("doa-tracking", "run", crowded.path, "--ros-args", "-p", "loop:=true")
    ros.wait(lambda: tracks)
    (worker,) = children(run.pid)
    os.kill(run.pid if killed == "run" else worker, signal.SIGKILL)

    assert run.wait(90) == (-signal.SIGKILL if killed == "run" else 2)
    assert killed == "run" or "a process with some of the arrays ended" in run.output
    deadline = time.monotonic() + 90
    while worker in living():
        assert time.monotonic() < deadline
        time.sleep(0.1)
