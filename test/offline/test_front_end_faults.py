"""Bad samples, bad channels and masks."""

import numpy as np
import pytest
from offline_support import METER, RATE, Meter, bursts, feed, in_blocks, make_front_end, make_rig, plane_wave

from doa_tracking import offline
from doa_tracking.fusion.masks import apply_masks
from doa_tracking.geometry import from_angles
from doa_tracking.harmonics import real_harmonics
from doa_tracking.io.audio_files import open_files
from doa_tracking.rig.load import load_rig
from doa_tracking.types import Ambiguity, ChannelState, DoaFrame

OK, DEAD, NOISE, CLIPPED, NOT_FINITE = ChannelState
WIDE = [[0, 0, 0], [0.5, 0, 0], [0, 0.6, 0], [0.4, 0.4, 0.5]]
ARRAYS = {
    "square": {},
    "wide": {"microphones": WIDE},
    "ambix": {"preset": "ambix"},
    "ambeo": {"preset": "ambeo"},
}


def heard(keys=None, direction=(1, 0.7, 0.6), seconds=4.0, steady=False, hiss=1e-4):
    microphones = make_rig(keys or {}).arrays[0].microphones
    return plane_wave(microphones, direction, bursts(seconds, steady=steady), hiss=hiss)


def run(samples, size=RATE, **keys):
    front_end = make_front_end(**keys)
    frames = feed(front_end, in_blocks(samples, size))
    return front_end, np.array([frame.channels for frame in frames])


def noise(shape, level):
    return level * np.random.default_rng(7).standard_normal(shape).astype(np.float32)


def test_channels_are_chosen_and_scaled_and_the_input_is_untouched():
    sound = heard()
    wide = np.hstack([noise((len(sound), 2), 0.3), (sound * np.float32([1, 1, 0.5, 1]))[:, ::-1]])
    before = wide.copy()
    run(wide, channels=[5, 4, 3, 2], gains=[1, -1, 2, 1])
    np.testing.assert_allclose(Meter.built[0].samples, sound * [1, -1, 1, 1], atol=2e-3)
    np.testing.assert_array_equal(wide, before)


def test_dc_offset_is_removed_from_the_first_sample_on():
    sound = heard()
    _, states = run(sound + np.float32([0.3, -0.2, 0.0, 0.05]))
    assert np.abs(Meter.built[0].samples[:4000]).max() < 1e-3
    np.testing.assert_allclose(Meter.built[0].samples, sound, atol=1e-3)
    assert not states.any()


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e30])
def test_samples_that_are_not_finite_are_mended_and_counted(bad):
    sound = heard() + 0.2
    sound[1000:1003, 2] = bad
    front_end, states = run(sound)
    assert np.abs(Meter.built[0].samples[:4000]).max() < 1e-3
    assert np.argwhere(states).tolist() == [[1, 2]]
    assert (states[1, 2], front_end.stats.not_finite) == (NOT_FINITE, 3)


def test_a_stretch_with_no_finite_sample_gives_empty_frames_and_keeps_the_estimator():
    sound = heard()
    sound[RATE : 2 * RATE] = np.nan
    _, states = run(sound)
    assert (states[20:40] == NOT_FINITE).all()
    assert not states[40:].any()
    assert (len(states), len(Meter.built), len(Meter.built[0].samples)) == (80, 1, 3 * RATE)


@pytest.mark.parametrize("scale", [1.0, 0.3])
def test_clipping_is_reported_and_the_channel_is_kept(scale):
    sound = heard(steady=True)
    sound[:, 1] = scale * np.clip(10 * sound[:, 1], -1, 1)
    front_end, states = run(sound)
    assert (states == [OK, CLIPPED, OK, OK]).all()
    assert len(Meter.built) == 1
    assert front_end.problems() == ["channel 1 clips. Lower the input gain."]


@pytest.mark.parametrize("gain", [1.0, 0.01])
@pytest.mark.parametrize(("level", "verdict"), [(0.0, DEAD), (0.03, NOISE), (1.0, NOISE)])
@pytest.mark.parametrize("kind", ARRAYS)
def test_a_failed_channel_is_left_out_and_taken_back(kind, level, verdict, gain):
    sound = heard(ARRAYS[kind], seconds=7.0)
    sound[RATE : 4 * RATE, 1] = noise(3 * RATE, level)
    _, states = run(gain * sound, **ARRAYS[kind])
    assert (states[60:80, 1] == verdict).all()
    assert not states[:20].any()
    assert not states[-10:].any()
    assert not states[:, [0, 2, 3]].any()
    whole, rest, again = (meter.setup.microphones for meter in Meter.built)
    np.testing.assert_array_equal(rest.positions, whole.positions[[0, 2, 3]])
    assert len(again) == 4


@pytest.mark.parametrize("kind", ["square", "ambix", "ambeo"])
def test_noise_in_a_channel_is_found_under_a_steady_source(kind):
    sound = heard(ARRAYS[kind], steady=True)
    sound[RATE:, 2] = noise(3 * RATE, 0.2)
    assert (run(sound, **ARRAYS[kind])[1][40:] == [OK, OK, NOISE, OK]).all()


