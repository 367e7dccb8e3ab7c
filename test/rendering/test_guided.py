"""The default method of extraction."""

import csv
import dataclasses
import json

import numpy as np
import pytest
from listening_support import RATE, TRIANGLE, chord, cut, extract, free_field, middle, rig_of, still

from doa_tracking.geometry import unit
from doa_tracking.rendering.guided.dereverberation import Dereverberator
from doa_tracking.rendering.guided.matrices import adjoint, inverse
from doa_tracking.rendering.tracked_sources import Cue
from doa_tracking.rendering.voice_detector import has_detector
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock

CENTRE = np.array([2.5, 2.2, 1.3])
PLACES = np.array([[1.5, 0.3, 0.3], [-0.9, 1.2, 0.2]])


@pytest.mark.parametrize(
    "name", ["cut_in", "far_talker", "loud_fan", "measured_pair", "two_at_once", "two_walkers"]
)
def test_known_words_stay_intelligible_and_count_as_voices(data, tmp_path, name):
    pytest.importorskip("pystoi")
    from benchmarks import speech

    case, out = data / "speech" / name, tmp_path / "voices"
    speech.extract(case, out, *["--voices-only"] * has_detector())
    assert speech.mean_estoi(case, out) >= json.loads((case / "case.json").read_text())["least"]["estoi"]
    with (out / "sources.csv").open() as table:
        assert {f"source_{row['id']}" for row in csv.DictReader(table)} == {p.stem for p in out.glob("*.wav")}


def two_in_turn(preset):
    """The first speaks alone in the first 0.8 s, and the second in the next."""
    sources = tuple(
        Source(Motion.still(CENTRE + place), spans=((0.8 * k, 0.8 * k + 0.8),))
        for k, place in enumerate(PLACES)
    )
    array = SceneArray("m0", preset, Motion.still(CENTRE))
    heard = simulate(Scene(Room(np.array([5.0, 4.5, 2.8]), 0.15), (array,), sources, 1.6)).audio["m0"]
    rig = rig_of([(0, 0, 0)], preset)
    samples = np.zeros((len(heard), rig.arrays[0].channel_count), np.float32)
    samples[:, rig.arrays[0].channels] = heard
    return rig, samples


def first_talker(rig, samples, cues=None):
    return extract(rig, [AudioBlock("m0", 0.0, RATE, samples)], cues or still(*PLACES), "guided")


def rejection_db(sound):
    return 20 * np.log10(sound[: round(0.8 * RATE)].std() / sound[round(0.9 * RATE) :].std())


@pytest.mark.parametrize("preset", ["ambix", "ambeo", "ps_eye", "nao_v4", "zylia_zm1"])
def test_every_kind_of_array_rejects_the_other_talker(preset):
    assert rejection_db(first_talker(*two_in_turn(preset))) > 15


@pytest.fixture(scope="module")
def ring():
    return two_in_turn("respeaker_6mic")


def test_a_pausing_track_is_silent_unless_its_talker_speaks_after_all(ring):
    pausing = [cue._replace(active=bool(cue.id)) for cue in still(*PLACES)]
    gated, plain = first_talker(*ring, pausing), first_talker(*ring)
    assert gated.std() == pytest.approx(plain.std(), rel=0.1)
    assert rejection_db(gated) > rejection_db(plain) + 6


def test_a_lone_track_loses_nothing_in_its_pauses(ring):
    [cue] = still(PLACES[0])
    pausing, active = (first_talker(*ring, [cue._replace(active=each)])[RATE:] for each in (False, True))
    assert pausing.std() > 0.5 * active.std()


def test_bearings_serve_as_positions_do(ring):
    bearings = [Cue(0, k, *unit(place), True, "m0") for k, place in enumerate(PLACES)]
    assert unit(first_talker(*ring, bearings)) @ unit(first_talker(*ring)) > 0.98


def test_the_level_of_the_input_does_not_matter(ring):
    rig, samples = ring
    assert unit(first_talker(rig, samples / 100)) @ unit(first_talker(rig, samples)) > 0.99


def test_a_dead_channel_is_left_out_and_the_rigs_gains_count(ring):
    rig, samples = ring
    gains = (1.0, -1.0, 1.0, 0.5, 1.0, 1.0)
    damaged = samples / np.array([*gains, 1, 1], np.float32)
    damaged[:, 2] = 0
    rig = dataclasses.replace(rig, arrays=(dataclasses.replace(rig.arrays[0], gains=gains),))
    assert unit(first_talker(rig, damaged)) @ unit(first_talker(*ring)) > 0.9


def test_it_goes_on_through_bad_samples_other_rates_and_an_array_that_stops():
    rig, place = rig_of(), (1.25, 1, 1.5)
    whole = free_field(rig, place, seconds=1.5, rates=(RATE, 44100, 8000))
    whole[1].samples[5000:5003] = np.nan
    blocks = [b for b in cut(whole, 0.1) if b.array != "m0" or b.t < 0.5]
    sound = extract(rig, blocks, still(place), "guided")
    assert np.isfinite(sound).all()
    assert 0.05 < sound[RATE:].std() < 0.3


@pytest.mark.parametrize("sound", [chord, np.zeros_like])
def test_silence_and_sources_on_top_of_an_array_stay_finite(sound):
    rig = rig_of(TRIANGLE[:1], "ambeo")
    heard = extract(rig, free_field(rig, (1, 1, 1), sound), still(*TRIANGLE[:1] * 2), "guided")
    assert np.abs(middle(heard)).max() <= (2 if sound is chord else 0)


def complex_noise(*shape):
    return (np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]).astype(np.complex64)


def test_the_inverse_of_a_stack_is_numpys():
    factors = complex_noise(5, 3, 4, 9)
    matrices = factors @ adjoint(factors)
    inverses, log_determinants = inverse(matrices)
    assert inverses == pytest.approx(np.linalg.inv(matrices), abs=1e-5)
    assert log_determinants == pytest.approx(np.linalg.slogdet(matrices)[1], rel=1e-5)


def test_an_echo_is_learnt_and_taken_out():
    dry = complex_noise(8, 2, 400) * np.repeat([1, 0.03] * 25, 8).astype(np.float32)
    wet = dry.copy()
    for frame in range(4, 400):
        wet[..., frame] += 0.6j * wet[:, ::-1, frame - 4]
    dereverberate = Dereverberator(8, 2)
    dried = np.concatenate([dereverberate(block, 0.128, 0.0) for block in np.split(wet, 50, axis=2)], axis=2)
    assert (dried - dry)[..., 200:].std() < 0.2 * (wet - dry)[..., 200:].std()
