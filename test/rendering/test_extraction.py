import dataclasses

import numpy as np
import pytest
from listening_support import RATE, TRIANGLE, C, chord, cut, extract, free_field, middle, rig_of, still, times

from benchmarks.interference import overlay_gains, twin_gains
from benchmarks.listening import reference_scene
from benchmarks.takes import Take
from doa_tracking.geometry import unit
from doa_tracking.rendering.tracked_sources import Cue

INSIDE = (1.25, 1, 1.5)


def distances(place, places=TRIANGLE):
    return np.linalg.norm(np.subtract(places, place), axis=1)


@pytest.mark.parametrize("preset", ["ambix", "fuma", "ambeo", "respeaker_usb_v2"])
def test_the_direct_signal_is_the_weighted_sum_of_aligned_beams(preset):
    rig = rig_of(preset=preset)
    gain = np.sqrt([0.5, 0.25, 0.25]) @ (1 / distances(INSIDE))
    signal = extract(rig, free_field(rig, INSIDE), still(INSIDE))
    lead = 0.012 / C if preset == "ambeo" else 0  # the capsules that count most are in front of its centre
    assert middle(signal) == pytest.approx(gain * chord(times() + lead), abs=0.04)


@pytest.mark.parametrize("method", ["direct", "masked"])
def test_rates_block_sizes_and_offsets_do_not_matter(method):
    rig = rig_of()
    plain = extract(rig, free_field(rig, INSIDE), still(INSIDE), method)
    blocks = free_field(rig, INSIDE, rates=(44100, 8000, 11025))
    blocks[0] = dataclasses.replace(blocks[0], t=0.25, samples=blocks[0].samples + 0.3)
    late = dataclasses.replace(rig.arrays[0], time_offset=-0.25)
    rig = dataclasses.replace(rig, arrays=(late, *rig.arrays[1:]))
    assert middle(extract(rig, cut(blocks, 0.013), still(INSIDE), method)) == pytest.approx(
        middle(plain), abs=0.005
    )


@pytest.mark.parametrize("method", ["direct", "masked"])
def test_a_direction_alone_steers_its_array(method):
    rig = rig_of([(0, 0, 0)], "respeaker_6mic")
    blocks, towards = free_field(rig, (3, 0, 0)), [Cue(0, 0, *u, True, "m0") for u in [(1, 0, 0), (-1, 0, 0)]]
    at_it, away = (middle(extract(rig, blocks, [cue], method)).std() for cue in towards)
    assert at_it == pytest.approx(chord(times()).std() / 3, rel=0.05)
    assert away < at_it / 2


@pytest.mark.parametrize("method", ["direct", "masked"])
def test_it_goes_on_through_bad_samples_lost_blocks_and_an_array_that_stops(method, caplog):
    rig = rig_of()
    whole = free_field(rig, INSIDE, seconds=6)
    whole[1].samples[5000:5003] = np.nan
    blocks = [
        b for b in cut(whole, 0.1) if not ((b.array == "m0" and b.t > 1) or (b.array == "m2" and b.t == 2))
    ]
    signal = extract(rig, blocks, still(INSIDE), method)
    assert np.isfinite(signal).all()
    assert signal[5 * RATE : 6 * RATE].std() > 0.08
    for words in ("'m0' is left out for 4.9 s", "'m1': mended 12 samples", "'m2': silence fills 0.10 s"):
        assert words in caplog.text


def test_silence_and_a_source_on_top_of_an_array_stay_finite():
    rig = rig_of(preset="ambeo")
    for sound in (chord, np.zeros_like):
        signal = extract(
            rig, free_field(rig, INSIDE, sound), still(TRIANGLE[0], TRIANGLE[0], INSIDE), "masked"
        )
        assert np.abs(signal).max() <= (1 if sound is chord else 0)


@pytest.fixture(scope="module")
def three_voices():
    scene = reference_scene(duration=4.0)
    at_once = tuple(dataclasses.replace(source, sound="voice", spans=None) for source in scene.sources)
    return Take.simulated(dataclasses.replace(scene, sources=at_once))


def test_the_mask_rejects_other_talkers_in_a_reverberant_room(three_voices):
    take, images = three_voices
    (direct, _), (masked, distortion) = (
        np.mean(twin_gains(take, images, None, method), axis=0) for method in ("direct", "masked")
    )
    assert direct > 1 and masked > 6 and distortion > 3


def test_the_mask_does_not_depend_on_the_gain_of_the_input(three_voices):
    take = three_voices[0]
    rig, cues, blocks = take.rig, take.true_cues, list(take.recording)[:12]
    quiet = [dataclasses.replace(block, samples=block.samples / 1000) for block in blocks]
    loud, soft = (unit(extract(rig, each, cues, "masked")) for each in (blocks, quiet))
    assert loud @ soft > 0.999


@pytest.mark.parametrize("scene", ["three_talkers", "respeaker_room"])
def test_gain_on_the_reference_recordings(data, scene):
    take = Take.read(data / "scenes" / scene)
    assert overlay_gains(take, 0, "masked")[0] >= 6
