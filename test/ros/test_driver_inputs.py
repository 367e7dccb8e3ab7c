"""The drivers' messages over real DDS."""

import sys
import threading
from contextlib import contextmanager
from functools import partial

import driver_packages
import driver_publishers
import numpy as np
import pytest
import yaml
from doa_tracking.msg import Audio, DoaArray
from driver_publishers import AZIMUTH_DEG, RATE, SQUARE
from rclpy.qos import qos_profile_sensor_data
from ros_harness import Child

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.messages import audio_message, seconds
from doa_tracking.io.messages.transforms import transform
from doa_tracking.rig.load import parse_rig
from doa_tracking.ros.live_recording import record_live
from doa_tracking.ros.topics.array_input import ArrayInput
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import AudioBlock

STATED = {"sample_rate": RATE}


def rig_text(arrays):
    return {"arrays": [{"name": name, "microphones": SQUARE, **keys} for name, keys in arrays.items()]}


def array_of(tmp_path, **keys):
    return parse_rig(rig_text({"a": keys}), tmp_path / "rig.yaml").arrays[0]


@contextmanager
def driver(tmp_path, *authors):
    variables = driver_packages.environment(*authors)
    child = Child(
        [sys.executable, driver_publishers.__file__, authors[0]], tmp_path / "driver.log", env=variables
    )
    try:
        yield variables
    finally:
        child.end()


def hears_the_sound_on_time(frames):
    """Over the last three seconds: from the right side, and in the first half of each second."""
    loud = [frame for frame in frames[-60:] if len(frame.strength) and frame.strength[0] > 0.3]
    if len(frames) < 60 or len(loud) < 6:
        return False
    on_time = np.mean([seconds(frame.header.stamp) % 1 < 0.58 for frame in loud])
    return (
        on_time > 0.95 and abs(np.degrees(np.median([frame.azimuth[0] for frame in loud])) - AZIMUTH_DEG) < 5
    )


def run(ros, tmp_path, arrays, variables):
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig_text(arrays)))
    ros.execute("doa-tracking", "run", tmp_path / "rig.yaml", env=variables)


def test_audio_common_audio_utils_and_odas(ros, tmp_path):
    sound = {
        "bare": {"format": STATED},
        "mono": {"topic": [f"/mono/audio/channel{n}" for n in range(4)], "format": STATED},
        "stamped": {"topic": "/stamped/audio_stamped"},
        "utils": {"topic": "/utils/audio_out"},
        "odas": {"odas_topic": "/odas/ssl"},
    }
    frames, statuses = (
        {name: ros.collect(DoaArray, f"{name}/doa") for name in [*sound, "mp3"]},
        ros.diagnostics(),
    )
    with driver(tmp_path, "ros_drivers", "introlab") as variables:
        run(ros, tmp_path, {**sound, "mp3": {}, "wrong_depth": {"format": STATED}}, variables)
        for name in sound:
            ros.wait(lambda name=name: hears_the_sound_on_time(frames[name]))
        for mend in ("format:=wave", "sample_format: S32LE"):
            ros.wait(lambda mend=mend: any(mend in status.message for status in statuses.values()))
    assert not frames["mp3"]


def test_the_other_audio_common_which_is_best_effort(ros, tmp_path):
    frames = ros.collect(DoaArray, "typed/doa")
    unsourced = ArrayInput(ros.node, array_of(tmp_path, topic="/typed/audio"), print, print)
    with driver(tmp_path, "mgonzs13") as variables:
        run(ros, tmp_path, {"typed": {}}, variables)
        ros.wait(lambda: hears_the_sound_on_time(frames))
        ros.wait(lambda: "AudioStamped, which is not installed" in unsourced.problem)


def audio(value, channels=4):
    return audio_message(make, AudioBlock("a", 1.0, RATE, np.full((160, channels), value, np.float32)), "")


def test_a_publisher_may_come_late_and_return_with_another_qos(ros, tmp_path):
    blocks = []
    source = ArrayInput(ros.node, array_of(tmp_path, topic="/mic"), blocks.append, print)

    def requested():
        return [each.qos_profile.reliability for each in ros.node.get_subscriptions_info_by_topic("/mic")]

    for value, qos in enumerate([10, qos_profile_sensor_data, 10]):
        ros.wait(lambda: "nothing publishes /mic" in source.problem)
        publisher = ros.node.create_publisher(Audio, "/mic", qos)
        timer = ros.node.create_timer(0.02, partial(publisher.publish, audio(value)))
        ros.wait(lambda value=value: blocks and blocks[-1].samples[0, 0] == value)
        ros.wait(
            lambda offer=publisher.qos_profile.reliability: requested() == [offer] and not source.problem
        )
        ros.node.destroy_timer(timer)
        ros.node.destroy_publisher(publisher)
    assert not source.dropped


def test_bad_messages_are_counted_and_the_rest_go_on(ros, tmp_path):
    blocks = []
    source = ArrayInput(ros.node, array_of(tmp_path), blocks.append, print)
    publisher = ros.node.create_publisher(Audio, "a/audio", 10)
    ros.wait(publisher.get_subscription_count)
    for message in (Audio(), audio(0.5, channels=2), audio(0.5)):
        publisher.publish(message)
    ros.wait(lambda: blocks)
    assert (source.received, source.dropped) == (3, {"malformed": 1, "wrong format": 1})
    assert "expected 4 channels, found 2" in source.problem


@contextmanager
def publishing(ros, also=lambda t: None):
    """Blocks of 20 ms on a/audio, stamped from 100 s, while the test's own thread listens."""
    publisher, done = ros.node.create_publisher(Audio, "a/audio", 100), threading.Event()

    def publish():
        for t in 100 + np.arange(10_000) / 50:
            also(t)
            publisher.publish(audio_message(make, AudioBlock("a", t, RATE, np.ones((320, 4))), ""))
            if done.wait(0.02):
                return

    thread = threading.Thread(target=publish)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_listening_gives_a_recording_and_names_a_silent_array(ros, tmp_path, caplog):
    with publishing(ros):
        recording = record_live(parse_rig(rig_text({"a": {}}), tmp_path / "rig.yaml"), 1.0, patience=60)
        record_live(parse_rig(rig_text({"a": {}, "b": {}}), tmp_path / "rig.yaml"), 1.0, patience=8)
    times = [block.t for block in recording]
    assert len(times) > 5
    np.testing.assert_allclose(times, np.arange(len(times)) / 50, atol=1e-6)
    assert "heard nothing from 'b': nothing publishes /b/audio" in caplog.text
    with pytest.raises(UserError, match="nothing publishes /c/audio"):
        record_live(parse_rig(rig_text({"c": {}}), tmp_path / "rig.yaml"), 1.0, patience=0.1)


def test_listening_notes_where_tf2_puts_an_array(ros, tmp_path):
    broadcaster = pytest.importorskip("tf2_ros", reason="this ROS has no tf2").TransformBroadcaster(ros.node)
    rig = parse_rig(rig_text({"a": {"frame": "mic"}}), tmp_path / "rig.yaml")
    with publishing(
        ros, lambda t: broadcaster.sendTransform(transform(make, t, "map", "mic", Pose(np.array([t, 0, 0]))))
    ):
        recording = record_live(rig, 3.0, patience=60)
    t = list(recording)[-1].t - 0.5
    assert recording.poses(rig.arrays[0], t).position[0] == pytest.approx(recording.start + t)
