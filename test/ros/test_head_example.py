"""examples/turn_head.py, as a process of its own."""

import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from doa_tracking.msg import TrackArray
from launch_harness import needs_tf2
from ros_harness import Child
from sensor_msgs.msg import JointState

from doa_tracking.geometry import Pose
from doa_tracking.io.messages import seconds, tracks_message
from doa_tracking.io.messages.transforms import transform
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import Track, TrackSet


def test_the_head_turns_to_whoever_began_to_speak_last(ros, tmp_path):
    script = shutil.copy(Path(__file__).parents[2] / "examples/turn_head.py", tmp_path)
    commands, tracks = (
        ros.collect(JointState, "head/command"),
        ros.node.create_publisher(TrackArray, "tracks", 10),
    )
    placed, bearing = Track(1, np.array([2.0, 2.0, 1.2])), Track(2, direction=np.array([0.0, -0.8, 0.6]))

    def answer(t, *shown):
        def answered():
            tracks.publish(tracks_message(make, TrackSet(t, shown), "map"))
            return commands and seconds(commands[-1].header.stamp) == t

        ros.wait(answered)
        return list(commands[-1].position)

    child = Child([sys.executable, script], tmp_path / "head.log", cwd=tmp_path)
    try:
        assert answer(1.0, placed) == pytest.approx([np.pi / 4, 0])
        assert answer(2.0, placed, bearing) == pytest.approx([-np.pi / 2, np.arcsin(0.6)])
        assert answer(3.0, placed, Track(2, active=False)) == pytest.approx([np.pi / 4, 0])
    finally:
        child.end()


@needs_tf2
@pytest.mark.parametrize("world", ["odom", "map"])
def test_the_head_of_a_robot_aims_right_in_any_world_frame(ros, tmp_path, world):
    from tf2_ros import StaticTransformBroadcaster

    script = shutil.copy(Path(__file__).parents[2] / "examples/turn_head.py", tmp_path)
    links = [
        transform(make, 0, "map", "odom", Pose.from_rpy_deg([1, 0, 0], [0, 0, 90])),
        transform(make, 0, "odom", "base_link", Pose.from_rpy_deg([2, 0, 0], [0, 0, 90])),
    ]
    broadcaster = StaticTransformBroadcaster(ros.node)
    broadcaster.sendTransform(links)
    commands = ros.collect(JointState, "head/command")
    tracks = ros.node.create_publisher(TrackArray, "tracks", 10)
    # A metre ahead of the robot, and a metre to its left.
    talker = Track(1, np.array({"odom": [1.0, 1.0, 1.2], "map": [0.0, 1.0, 1.2]}[world]))

    def aims():
        tracks.publish(tracks_message(make, TrackSet(1.0, (talker,)), world))
        return commands and list(commands[-1].position) == pytest.approx([np.pi / 4, 0], abs=1e-6)

    child = Child([sys.executable, script], tmp_path / "head.log", cwd=tmp_path)
    try:
        ros.wait(aims)
    finally:
        child.end()