@pytest.mark.parametrize("gain", [1.0, -0.7])
def test_two_copies_of_one_channel_do_not_accuse_the_others(gain):
    sound = heard()
    sound[RATE : 3 * RATE] = noise((2 * RATE, 4), 1e-3)  # a pause
    sound[:, 1] = gain * sound[:, 0]
    assert not run(np.round(sound * 32768) / 32768)[1].any()


@pytest.mark.parametrize("size", [333, 50000])
@pytest.mark.parametrize("gain", [0.1, 2.0, 100.0])
def test_a_microphone_of_another_gain_stays_in_use_at_the_level_of_the_rest(gain, size):
    sound = 0.1 * heard()
    assert not run(sound * np.float32([1, gain, 1, 1]), size)[1].any()
    np.testing.assert_allclose(Meter.built[0].samples[RATE:], sound[RATE:], rtol=0.03, atol=2e-4)


def test_verdicts_do_not_depend_on_the_block_size():
    sound = heard()
    sound[17000:40000, 3] = 0
    np.testing.assert_array_equal(run(sound, 333)[1], run(sound, 50000)[1])


def test_a_gain_that_slips_after_a_healthy_start_is_matched_alike_at_any_block_size():
    sound = heard(seconds=8.0)
    sound[17000:, 3] *= 0.25
    run(sound, 800)
    stepwise = np.array(Meter.built[0].samples)
    run(sound, 50000)
    np.testing.assert_allclose(Meter.built[0].samples, stepwise, atol=1e-6)
    assert stepwise[-RATE:, 3].std() > 2 * sound[-RATE:, 3].std()


@pytest.mark.parametrize("kind", ARRAYS)
@pytest.mark.parametrize("levels", [[0, 0, 0, 0], [1e-3, 1e-2, 3e-3, 2e-2], [4e-6, 0, 8e-6, 1e-5]])
def test_silence_and_uneven_hiss_raise_no_alarm(kind, levels):
    hiss = np.round(noise((3 * RATE, 4), np.float32(levels)) * 32768) / 32768
    assert not run(hiss, **ARRAYS[kind])[1].any()


@pytest.mark.parametrize("hiss", [0.0, 1e-4])
@pytest.mark.parametrize(("kind", "direction"), [("ambix", [1, 0, 0]), ("ambeo", [-1, -1, -1])])
def test_a_source_in_a_channels_null_raises_no_alarm(kind, direction, hiss):
    assert not run(heard(ARRAYS[kind], direction, hiss=hiss), **ARRAYS[kind])[1].any()


@pytest.mark.parametrize(
    ("dead", "keys", "reason"),
    [
        ([0, 1, 2], {}, "takes two channels"),
        ([0], {"preset": "ambix"}, "W must be one"),
        ([0], {"estimator": {"name": METER, "needs": 4}}, "it needs 4 microphones"),
    ],
)
def test_with_too_few_channels_frames_go_on_and_say_why(dead, keys, reason):
    sound = heard(keys, steady=True)
    sound[RATE:, dead] = 0
    front_end, states = run(sound, **keys)
    assert len(states) == 80
    assert np.flatnonzero(states[-1] == DEAD).tolist() == dead
    assert reason in front_end.problems()[-1]


def test_the_reference_data_raises_no_alarm(data):
    clips = data / "recordings/respeaker"
    rigs = [load_rig(path, estimator=METER) for path in data.glob("scenes/*/rig.yaml")]
    rigs += [load_rig(clips / "rig.yaml", estimator=METER, audio={"mic": f}) for f in clips.glob("*.flac")]
    for rig in rigs:
        assert not any(any(frame.channels) for frame in offline.recording_frames(rig, open_files(rig))), (
            rig.path
        )
        Meter.built.clear()


@pytest.mark.parametrize(
    ("ambiguity", "axis", "kept"),
    [
        (Ambiguity.NONE, [0, 0, 1], [1, 2, 3, 4]),
        (Ambiguity.MIRROR, [0, 0, 1], [2, 3, 4]),
        (Ambiguity.CONE, [1, 0, 0], [3, 4]),
    ],
)
def test_a_mask_also_hides_what_the_array_cannot_tell_from_it(ambiguity, axis, kept):
    masks = make_rig({"ignore": [{"azimuth_deg": 90, "elevation_deg": 40, "radius_deg": 15}]}).arrays[0].masks
    directions = from_angles(*np.radians([[95, 90, -90, 0, 60], [35, -40, 0, 0, 40]]))
    index = np.arange(5.0)
    frame = DoaFrame(0, 0, directions, index, np.ones((5, 2)), ambiguity, np.array(axis), frequencies=index)
    masked = apply_masks(frame, masks)
    assert masked.strengths.tolist() == masked.frequencies.tolist() == kept
    np.testing.assert_array_equal(masked.directions, directions[kept])


def test_a_mask_takes_its_peak_out_of_a_map():
    masks = make_rig({"ignore": [{"azimuth_deg": 180, "radius_deg": 30}]}).arrays[0].masks
    peaks = real_harmonics(7, [[-1.0, 0, 0], [0, 1.0, 0]])
    masked = apply_masks(DoaFrame(0, 0, harmonics=peaks.sum(0)), masks)
    fan, talker = peaks @ masked.harmonics / (peaks @ peaks.sum(0))
    assert fan < 0.25
    assert talker == pytest.approx(1, abs=0.05)
