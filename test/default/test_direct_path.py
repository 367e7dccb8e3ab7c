from itertools import product

import numpy as np
import pytest

import doa_tracking as dt
from doa_tracking.errors import UserError
from doa_tracking.estimators.direct_path import DirectPath
from doa_tracking.geometry import angle_between, from_angles, sphere_points
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import Ambiguity

RATE = 16000
SOURCE = from_angles(2.2, 0.5)
RING, AMBIX = PRESETS["respeaker_usb_v2"].microphones, PRESETS["ambix"].microphones
LAYOUTS = {name: preset.microphones for name, preset in PRESETS.items()} | {
    "pair": Microphones.omni([(0, 0, 0), (0.07, 0, 0)]),
    "solid": Microphones.omni(np.random.default_rng(1).uniform(-0.06, 0.06, (5, 3))),
    "upright": Microphones.omni([(0, 0, 0), (0, 0.08, 0), (0, 0, 0.08), (0, 0.08, 0.08)]),
    "wide": Microphones.omni(0.4 * from_angles(np.arange(7) * 0.9, 0)),
    "many": Microphones.omni(0.042 * sphere_points(32)),
}


def plane_wave(microphones, direction=SOURCE, rate=RATE, bursts=True, seed=0, hiss=0.01, seconds=1):
    """Noise from one direction, delayed by phase, in bursts or steady."""
    rng = np.random.default_rng(seed)
    count = seconds * rate
    signal = rng.normal(size=count) * (np.arange(count) / rate % 0.25 > 0.15 if bursts else 1)
    lead = microphones.positions @ direction / 343
    spectra = np.fft.rfft(signal)[:, None] * np.exp(
        2j * np.pi * np.fft.rfftfreq(count, 1 / rate)[:, None] * lead
    )
    samples = np.fft.irfft(spectra, count, axis=0) * (microphones.patterns @ [1, *direction])
    return (0.1 * (samples + hiss * rng.normal(size=samples.shape))).astype(np.float32)


def estimator(microphones, rate=RATE, **params):
    return DirectPath(DirectPath.Params(**params), ArraySetup(microphones, rate))


def gathered(frames, field):
    return np.concatenate([getattr(frame, field) for frame in frames])


def median_error_deg(frames, direction=SOURCE):
    """Up to what the array cannot know."""
    found, axis = gathered(frames, "directions")[gathered(frames, "strengths") > 0.5], frames[0].axis
    assert len(found) >= 10
    errors = angle_between(found, direction)
    if frames[0].ambiguity is Ambiguity.MIRROR:
        errors = np.minimum(errors, angle_between(found, direction - 2 * (direction @ axis) * axis))
    if frames[0].ambiguity is Ambiguity.CONE:
        errors = np.abs(angle_between(found, axis) - angle_between(direction, axis))
    return np.degrees(np.median(errors))


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_finds_a_plane_wave(name):
    assert median_error_deg(estimator(LAYOUTS[name]).process(plane_wave(LAYOUTS[name]))) < 2.5


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 96000])
def test_every_rate_gives_twenty_frames_a_second(rate):
    frames = estimator(RING, rate).process(plane_wave(RING, rate=rate))
    assert [frame.t for frame in frames] == pytest.approx(np.arange(1, 21) / 20)
    assert median_error_deg(frames) < 2


@pytest.mark.parametrize("gain", [1e-3, 30.0])
def test_the_gain_changes_only_the_level(gain):
    samples = plane_wave(RING, hiss=0.1)
    plain, scaled = estimator(RING).process(samples), estimator(RING).process(gain * samples)
    assert np.allclose(gathered(plain, "strengths"), gathered(scaled, "strengths"), atol=2e-3)
    assert [f.activity for f in plain] == pytest.approx([f.activity for f in scaled], abs=1e-3)
    assert scaled[-1].level_db - plain[-1].level_db == pytest.approx(20 * np.log10(gain), abs=0.01)


