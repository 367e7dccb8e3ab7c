"""The fusion node under /tf as a navigation stack publishes it: slow, late, and with corrections."""

from dataclasses import replace

import numpy as np
import pytest
from doa_tracking.msg import DoaArray, TrackArray
from launch_harness import needs_tf2
from small_room import stamp
from std_srvs.srv import Trigger

from benchmarks.driving import CORRECTION, TALKER, heard, odometry, robot_rig
from doa_tracking.geometry import Pose
from doa_tracking.io.messages import doa_message, tracks_from_message
from doa_tracking.io.messages.transforms import transform
from doa_tracking.ros.nodes.fusion_node import FusionNode
from doa_tracking.ros.topics.rclpy_factory import make

START, SECONDS, CORRECTED_AT = 1000.0, 14, 10

pytestmark = needs_tf2


def drive(ros, late=0.0, localiser_hz=20, ahead=0.0, reset_at=None):
    """The steps, and the array's status. `ahead` dates the localiser's transforms forward, as AMCL does."""
    from tf2_ros import StaticTransformBroadcaster, TransformBroadcaster

    rig = robot_rig()
    rig = replace(rig, arrays=(replace(rig.arrays[0], frame="mic_link"),))
    # With its timers off, no step depends on how fast this machine is.
    node, tracks = ros.add(FusionNode, rig), ros.collect(TrackArray, "tracks")
    for timer in node.timers:
        timer.cancel()
    doa = ros.node.create_publisher(DoaArray, "head/doa", 200)
    moving, static = TransformBroadcaster(ros.node), StaticTransformBroadcaster(ros.node)
    static.sendTransform(transform(make, 0, "base_link", "mic_link", Pose()))
    ros.wait(lambda: doa.get_subscription_count() and moving.pub_tf.get_subscription_count())
    ros.spin(0.5)
    for k, frame in enumerate(heard(SECONDS)):
        t = frame.t - late
        links = [transform(make, START + t, "odom", "base_link", odometry(t))]
        if k % (20 // localiser_hz) == 0:
            correction = CORRECTION if t >= CORRECTED_AT else Pose()
            links.append(transform(make, START + t + ahead, "map", "odom", correction))
        moving.sendTransform(links)
        doa.publish(doa_message(make, replace(frame, t=START + frame.t), "head"))
        ros.wait(lambda count=k: node.received > count)
        if reset_at and k == 20 * reset_at:
            assert ros.call(Trigger, "reset").success
    ros.wait(lambda: tracks and stamp(tracks[-1]) > START + SECONDS - 0.6)
    status = next(iter(node._report.statuses(None)))
    return [tracks_from_message(message) for message in tracks], status


@pytest.mark.parametrize(
    "stack",
    [{}, {"localiser_hz": 1}, {"localiser_hz": 1, "ahead": 1.0}, {"late": 0.5, "localiser_hz": 1}],
    ids=str,
)
def test_one_track_keeps_its_position_through_a_correction(ros, stack):
    steps, status = drive(ros, **stack)
    assert len({track.id for step in steps for track in step.tracks}) == 1
    assert status.values["dropped"] <= 2 and not status.values["pose_leaps"]
    assert ("raise max_lag" in status.message) == ("late" in stack)
    for begin, end, place in ((8, 9.9, TALKER), (12.1, 14, (CORRECTION @ Pose(TALKER)).position)):
        found = [step.tracks[0].position for step in steps if begin < step.t - START < end]
        assert np.linalg.norm(np.array(found) - place, axis=1).max() < 0.5


def test_a_reset_loses_neither_the_mounting_nor_a_slow_link(ros):
    steps, status = drive(ros, localiser_hz=1, reset_at=3)
    assert status.values["dropped"] <= 2
    assert steps[-1].tracks[0].position is not None
