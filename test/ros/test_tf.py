"""Poses from the real tf2, and the frames that we publish."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
from launch_harness import needs_tf2
from rclpy.duration import Duration
from rclpy.parameter import Parameter
from rclpy.time import Time
from rosgraph_msgs.msg import Clock

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.messages.transforms import transform
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.ros.topics import tf
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import Track, TrackSet

RIDER = ArrayConfig("head", None, frame="mic_link", pose=Pose.from_rpy_deg([0.1, 0, 0]))
STILL = ArrayConfig("wall", None, pose=Pose.from_rpy_deg([4, 3, 2], [0, 0, 90]))
RIG = Rig((RIDER, STILL))


class Robot:
    """Publishes map -> base_link, and base_link -> mic_link half a metre up."""

    def __init__(self, ros):
        from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

        self.moving, self._static = TransformBroadcaster(ros.node), StaticTransformBroadcaster(ros.node)
        self._static.sendTransform(transform(make, 0, "base_link", "mic_link", Pose(np.array([0, 0, 0.5]))))
        ros.wait(self.moving.pub_tf.get_subscription_count)

    def drive(self, *stops):
        """Each stop is (t, x, yaw_deg)."""
        for t, x, yaw_deg in stops:
            pose = Pose.from_rpy_deg([x, 0, 0], [0, 0, yaw_deg])
            self.moving.sendTransform(transform(make, t, "map", "base_link", pose))


@pytest.fixture
def poses(ros):
    return tf.TfPoses(ros.node, RIG, rig_poses(RIG))


def test_a_frame_without_tf2_is_refused_with_the_ways_round(ros, monkeypatch):
    monkeypatch.setattr(tf, "HAVE_TF2", False)
    with pytest.raises(UserError, match=r"array 'head' has 'frame: mic_link'.*needs tf2_ros.*'poses' file"):
        tf.TfPoses(ros.node, RIG, rig_poses(RIG))


def test_a_rig_without_frames_needs_no_tf2(ros, monkeypatch, capfd):
    monkeypatch.setattr(tf, "HAVE_TF2", False)
    rig = Rig((STILL,))
    assert tf.TfPoses(ros.node, rig, rig_poses(rig))(STILL, 5.0) is STILL.pose
    frames = tf.FramePublisher(ros.node, rig)
    for t in (1.0, 2.0):
        frames.publish(TrackSet(t, (Track(1, np.ones(3)),)))
    assert capfd.readouterr().err.count("TF is off") == 1


@needs_tf2
def test_the_pose_is_that_of_the_measurement_with_the_mounting_applied(ros, poses):
    Robot(ros).drive((100, 0, 0), (101, 2, 120), (102, 9, 0))
    ros.wait(lambda: poses(RIDER, 102))
    pose = poses(RIDER, 100.5)
    np.testing.assert_allclose(pose.position, [1.05, 0.05 * math.sqrt(3), 0.5], atol=1e-6)
    np.testing.assert_allclose(pose.rotation[:, 0], [0.5, math.sqrt(3) / 2, 0], atol=1e-6)
    assert poses(STILL, 100.5) is STILL.pose
    assert poses(replace(RIDER, frame="/mic_link"), 100.5) is not None
    assert poses(RIDER, 102.1) is None, "nothing is extrapolated"
    assert poses(RIDER, 0.0) is None, "time zero is not the newest pose"
    assert not poses.missing, "a short wait is no fault"


@needs_tf2
def test_a_missing_transform_is_reported_once_and_waited_for(ros, poses, capfd):
    assert all(poses(RIDER, t) is None for t in np.arange(100, 103, 0.05))
    assert "from 'mic_link' to 'map'" in poses.missing["head"]
    assert capfd.readouterr().err.count("waiting for the transform") == 1
    Robot(ros).drive((103, 0, 0), (104, 1, 0))
    ros.wait(lambda: poses(RIDER, 103.5))
    assert not poses.missing


@needs_tf2
def test_a_loop_without_a_clock_clears_all_but_the_static_transforms(ros, poses):
    robot = Robot(ros)
    robot.drive((159, 5, 0), (160, 6, 0))
    ros.wait(lambda: poses(RIDER, 160))
    robot.drive((100, 0, 0), (101, 1, 0))  # older than tf2's ten seconds of history
    pose = ros.wait(lambda: poses(RIDER, 100.5))
    np.testing.assert_allclose(pose.position, [0.6, 0, 0.5], atol=1e-6)
    assert poses(RIDER, 160) is None

    poses.reset()  # as the fusion does, when it too has noticed
    assert poses(RIDER, 100.5) is not None
    poses.reset()  # as the reset service does
    assert poses(RIDER, 100.5) is None
    np.testing.assert_allclose(poses.latest(RIDER, 101.2).position, [1.1, 0, 0.5], atol=1e-6)


@needs_tf2
def test_a_backlog_of_transforms_is_taken_in_one_turn(ros, poses):
    robot = Robot(ros)
    robot.drive(*((100 + step / 10, step, 0) for step in range(81)))
    assert robot.moving.pub_tf.wait_for_all_acked(Duration(seconds=60))
    ros.wait(lambda: poses(RIDER, 100))
    assert poses(RIDER, 108) is not None


@needs_tf2
def test_a_clock_that_jumps_back_clears_the_buffer(ros, poses):
    ros.node.set_parameters([Parameter("use_sim_time", value=True)])
    clock = ros.node.create_publisher(Clock, "/clock", 10)

    def set_clock(seconds):
        clock.publish(Clock(clock=Time(seconds=seconds).to_msg()))
        return ros.node.get_clock().now().nanoseconds == seconds * 10**9

    ros.wait(lambda: set_clock(160))
    Robot(ros).drive((159, 5, 0), (160, 6, 0))
    ros.wait(lambda: poses(RIDER, 160))
    ros.wait(lambda: set_clock(100))
    assert poses(RIDER, 160) is None


@needs_tf2
def test_a_late_link_is_taken_at_its_latest_until_it_is_too_old(ros, poses):
    Robot(ros).drive((100, 0, 0), (101, 1, 0))
    ros.wait(lambda: poses(RIDER, 101))
    assert poses(RIDER, 101.5) is None
    np.testing.assert_allclose(poses.latest(RIDER, 101.5).position, [1.1, 0, 0.5], atol=1e-6)
    assert "'base_link' is still 0.50 s old" in poses.lagging["head"]
    assert not any(poses(RIDER, t) or poses.latest(RIDER, t) for t in (103, 104.1))
    assert re.search("It is published.*raise max_lag.*tf2 says: .*extrapolation", poses.missing["head"])


@needs_tf2
def test_other_joints_and_broken_transforms_stay_out_of_the_buffer(ros, poses):
    robot = Robot(ros)
    robot.drive((100, 0, 0))
    ros.wait(lambda: poses(RIDER, 100))
    joints = [transform(make, 5.0, "base_link", "wheel" + "s" * k, Pose()) for k in range(9)]
    broken = transform(make, 100.5, "map", "base_link", Pose(np.full(3, np.nan)))
    own = transform(make, 101, "/map", "/base_link", Pose(np.array([2.0, 0, 0])))
    robot.moving.sendTransform([*joints[:4], broken, *joints[4:], own])
    np.testing.assert_allclose(ros.wait(lambda: poses(RIDER, 100.75)).position, [1.6, 0, 0.5], atol=1e-6)
    assert poses(replace(RIDER, frame="wheel"), 5.0) is None


@needs_tf2
def test_a_listener_finds_the_sources_and_the_arrays(ros):
    from tf2_ros import Buffer, TransformListener

    frames = tf.FramePublisher(ros.node, RIG)
    buffer = Buffer()
    listener = TransformListener(buffer, ros.node)  # later than the static frames were sent
    step = TrackSet(100.0, (Track(7, np.array([4.0, 5.0, 2.0])), Track(8, direction=np.array([1.0, 0, 0]))))
    ros.wait(lambda: frames.publish(step) or buffer.can_transform("wall", "source_7", Time(seconds=100)))
    ahead = buffer.lookup_transform("wall", "source_7", Time(seconds=100)).transform.translation
    assert (ahead.x, ahead.y, ahead.z) == pytest.approx((2, 0, 0))
    assert buffer.lookup_transform("mic_link", "head", Time()).transform.translation.x == pytest.approx(0.1)
    assert "source_8" not in buffer.all_frames_as_string(), "a direction has no place"
    listener.unregister()
