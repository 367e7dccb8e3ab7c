import json
import sys
import time
from pathlib import Path

import driver_packages
import numpy as np
import pytest
from doa_tracking.msg import Audio, TrackArray
from geometry_msgs.msg import PoseStamped
from ros_harness import Child
from small_room import says, stamp

from doa_tracking.geometry import angle_between
from doa_tracking.io.messages import audio_message, header, tracks_message
from doa_tracking.io.messages.basics import pose
from doa_tracking.rig.load import load_rig
from doa_tracking.ros.nodes.extract_node import ExtractNode
from doa_tracking.ros.nodes.render_node import RenderNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import AudioBlock, Track, TrackSet

RATE, BLOCK, TONE_HZ = 16000, 800, 400


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.yaml").write_text("arrays: [{name: m1, preset: ambix, topic: m1/audio}]")
    return load_rig(tmp_path / "rig.yaml")


class Stage:
    """Plays a tone from 2 m along +x, and its track, in real time."""

    def __init__(self, ros):
        self._ros, self._due, self.t = ros, 0.0, float(round(time.time()))
        self.tracks = (Track(3, np.array([2.0, 0, 0])),)
        self.audio = ros.node.create_publisher(Audio, "m1/audio", 100)
        self._tracks = ros.node.create_publisher(TrackArray, "tracks", 100)
        tone = 0.2 * np.sin(2 * np.pi * TONE_HZ * np.arange(BLOCK) / RATE)
        self._samples = np.outer(tone, [1, 0, 0, 1])

    def play_until(self, condition):
        return self._ros.wait(lambda: self._step() or condition())

    def _step(self):
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + BLOCK / RATE
            self.audio.publish(audio_message(make, AudioBlock("m1", self.t, RATE, self._samples), "m1"))
            self.t += BLOCK / RATE
            if self.tracks is not None:
                self._tracks.publish(tracks_message(make, TrackSet(self.t, self.tracks), "map"))


def samples(messages):
    return np.concatenate([message.samples for message in messages]).reshape(-1, messages[0].channel_count)


def test_a_track_gets_a_topic_with_its_sound_which_ends_with_it(ros, rig):
    ros.add(ExtractNode, rig, method="masked")
    stage, heard, statuses = Stage(ros), ros.collect(Audio, "source_3/audio"), ros.diagnostics()
    stage.audio.publish(Audio(sample_rate=RATE, channel_count=3, samples=[0.0] * 4))
    stage.play_until(lambda: len(heard) > 20)
    assert np.diff([stamp(message) for message in heard[-10:]]) == pytest.approx(0.04, abs=1e-5)
    sound = samples(heard[-10:])[:, 0]
    assert np.abs(np.fft.rfft(sound, RATE)).argmax() == TONE_HZ
    assert np.abs(sound).max() == pytest.approx(0.2, rel=0.03)

    stage.tracks = None
    stage.play_until(lambda: says(statuses, "extract: listening", "no tracks come"))
    stage.play_until(lambda: not ros.node.count_publishers("/source_3/audio"))
    assert np.abs(samples(heard[-1:])[-20:]).max() < 1e-3


def test_a_recogniser_can_follow_a_ros4hri_voice(ros, rig, tmp_path):
    variables = driver_packages.environment("ros4hri", "ros_drivers")
    node = ros.execute("extract_node", "--ros-args", "-p", f"rig:={rig.path}", env=variables)
    script = Path(__file__).with_name("voice_listener.py")
    recogniser = Child([sys.executable, script], tmp_path / "recogniser.log", env=variables)
    try:
        Stage(ros).play_until(lambda: recogniser.poll() is not None)
    finally:
        recogniser.end()
    heard = json.loads(recogniser.output.splitlines()[-1])
    assert heard == {
        "voice": "source_3",
        "speaking": True,
        "hz": TONE_HZ,
        "rms": pytest.approx(0.141, abs=0.01),
    }
    assert node.interrupt() == 0
    assert "Traceback" not in node.output


def test_the_rendering_follows_the_listener_and_ignores_a_bad_pose(ros, rig):
    ros.add(RenderNode, rig, order=2, listener="2,-1,0", sample_rate=RATE)
    stage, heard, statuses = Stage(ros), ros.collect(Audio, "listener/audio"), ros.diagnostics()
    poses = ros.node.create_publisher(PoseStamped, "listener/pose", 10)

    def comes_from(direction, **message):
        if message:
            poses.publish(PoseStamped(header=header(make, 0, "map"), pose=pose(make, **message)))
        ambix = samples(heard[-1:]) if heard else np.zeros((1, 4))
        return np.degrees(angle_between(ambix[:, 0] @ ambix[:, [3, 1, 2]], direction)) < 10

    stage.play_until(lambda: comes_from((0, 1, 0)))
    assert (heard[-1].channel_count, heard[-1].sample_rate) == (9, RATE)
    stage.play_until(lambda: comes_from((-1, 0, 0), position=(1, 0, 0), xyzw=(0, 0, 1, 0)))
    nowhere = {"position": (np.nan, 0, 0)}
    stage.play_until(
        lambda: comes_from((-1, 0, 0), **nowhere) and says(statuses, "render: listening", "no pose.")
    )
