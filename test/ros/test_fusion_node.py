"""The fusion node over DDS: faults, time, its service, its parameters and its views."""

import re
import time
from dataclasses import replace

import numpy as np
import pytest
from doa_tracking.msg import DoaArray
from geometry_msgs.msg import PoseArray
from rcl_interfaces.srv import DescribeParameters
from rclpy.qos import qos_profile_sensor_data
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import PointCloud2
from small_room import DURATION_S, TALKER, FusionBench, on_talker, says, stamp, values
from std_srvs.srv import Trigger
from visualization_msgs.msg import MarkerArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import angle_between
from doa_tracking.io.messages import Markers
from doa_tracking.io.messages.basics import xyz
from doa_tracking.ros.nodes.fusion_node import FusionNode
from doa_tracking.types import ChannelState

BEACON = {"tracker.name": "node_plugins:Beacon"}


def test_an_array_that_stops_and_returns(ros, still_room):
    bench = FusionBench(ros, still_room)
    ids = on_talker(bench.play()[-1])

    without = bench.play(lambda frame: None if frame.array == "m3" else frame)
    assert len(without) == 80
    assert ids and on_talker(without[-1]) == ids
    bench.status("m3", "no frames")

    assert on_talker(bench.play()[-1])
    assert values(bench.status("m3", "(gaps)"))["dropped"] == "1"


def test_malformed_messages_are_counted_and_tracking_goes_on(ros, still_room):
    bench = FusionBench(ros, still_room)
    bench.doa["m1"].publish(b"\x00\x01\x00\x00 not a DoaArray")
    bench.doa["m1"].publish(DoaArray(duration=0.05, azimuth=[1.0]))
    bench.doa["m1"].publish(DoaArray(duration=float("nan")))

    assert values(bench.status("m1", "malformed DoaArray"))["dropped_malformed"] == "3"
    assert on_talker(bench.play()[-1])


def test_reset_drops_the_tracks_and_their_ids(ros, still_room):
    bench = FusionBench(ros, still_room)
    before = on_talker(bench.play()[-1])

    assert ros.call(Trigger, "reset").success
    ros.wait(lambda: not bench.tracks[-1].tracks)
    after = on_talker(bench.play()[-1])
    assert before and after and min(after) > max(before)


def test_reset_raises_no_alarm(ros, still_room):
    bench = FusionBench(ros, still_room, **BEACON)
    bench.play()
    assert ros.call(Trigger, "reset").success
    said = " ".join(status.message for status in bench.node._report.statuses(None))
    assert not re.search("discarded|no frames have come|no place|only m", said), said


def test_one_array_gives_bearings_and_a_ring_of_activity(ros, still_room):
    rig = replace(still_room, arrays=still_room.arrays[:1])
    bearings, maps = ros.collect(PoseArray, "tracks/bearings"), ros.collect(PointCloud2, "activity_map")
    bench = FusionBench(ros, rig)
    ros.wait(lambda: bench.play() and bearings and bearings[-1].poses and maps and maps[-1].width)
    origin = rig.arrays[0].pose.position
    pose, cloud = bearings[-1].poses[0], np.frombuffer(maps[-1].data, np.float32).reshape(-1, 4)
    ahead = Rotation.from_quat([*xyz(pose.orientation), pose.orientation.w]).apply([1, 0, 0])
    np.testing.assert_allclose(xyz(pose.position), origin, atol=1e-6)
    assert angle_between(ahead, TALKER - origin) < 0.2
    assert angle_between((cloud[cloud[:, 3].argmax(), :3] - origin)[:2], (TALKER - origin)[:2]) < 0.2


def test_time_that_loops_starts_the_tracks_anew(ros, still_room):
    bench = FusionBench(ros, still_room, use_sim_time=True)
    bench.t = 100.0
    first = bench.play()
    bench.t = 100.0
    second = bench.play()

    assert [stamp(message) for message in second] == [stamp(message) for message in first]
    assert min(on_talker(second[-1])) > max(on_talker(first[-1]))
    assert [track.pose for track in second[-1].tracks] == [track.pose for track in first[-1].tracks]
    ros.wait(lambda: values(bench.status("all arrays", ""))["time_jumps"] == "1")


def test_a_wrong_clock_and_a_dead_channel_are_named(ros, still_room):
    def spoil(frame):
        if frame.array == "m1":
            return replace(frame, channels=(ChannelState.OK,) * 3 + (ChannelState.DEAD,))
        return replace(frame, t=frame.t - 30) if frame.array == "m2" else frame

    def heard():
        assert on_talker(bench.play(spoil)[-1])
        return says(bench.statuses, "fusion: m2", "s behind the other arrays'")

    bench = FusionBench(ros, still_room)
    assert int(values(ros.wait(heard))["dropped_wrong_clock"]) > 0
    status = values(bench.status("m1", "channel 3 is dead"))
    assert status["channels"] == "ok ok ok dead"
    assert -60 < float(status["level_db"]) < 0


