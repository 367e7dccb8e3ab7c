"""A robot's fan and its voice."""

from dataclasses import replace

import numpy as np
import pytest
from hearing_support import RATE, scene_of, source_at

import doa_tracking as dt
from doa_tracking import offline
from doa_tracking.geometry import from_angles, to_angles
from doa_tracking.io.drivers.mono_topics import Piece
from doa_tracking.io.drivers.playback import Timeline
from doa_tracking.io.recording import Recording
from doa_tracking.rig.poses import rig_poses
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.scene import Fan, Loudspeaker
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock

RING = PRESETS["respeaker_6mic"].microphones
BEHIND = 0.2 * from_angles(np.pi, -0.4)
CONE = [{"azimuth_deg": 180, "elevation_deg": -23, "radius_deg": 30}]
TALKER = source_at(50, spans=((2.5, 99.0),))


def rig_with(**keys):
    return dt.Rig.from_dict(
        {"arrays": [{"name": "m", "microphones": RING.positions, "channels": range(6), **keys}]}
    )


def azimuths(steps):
    return np.degrees([to_angles(track.direction)[0] for step in steps for track in step.tracks])


def assert_only_the_talker(steps):
    found = azimuths(steps)
    assert len(found) > 0.8 * 3.5 * 20
    assert np.abs(found - 50).max() < 15


@pytest.fixture(scope="module")
def speaking():
    """At the array, the robot's voice is 15 dB over the talker."""
    voice = Loudspeaker(BEHIND, spans=((0.2, 99.0),), level_db=-5.0, distortion=0.01)
    simulation = simulate(scene_of(RING, TALKER, duration=6.0, array={"loudspeaker": voice}))
    return simulation.audio["m"], simulation.playback["m"]


def test_a_talker_is_heard_through_a_fan_10_db_louder():
    simulation = simulate(scene_of(RING, TALKER, duration=6.0, array={"fan": Fan(BEHIND, -10.0)}))
    assert_only_the_talker(dt.track(rig_with(ignore=CONE), simulation.audio, RATE))


def test_with_a_playback_channel_the_robots_voice_gives_no_track(speaking):
    samples = {"m": np.column_stack(speaking)}
    assert np.abs(azimuths(dt.track(rig_with(), samples, RATE))).max() > 165
    assert_only_the_talker(dt.track(rig_with(playback=6), samples, RATE))


def test_playback_from_a_topic_reaches_the_front_end(speaking):
    rig = rig_with(playback="/speech")
    block = AudioBlock("m", 0.0, RATE, speaking[0], speaking[1].ravel())
    assert_only_the_talker(offline.track_recording(rig, Recording(lambda: iter([block]), rig_poses(rig))))


def test_without_playback_a_cone_hides_it(speaking):
    assert_only_the_talker(dt.track(rig_with(ignore=CONE), {"m": speaking[0]}, RATE))


def test_a_synthesisers_burst_is_played_in_turn_and_at_the_microphones_rate():
    tone = np.sin(2 * np.pi * 440 * np.arange(22050) / 22050).astype(np.float32)[:, None]
    timeline, piece = Timeline(), Piece(5.0, False, 22050, tone)
    for k in range(10):
        timeline.add(replace(piece, t=5.0 + 0.001 * k, samples=tone[2205 * k : 2205 * (k + 1)]))
    expected = np.sin(2 * np.pi * 440 * (0.25 + np.arange(8000) / RATE))
    np.testing.assert_allclose(timeline.read(5.25, 8000, RATE), expected, atol=0.02)
