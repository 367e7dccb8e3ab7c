"""The default estimator and tracker, fed through the front end with faulty audio."""

import numpy as np
import pytest
from offline_support import RATE, bursts, in_blocks, make_rig, plane_wave

from doa_tracking import offline
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import to_table
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, DEFAULT_TRACKER
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import AudioBlock

SOURCE = np.array([2.2, 1.6, 1.4])
PLACES = {"a": [0.5, 0.5, 1.0], "b": [4.0, 0.6, 1.0], "c": [2.0, 3.6, 1.0]}
SECONDS = 5


def room(names="abc", **keys):
    arrays = [{"name": name, "position": PLACES[name], **keys} for name in names]
    bounds = {"min": [0, 0, 0], "max": [5, 4, 2.6]}
    return make_rig(*arrays, estimator=DEFAULT_ESTIMATOR, tracker=DEFAULT_TRACKER, bounds=bounds)


def sounds(rig, source=SOURCE, seed=0):
    talk = bursts(SECONDS, seed=seed)
    return {
        array.name: plane_wave(array.microphones, source - array.pose.position, talk, seed=index + seed)
        for index, array in enumerate(rig.arrays)
    }


def track(rig, audio, size=RATE, keep=lambda block: True):
    blocks = [AudioBlock(name, t, RATE, part) for name in audio for t, part in in_blocks(audio[name], size)]
    blocks = sorted(filter(keep, blocks), key=lambda block: block.t)
    return to_table(offline.track_recording(rig, Recording(lambda: iter(blocks), rig_poses(rig))))


def assert_follows_the_source(table):
    late = table[table["t"] > 3.01]
    assert (len(late), len(set(late["id"]))) == (40, 1)
    assert np.hypot(late["x"] - SOURCE[0], late["y"] - SOURCE[1]).max() < 0.25


def hiss(shape, level):
    return (level * np.random.default_rng(3).standard_normal(shape)).astype(np.float32)


def spoiled(samples, where, value):
    samples = samples.copy()
    samples[where] = value
    return samples


FAULTS = {
    "NaN samples": lambda x: spoiled(x, np.s_[::997], np.nan),
    "a second of NaN": lambda x: spoiled(x, np.s_[RATE : 2 * RATE], np.nan),
    "DC offset": lambda x: x + np.float32([0.3, -0.2, 0.1, 0]),
    "clipping": lambda x: np.clip(30 * x, -1, 1),
    "40 dB quieter": lambda x: np.round(x * 327.68) / 32768,
    "a dead channel": lambda x: spoiled(x, np.s_[RATE:, 1], 0),
    "a channel of noise": lambda x: spoiled(x, np.s_[RATE:, 2], hiss(len(x) - RATE, 0.1)),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_tracking_goes_on_with_the_same_fault_in_every_array(fault):
    rig = room()
    assert_follows_the_source(track(rig, {name: FAULTS[fault](x) for name, x in sounds(rig).items()}))


def test_a_track_outlives_an_array_that_stops_and_returns():
    rig = room()
    table = track(rig, sounds(rig), 1600, keep=lambda block: block.array != "a" or not 1.5 < block.t < 3.5)
    assert_follows_the_source(table)
    assert len(set(table["id"])) == 1


@pytest.mark.parametrize("names", ["a", "abc"])
@pytest.mark.parametrize("levels", [[0, 0, 0, 0], [1e-3, 1e-2, 3e-3, 2e-2]])
def test_silence_and_uneven_hiss_give_no_tracks(names, levels):
    noise = hiss((len(names), SECONDS * RATE, 4), np.array(levels))
    assert not len(track(room(names), dict(zip(names, noise, strict=True))))


def test_a_masked_direction_gives_no_track():
    rig = room("a", ignore=[{"azimuth_deg": 180, "radius_deg": 25}])
    fan = sounds(rig, np.array([-2.0, 0.5, 1.0]), seed=5)["a"]
    table = track(rig, {"a": sounds(rig)["a"] + np.roll(fan, 2400, axis=0)})
    assert len(table) > 60
    np.testing.assert_allclose(table["azimuth_deg"], np.degrees(np.arctan2(1.1, 1.7)), atol=5)


def test_a_flat_array_keeps_two_talkers_apart_and_holds_no_phantom_overhead():
    rig = room("a")
    first, second = sounds(rig, np.array([3.0, 0.5, 1.5])), sounds(rig, np.array([2.0, 3.1, 1.5]), seed=5)
    table = track(rig, {"a": first["a"] + np.roll(second["a"], 2400, axis=0)})
    assert len(set(table["id"])) == 2
    np.testing.assert_allclose(np.sort(table["azimuth_deg"][-2:]), [0, 60], atol=5)
    assert np.abs(table["elevation_deg"]).max() < 45
    assert np.isnan(table["x"]).all()


def test_a_row_depends_on_no_later_audio_and_on_no_block_size():
    rig = room()
    audio = sounds(rig)
    whole = track(rig, audio)
    start = track(rig, {name: samples[: round(2.35 * RATE)] for name, samples in audio.items()}, 333)
    assert start["t"][-1] == pytest.approx(2.35)
    for column in ("t", "id", "x", "y", "z"):
        np.testing.assert_allclose(start[column], whole[column][: len(start)], atol=2e-3)
