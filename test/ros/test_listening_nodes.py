import itertools
import json
import sys
import time
from pathlib import Path

import driver_packages
import numpy as np
import pytest
from doa_tracking.msg import Audio, SoundArray, TrackArray
from geometry_msgs.msg import Point, PointStamped, PoseStamped, Vector3, Vector3Stamped
from ros_harness import Child
from small_room import says, stamp
from std_msgs.msg import Int16MultiArray

from doa_tracking.geometry import angle_between
from doa_tracking.io.messages import audio_message, header, tracks_message
from doa_tracking.io.messages.basics import pose
from doa_tracking.rendering.voice_detector import has_detector
from doa_tracking.rig.load import load_rig
from doa_tracking.ros.nodes.extract_node import ExtractNode
from doa_tracking.ros.nodes.render_node import RenderNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.ros.topics.tf import HAVE_TF2
from doa_tracking.simulation.scene import Motion, Source
from doa_tracking.simulation.signals import dry_signal
from doa_tracking.types import AudioBlock, Track, TrackSet

RATE, BLOCK, TONE_HZ = 16000, 800, 400

needs_detector = pytest.mark.skipif(not has_detector(), reason="the extra `voice` is not installed")


@pytest.fixture
def rig(tmp_path):
    (tmp_path / "rig.yaml").write_text("arrays: [{name: m1, preset: ambix, topic: m1/audio}]")
    return load_rig(tmp_path / "rig.yaml")


class Stage:
    """Plays a tone from 2 m along +x, perhaps a voice from -x too, and their tracks, in real time."""

    def __init__(self, ros, talker=False):
        self._ros, self._due, self.t = ros, 0.0, float(round(time.time()))
        self.tracks = (Track(3, np.array([2.0, 0, 0])),)
        self.audio = ros.node.create_publisher(Audio, "m1/audio", 100)
        self._tracks = ros.node.create_publisher(TrackArray, "tracks", 100)
        tone = 0.2 * np.sin(2 * np.pi * TONE_HZ * np.arange(4 * RATE) / RATE)
        samples = np.outer(tone, [1, 0, 0, 1])
        if talker:
            self.tracks += (Track(4, np.array([-2.0, 0, 0])),)
            rng = np.random.default_rng(0)
            voice = dry_signal(Source(Motion.still((0, 0, 0))), len(tone), RATE, rng)
            samples += np.outer(0.05 * voice, [1, 0, 0, -1]) + rng.normal(0, 1e-3, samples.shape)
        self._blocks = itertools.cycle(samples.reshape(-1, BLOCK, 4))

    def play_until(self, condition):
        return self._ros.wait(lambda: self._step() or condition())

    def _step(self):
        if time.monotonic() >= self._due:
            self._due = time.monotonic() + BLOCK / RATE
            self.audio.publish(audio_message(make, AudioBlock("m1", self.t, RATE, next(self._blocks)), "m1"))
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


def tone_share(sound):
    powers = np.abs(np.fft.rfft(sound, RATE)) ** 2
    return powers[TONE_HZ - 5 : TONE_HZ + 6].sum() / powers.sum()


@needs_detector
def test_one_topic_carries_the_talker_and_another_a_commanded_beam(ros, rig):
    ros.add(ExtractNode, rig)
    stage, statuses = Stage(ros, talker=True), ros.diagnostics()
    talker, beam = ros.collect(Audio, "talker/audio"), ros.collect(Audio, "beam/audio")
    plain, sounds = ros.collect(Int16MultiArray, "talker/int16"), ros.collect(SoundArray, "tracks/sounds")
    stage.play_until(
        lambda: sum(message.speaker == 4 for message in sounds) > 12 and len(plain) > 40 < 5 * len(talker)
    )
    assert {sound.id: sound.voice > 0.5 for sound in sounds[-1].sounds} == {3: False, 4: True}
    assert talker[-1].header.frame_id == "source_4" and not beam
    assert tone_share(samples(talker[-8:])[:, 0]) < 0.1
    ours = np.rint(samples(talker[-3:-2])[:, 0] * 32767)
    assert any(np.array_equal(message.data, ours[:512]) for message in plain)

    def beam_has(condition):
        beam.clear()
        stage.play_until(lambda: len(beam) >= 5 and condition(tone_share(samples(beam[-5:])[:, 0])))

    places = ros.node.create_publisher(PointStamped, "beam/place", 10)
    directions = ros.node.create_publisher(Vector3Stamped, "beam/direction", 10)
    stage.play_until(lambda: places.get_subscription_count() and directions.get_subscription_count())
    directions.publish(Vector3Stamped(header=header(make, 0, "m1"), vector=Vector3(x=-1.0)))
    beam_has(lambda share: share < 0.1)
    stage.tracks = None
    places.publish(PointStamped(point=Point(x=2.0)))
    beam_has(lambda share: share > 0.8)
    places.publish(PointStamped(header=header(make, 0, "moon")))
    stage.play_until(lambda: says(statuses, "extract: listening", "one of: map, m1"))
    assert "no direction or place" in ros.set_parameters("extract", {"beam": "left"}).reason
    assert ros.set_parameters("extract", {"beam": 180}).successful


@needs_detector
def test_a_recogniser_can_follow_a_ros4hri_voice(ros, rig, tmp_path):
    variables = driver_packages.environment("ros4hri", "ros_drivers")
    node = ros.execute("extract_node", "--ros-args", "-p", f"rig:={rig.path}", env=variables)
    script = Path(__file__).with_name("voice_listener.py")
    recogniser = Child([sys.executable, script], tmp_path / "recogniser.log", env=variables)
    try:
        Stage(ros, talker=True).play_until(lambda: recogniser.poll() is not None)
    finally:
        recogniser.end()
    assert json.loads(recogniser.output.splitlines()[-1]) == {
        "voices": ["source_4"],
        "rms": pytest.approx([0.05, 0.05], abs=0.035),
        "place": [-2, 0, 0] if HAVE_TF2 else None,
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