def test_tracks_are_withdrawn_when_every_array_stops(ros, still_room):
    bench = FusionBench(ros, still_room, **BEACON)
    assert bench.play()[-1].tracks

    ros.wait(lambda: not bench.tracks[-1].tracks)
    assert bench.status("all arrays", "no array sends directions").level == b"\x02"


def test_silent_topics_say_why(ros, still_room):
    ros.node.create_publisher(DoaArray, "m2/doa", qos_profile_sensor_data)
    ros.add(FusionNode, still_room)
    statuses = ros.diagnostics()

    ros.wait(lambda: says(statuses, "fusion: m1", "nothing publishes /m1/doa"))
    ros.wait(lambda: says(statuses, "fusion: m2", "best effort"))


def test_sound_without_tracks_says_why(ros, still_room):
    bench = FusionBench(ros, still_room, **{"tracker.name": "node_plugins:Blind"})
    ros.wait(lambda: bench.play() and says(bench.statuses, "fusion: all arrays", "agree on no place"))


def test_a_tracker_that_raises_is_started_again(ros, still_room):
    bench = FusionBench(ros, still_room, **BEACON, **{"tracker.fails_at": 50})
    ids = [track.id for message in bench.play() for track in message.tracks]

    assert ids == [0] * 49 + [1] * 30
    assert values(bench.status("all arrays", "ZeroDivisionError"))["tracker_errors"] == "1"


def test_parameters_are_described_checked_and_applied(ros, still_room):
    def beacon():
        (track,) = bench.play()[-1].tracks
        return track.id, track.pose.pose.position.x, track.pose.pose.position.y

    bench = FusionBench(ros, still_room, **BEACON, **{"tracker.y": 5})
    names = ["tracker.x", "tracker.mood", "marker_rate"]
    x, mood, rate = ros.call(DescribeParameters, "fusion/describe_parameters", names=names).descriptors
    assert (x.description, x.floating_point_range[0].to_value) == ("Where the track is.", 9.0)
    assert "calm, wild" in mood.additional_constraints and rate.read_only

    refused = {
        "out of range": {"tracker.x": 10.0},
        "y is below x": {"tracker.x": 6.0},
        "Did you mean 'wild'": {"tracker.x": 2.0, "tracker.mood": "wilde"},
        "not a number": {"tracker.y": float("nan")},
        "max_lag out of range": {"tracker.x": 2.0, "max_lag": float("nan")},
        "read-only": {"tracker.name": "consensus"},
    }
    for reason, change in refused.items():
        result = ros.set_parameters("fusion", change)
        assert not result.successful and reason in result.reason
    assert beacon() == (0, 1.0, 5.0)

    assert ros.set_parameters("fusion", {"tracker.x": 3.0}).successful
    assert beacon() == (0, 3.0, 5.0)
    assert ros.set_parameters("fusion", {"tracker.x": 7.0, "tracker.y": 8.0}).successful
    assert beacon() == (1, 7.0, 8.0)


def test_max_lag_can_be_raised_while_running(ros, still_room):
    def delayed(frame):
        return replace(frame, t=frame.t - 0.7) if frame.array == "m1" else frame

    def late():
        bench.statuses.clear()
        return values(bench.status("m1", "")).get("dropped_late", "0")

    bench = FusionBench(ros, still_room)
    assert ros.set_parameters("fusion", {"max_lag": 1.0}).successful
    ros.spin(0.2)
    bench.play(delayed)
    assert late() == "0"

    assert ros.set_parameters("fusion", {"max_lag": 0.2}).successful
    ros.spin(0.2)
    bench.play(delayed)
    ros.wait(lambda: late() != "0")


def test_a_pairing_that_cannot_work_is_refused_at_the_start(ros, still_room):
    with pytest.raises(UserError, match="needs harmonics"):
        ros.add(FusionNode, still_room, **{"tracker.name": "node_plugins:MapReader"})
    ros.add(
        FusionNode,
        still_room,
        "b",
        **{"tracker.name": "node_plugins:MapReader", "estimator.name": "magnitude_response"},
    )


def test_views_are_built_only_for_a_subscriber_and_at_a_capped_rate(ros, still_room, monkeypatch):
    built, build = [], Markers.message
    monkeypatch.setattr(Markers, "message", lambda self: built.append(time.monotonic()) or build(self))
    bench = FusionBench(ros, still_room, marker_rate=5, **BEACON)
    bench.play()
    ros.spin(0.5)
    assert not built

    markers, maps = ros.collect(MarkerArray, "tracks/markers"), ros.collect(PointCloud2, "activity_map")
    assert len(bench.play()) == 20 * DURATION_S
    ros.wait(lambda: len(markers) >= 3 and maps)
    assert len(built) <= 5 * (time.monotonic() - built[0]) + 2
    assert {"m1", "m2", "m3"} <= {marker.text for marker in markers[0].markers}
    assert np.frombuffer(maps[0].data, np.float32).tolist() == [1.0, 2.0, 0.0, 0.5]
