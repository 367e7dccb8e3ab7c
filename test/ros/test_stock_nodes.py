"""What the nodes meet on a stock system: ROS's reading of values, hangs, and the end of the files."""

import os
import re
import subprocess
import sys

import pytest
import yaml
from doa_tracking.msg import DoaArray
from rclpy.parameter import Parameter
from small_room import says

from doa_tracking.errors import UserError
from doa_tracking.rig.load import parse_rig
from doa_tracking.ros.nodes.doa_node import DoaNode
from doa_tracking.ros.nodes.fusion_node import FusionNode
from doa_tracking.ros.nodes.player_node import PlayerNode
from doa_tracking.types import STEP_S


def rig_of(folder, *names):
    return parse_rig({"arrays": [{"name": name, "preset": "ambix"} for name in names]}, folder / "rig.yaml")


def test_a_whole_number_sets_a_float_and_a_bad_value_still_changes_nothing(ros, tmp_path):
    node = ros.add(FusionNode, rig_of(tmp_path, "m1"))
    assert ros.set_parameters("fusion", {"max_lag": 1, "tracker.coast_s": 2}).successful
    assert (node.value("max_lag"), node.value("tracker.coast_s")) == (1.0, 2.0)
    for bad in (11, True, "soon", [1.0], None):
        result = ros.set_parameters("fusion", {"max_lag": bad, "tracker.coast_s": 3})
        assert not result.successful and "max_lag" in result.reason
    assert (node.value("max_lag"), node._fusion.tracker.params.coast_s) == (1.0, 2.0)


@pytest.mark.parametrize("name", ["n", "Y", "off", "true", "inf", "nan"])
def test_an_array_keeps_a_name_that_ros_reads_as_another_type(ros, tmp_path, name):
    node = DoaNode(rig_of(tmp_path, "m1", name), cli_args=["--ros-args", "-p", f"array:={name}"])
    try:
        assert node.array.name == node.get_parameter("array").value == name
    finally:
        node.destroy_node()


def test_two_names_that_ros_reads_alike_must_be_quoted(ros, tmp_path):
    with pytest.raises(UserError, match="Quote it"):
        DoaNode(rig_of(tmp_path, "n", "no"), parameter_overrides=[Parameter("array", value=False)])


def test_a_callback_that_keeps_failing_is_logged_once(ros, tmp_path):
    script = """
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.process import Process
calls = []
with Process() as process:
    process.add(RigNode("failing", Rig(()))).every(0.001, lambda: calls.append(0) or 1 / 0)
    process.spin(until=lambda: len(calls) == 20)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stderr.count("A callback failed") == 1


def test_a_node_that_hangs_with_the_gil_held_exits_and_says_where(ros, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", f"{os.path.dirname(__file__)}:{os.environ.get('PYTHONPATH', '')}")
    (tmp_path / "rig.yaml").write_text("arrays: [{name: m1, preset: ambix}]\ntracker: node_plugins:Hanging")
    directions = ros.node.create_publisher(DoaArray, "m1/doa", 10)
    fusion = ros.start("fusion_node", rig=tmp_path / "rig.yaml")
    ros.wait(directions.get_subscription_count)
    directions.publish(DoaArray(duration=STEP_S))
    ros.wait(lambda: fusion.poll() is not None)
    assert fusion.returncode == 1
    assert re.search(r"Timeout \(0:00:09\).*node_plugins", fusion.output, re.DOTALL)


def test_frames_get_the_prefix_and_the_end_of_the_files_is_no_fault(ros, still_room):
    frames, statuses = ros.collect(DoaArray, "m1/doa"), ros.diagnostics()
    ros.add(DoaNode, still_room, "doa_m1", array="m1", frame_prefix="/robot1")
    ros.add(FusionNode, still_room)
    ros.add(PlayerNode, still_room, arrays="m1")
    for name in ("doa_m1: m1", "fusion: m1"):
        assert ros.wait(lambda name=name: says(statuses, name, "played to its end")).level == b"\0"
    assert "nothing publishes" in statuses["fusion: m2"].message
    assert {frame.header.frame_id for frame in frames} == {"robot1/m1"}


def test_a_live_run_names_a_wrong_format(ros, still_room, tmp_path):
    entry = {"name": "m1", "preset": "zoom_h3vr", "audio": str(still_room.arrays[0].audio[0])}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump({"arrays": [entry]}))
    run = ros.execute("doa-tracking", "run", tmp_path / "rig.yaml")
    ros.wait(lambda: run.poll() is not None)
    assert (run.returncode, run.output.count("Write `preset: ambix`")) == (0, 1), run.output