@pytest.mark.parametrize("name", ["respeaker_usb_v2", "ps_eye"])
@pytest.mark.parametrize("size", [37, 800, 3001])
def test_the_block_size_changes_nothing(name, size):
    """Which also shows that a frame depends on no later audio."""
    samples, streaming = plane_wave(LAYOUTS[name], hiss=0.1), estimator(LAYOUTS[name])
    whole = estimator(LAYOUTS[name]).process(samples)
    pieces = [f for start in range(0, RATE, size) for f in streaming.process(samples[start : start + size])]
    assert np.allclose(gathered(whole, "strengths"), gathered(pieces, "strengths"), atol=2e-3)
    assert [f.diffuseness for f in whole] == pytest.approx([f.diffuseness for f in pieces], abs=1e-3)


@pytest.mark.parametrize("name", ["ambix", "ambeo", "respeaker_usb_v2", "ps_eye"])
def test_steady_sound_is_found_without_a_pause_to_compare_with(name):
    samples = plane_wave(LAYOUTS[name], bursts=False, hiss=0.3)
    frames = estimator(LAYOUTS[name]).process(samples)
    assert median_error_deg(frames) < 4
    assert min(frame.activity for frame in frames) > 0.9
    assert max(f.activity for f in estimator(LAYOUTS[name], steady=False).process(samples)) < 0.5


@pytest.mark.parametrize("name", ["ambix", "ambeo", "respeaker_usb_v2", "ps_eye", "pair", "matrix_voice"])
def test_unequal_hiss_is_no_source(name):
    count = len(LAYOUTS[name])
    hiss = np.random.default_rng(0).normal(size=(3 * RATE, count)) * np.geomspace(0.01, 0.04, count)
    frames = estimator(LAYOUTS[name]).process(hiss.astype(np.float32))
    assert gathered(frames, "strengths").sum() < 0.1 * len(frames)
    assert np.mean([frame.activity for frame in frames]) < 0.1


def test_digital_silence_is_quiet_and_leaves_no_mark():
    ring = estimator(RING)
    silent = ring.process(np.zeros((RATE, 4), np.float32))
    assert {(len(f.strengths), f.diffuseness, round(f.activity, 2)) for f in silent} == {(0, 1.0, 0.0)}
    assert median_error_deg(ring.process(plane_wave(RING))) < 2


@pytest.mark.parametrize("direct_share", [0.0, 0.5, 1.0])
def test_diffuseness_is_the_diffuse_share_of_the_power(direct_share):
    field = sum(
        plane_wave(AMBIX, u, bursts=False, seed=k + 1, hiss=0) for k, u in enumerate(sphere_points(40))
    )
    direct = plane_wave(AMBIX, bursts=False, hiss=0)
    frames = estimator(AMBIX).process(direct_share**0.5 * direct + ((1 - direct_share) / 40) ** 0.5 * field)
    assert np.mean([frame.diffuseness for frame in frames]) == pytest.approx(1 - direct_share, abs=0.1)


def test_the_level_is_the_power_in_the_band():
    tone = 0.1 * np.sin(2 * np.pi * 1000 * np.arange(RATE) / RATE, dtype=np.float32)
    frames = estimator(RING).process(np.tile(tone[:, None], 4))
    assert frames[-1].level_db == pytest.approx(10 * np.log10(0.1**2 / 2), abs=0.1)


@pytest.mark.parametrize("rt60", [0.0, 0.12, 0.2, 0.35])
def test_a_line_is_not_pulled_to_broadside_in_a_live_room_nor_pushed_in_a_dead_one(rt60):
    line = SceneArray("line", "ps_eye", Motion.still((0.6, 2.0, 1.4)))
    talker = Source(Motion.still((2.6, 3.4, 1.4)), spans=((0.3, 6.0),))
    audio = simulate(Scene(Room(np.array([5.5, 5.0, 2.7]), rt60), (line,), (talker,), duration=6.0)).audio
    rig = dt.Rig.from_dict({"arrays": [{"name": "line", "microphones": line.microphones.positions}]})
    cosines = [step.tracks[0].direction[1] for step in list(dt.track(rig, audio, RATE))[40:]]
    assert np.median(cosines) == pytest.approx(1.4 / np.hypot(1.4, 2.0), rel=0.08)


def test_a_band_that_leaves_nothing_is_refused():
    with pytest.raises(UserError, match="Lower min_hz"):
        estimator(RING, 8000, min_hz=5000.0)


