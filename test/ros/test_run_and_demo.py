"""The installed commands, as a user starts them."""

import os
import re

import pytest
from doa_tracking.msg import TrackArray
from small_room import DURATION_S, TALKER, on_talker

from doa_tracking import cli
from doa_tracking.evaluation.metrics import score
from doa_tracking.io.tables import read_table

PATIENT = ("--ros-args", "-p", "max_lag:=10")


def last_position(rig, bag, folder):
    assert cli.main(["track", str(rig.path), "--bag", str(bag), "--out", str(folder / "again.csv")]) == 0
    last = read_table(folder / "again.csv")[-1]
    return last["t"], (last["x"], last["y"], last["z"])


def test_run_ends_with_its_files_and_records(ros, still_room, tmp_path):
    run = ros.execute("doa-tracking", "run", still_room.path, "--record", tmp_path / "bag", *PATIENT)

    assert run.wait(90) == 0, run.output
    t, position = last_position(still_room, tmp_path / "bag", tmp_path)
    assert t == pytest.approx(DURATION_S) and position == pytest.approx(TALKER, abs=0.4)
    printed = re.search(r"4\.0 s +#\d+ \((.*?)\)", run.output)[1].split()
    assert list(map(float, printed)) == pytest.approx(position, abs=0.02)


def test_two_runs_share_a_rig_and_ctrl_c_keeps_the_bag(ros, still_room, tmp_path):
    def run(*flags):
        ros_args = (*PATIENT, "-p", "loop:=true", "-r", "__ns:=/robot")
        return ros.execute("doa-tracking", "run", still_room.path, *flags, *ros_args)

    tracks = ros.collect(TrackArray, "/robot/tracks")
    hosts = run("--no-fusion"), run("--arrays", "none", "--record", tmp_path / "bag")
    ros.wait(lambda: sum(bool(on_talker(message)) for message in tracks) > 10)

    assert [host.interrupt() for host in hosts] == [0, 0]
    assert not any("Traceback" in host.output for host in hosts)
    assert last_position(still_room, tmp_path / "bag", tmp_path)[1] == pytest.approx(TALKER, abs=0.5)


def test_a_mistake_ends_a_node_with_one_message(ros, still_room):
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


@pytest.fixture(autouse=True)
def plugins_on_the_path(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", os.path.dirname(__file__), prepend=os.pathsep)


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