def test_a_high_band_does_not_vote_for_its_alias():
    """On this square, a source along an edge has a perfect alias on the other side above 3.8 kHz."""
    square = Microphones.omni([(x, y, 0) for x in (-0.023, 0.023) for y in (-0.023, 0.023)])
    source = from_angles(np.pi / 2, 0.5)
    frames = estimator(square).process(plane_wave(square, source, hiss=0.3, seconds=2))
    assert np.mean(gathered(frames, "directions")[:, 1] < 0) < 0.02


@pytest.mark.parametrize("quiet_steps", range(60, 66))
def test_a_machine_that_starts_in_a_resting_room_is_found_as_soon_whatever_the_blocks(quiet_steps):
    hiss = np.random.default_rng(1).normal(0, 0.01, (quiet_steps * 800, 4)).astype(np.float32)
    samples = np.vstack([hiss, plane_wave(RING, bursts=False, hiss=0.1, seconds=2)])
    whole, streaming = estimator(RING).process(samples), estimator(RING)
    pieces = [
        f for start in range(0, len(samples), 800) for f in streaming.process(samples[start : start + 800])
    ]

    assert [len(f.strengths) for f in whole] == [len(f.strengths) for f in pieces]
    # Six steps make it steady, and the search rests for at most four more.
    assert all(f.strengths.max(initial=0) > 0.9 for f in whole[quiet_steps + 10 :])


def test_working_ahead_changes_nothing():
    samples = plane_wave(RING.scaled(1.2), hiss=0.1, seconds=4) * np.float32([1, 1.3, 0.8, 1])
    samples[30_000:34_000] = 0
    lazy, eager = estimator(RING), estimator(RING)
    for block in np.split(samples, 80):
        (expected,), (found,) = lazy.process(block), eager.process(block)
        eager.work_ahead()
        assert np.array_equal(found.directions, expected.directions)
        assert np.array_equal(found.strengths, expected.strengths)
    assert lazy.learnt()[0] > 1  # so the size changed on the way


def shaped(aperture, corners):
    return Microphones.omni(aperture / 2 * from_angles(np.arange(corners) * 2 * np.pi / corners, 0))


APERTURES = [0.02, 0.1, 0.45, 0.5, 0.55, 0.7, 0.89, 0.91, 1.5]


@pytest.mark.parametrize(("aperture", "corners"), [*product(APERTURES, (2, 4)), (4.0, 4)])
def test_no_aperture_is_a_cliff(aperture, corners):
    microphones = shaped(aperture, corners)
    assert median_error_deg(estimator(microphones).process(plane_wave(microphones, seconds=2))) < 5


@pytest.mark.parametrize("aperture", [0.3, 0.6, 1.2, 4.0])
def test_votes_end_with_the_sound(aperture):
    microphones, rng = shaped(aperture, 4), np.random.default_rng(1)
    hiss = 0.001 * rng.normal(size=(RATE, 4)).astype(np.float32)
    frames = estimator(microphones).process(np.vstack([plane_wave(microphones), hiss]))
    assert gathered(frames[15:20], "strengths").max() > 0.8
    stale = angle_between(gathered(frames[21:], "directions"), SOURCE) < 0.3
    assert gathered(frames[21:], "strengths")[stale].max(initial=0) < 0.5


def test_two_machines_are_both_found():
    other = from_angles(-0.6, 0.3)
    samples = sum(
        plane_wave(RING, each, bursts=False, seed=k, seconds=2) for k, each in enumerate((SOURCE, other))
    )
    found = gathered(estimator(RING).process(samples)[20:], "directions")
    assert min(np.sum(angle_between(found, each) < 0.25) for each in (SOURCE, other)) >= 10


def test_a_steady_sound_that_moves_does_not_lag():
    turns = [from_angles(0.1 * step, 0.5) for step in range(40)]
    samples = np.vstack(
        [plane_wave(RING, each, bursts=False)[800 * (k % 20) :][:800] for k, each in enumerate(turns)]
    )
    frames = estimator(RING).process(samples)
    assert np.median([angle_between(frames[k].directions[0], turns[k]) for k in range(20, 39)]) < 0.1


def test_the_band_reaches_to_half_the_sample_rate():
    microphones = shaped(0.012, 5)
    samples = plane_wave(microphones, rate=96000)
    assert (
        median_error_deg(estimator(microphones, 96000, min_hz=25000.0, max_hz=48000.0).process(samples)) < 5
    )
