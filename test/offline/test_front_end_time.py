"""Stamps, block sizes and sample rates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from offline_support import METER, RATE, Meter, bursts, feed, in_blocks, make_front_end, make_rig, plane_wave

from doa_tracking.errors import UserError
from doa_tracking.plugin_host import PluginError

EPOCH = 1_800_000_000.0
SOUND = plane_wave(make_rig().arrays[0].microphones, [1, 1, 0], bursts(3.0))


def times(frames):
    return np.array([frame.t for frame in frames])


def clean_run():
    frames = feed(make_front_end(), in_blocks(SOUND, RATE))
    return frames, Meter.built[0].samples


@settings(derandomize=True, deadline=None, max_examples=12)
@given(st.lists(st.integers(1, len(SOUND) - 1), max_size=40, unique=True))
def test_the_cut_into_blocks_changes_nothing(cuts):
    expected, samples = clean_run()
    edges = [0, *sorted(cuts)]
    blocks = [(edge / RATE, part) for edge, part in zip(edges, np.split(SOUND, edges[1:]), strict=True)]
    frames = feed(make_front_end(), blocks)
    assert times(frames).tolist() == times(expected).tolist()
    np.testing.assert_allclose(Meter.built[0].samples, samples, atol=1e-7)


@pytest.mark.parametrize("rate", [8000, 11025, 22050, 44100, 96000])
def test_frames_end_on_the_steps_as_soon_as_their_audio_is_in(rate):
    front_end = make_front_end(rate)
    ends = []
    for t, samples in in_blocks(np.zeros((rate, 4), np.float32), 200, rate, EPOCH + 0.013):
        for frame in front_end.process(t, samples):
            assert t - 2 / rate < frame.t <= t + 202 / rate
            ends.append(frame.t - EPOCH)
    np.testing.assert_allclose(ends, np.arange(2, 21) * 0.05, atol=1e-6)


def test_time_offset_is_added_to_the_stamps():
    frames = feed(make_front_end(time_offset=-0.5), in_blocks(SOUND, 800, start=10.0))
    assert (frames[0].t, frames[0].array) == (pytest.approx(9.55), "a")


@pytest.mark.parametrize(("size", "jitter"), [(160, 0.004), (512, 0.012), (1600, 0.03)])
def test_jitter_loses_nothing_and_restarts_nothing(size, jitter):
    _, samples = clean_run()
    rng = np.random.default_rng(0)
    blocks = [(t + rng.uniform(-jitter, jitter) * (t > 0), part) for t, part in in_blocks(SOUND, size)]
    front_end = make_front_end()
    frames = feed(front_end, blocks)
    (meter,) = Meter.built
    np.testing.assert_allclose(meter.samples, samples, atol=1e-7)
    np.testing.assert_allclose(times(frames), np.arange(1, 61) * 0.05, atol=jitter / 2)
    assert front_end.stats.gaps == 0


def test_blocks_stamped_in_bursts_by_a_coarse_clock_are_all_used():
    front_end = make_front_end()
    blocks = [(np.ceil(t * 10 - 1e-6) / 10, part) for t, part in in_blocks(SOUND, 320)]
    assert len(feed(front_end, blocks)) == 60
    assert (front_end.stats.gaps, front_end.stats.duplicates, front_end.stats.late) == (0, 0, 0)


@pytest.mark.parametrize("drift", [-2e-3, 2e-3])
def test_frames_follow_a_drifting_clock_without_a_restart(drift):
    front_end = make_front_end(8000)
    silence = np.zeros((4000, 4), np.float32)
    frames = feed(front_end, [(k * 0.5 * (1 + drift), silence) for k in range(60)])
    np.testing.assert_allclose(times(frames), np.arange(1, 601) * 0.05 * (1 + drift), atol=0.008)
    assert (len(Meter.built), front_end.stats.gaps) == (1, 0)


def test_reordered_and_repeated_blocks_give_the_clean_result():
    _, samples = clean_run()
    blocks = in_blocks(SOUND, 512)
    blocks[10], blocks[11] = blocks[11], blocks[10]
    blocks[30:33] = blocks[32:29:-1]
    blocks[50:50] = [blocks[49], blocks[45]]
    front_end = make_front_end()
    feed(front_end, blocks)
    np.testing.assert_allclose(Meter.built[0].samples, samples, atol=1e-7)
    assert (front_end.stats.duplicates, front_end.stats.gaps, front_end.stats.late) == (2, 0, 0)


@pytest.mark.parametrize("lost", [1, 10])
def test_a_gap_is_counted_and_later_sound_keeps_its_time(lost):
    expected = {round(frame.t, 6): frame.level_db for frame in clean_run()[0]}
    blocks = in_blocks(SOUND, 512)
    front_end = make_front_end()
    frames = feed(front_end, blocks[:30] + blocks[30 + lost :])
    assert (front_end.stats.gaps, len(Meter.built)) == (1, 1)
    assert front_end.stats.lost_s == pytest.approx(lost * 0.032)
    assert len(frames) >= 58 - lost * 0.032 / 0.05
    for frame in (frame for frame in frames if frame.level_db > -50):
        assert frame.level_db == pytest.approx(expected[round(frame.t, 6)], abs=0.1)


def test_a_block_that_comes_after_its_gap_was_closed_is_counted():
    blocks = in_blocks(SOUND, 800)
    blocks.insert(20, blocks.pop(10))
    front_end = make_front_end()
    assert len(feed(front_end, blocks)) == 59
    assert (front_end.stats.gaps, front_end.stats.late) == (1, 1)


@pytest.mark.parametrize("start", [100.0, 160.0])
def test_a_loop_or_jump_starts_anew_and_loses_nothing(start):
    front_end = make_front_end()
    frames = feed(front_end, in_blocks(SOUND, 800, start=100.0) + in_blocks(SOUND, 800, start=start))
    np.testing.assert_allclose(times(frames[60:]), start + np.arange(1, 61) * 0.05)
    assert (front_end.stats.jumps, len(Meter.built)) == (1, 2)


@pytest.mark.parametrize("stamp", [0.0, 1e9, np.nan])
def test_one_wild_stamp_costs_one_block(stamp):
    blocks = in_blocks(SOUND, 800, start=100.0)
    blocks[20] = (stamp, blocks[20][1])
    front_end = make_front_end()
    assert len(feed(front_end, blocks)) == 59
    assert (front_end.stats.jumps, front_end.stats.late) == (0, 1)


def test_the_wrong_channel_count_is_named_and_survived():
    front_end = make_front_end()
    with pytest.raises(UserError, match="expected 4 channels, found 2"):
        front_end.process(0.0, SOUND[:800, :2])
    assert len(front_end.process(0.0, SOUND[:800])) == 1


def test_a_failing_estimator_is_named_and_replaced():
    front_end = make_front_end(estimator={"name": METER, "fails_after": 1000})
    front_end.process(0.0, SOUND[:800])
    with pytest.raises(PluginError, match=r"ZeroDivisionError.*offline_support\.py, line"):
        front_end.process(0.05, SOUND[800:1600])
    assert times(front_end.process(0.1, SOUND[1600:2400])) == pytest.approx([0.15])
    assert front_end.stats.errors == 1


def test_tuning_is_checked_before_it_applies():
    front_end = make_front_end()
    front_end.tune({"activity": 0.9})
    for refused in ({"activity": 2.0}, {"activity": 0.1, "needs": 5}, {"activty": 0.1}):
        with pytest.raises(UserError):
            front_end.tune(refused)
    assert (front_end.process(0.0, SOUND[:800])[0].activity, len(Meter.built)) == (0.9, 1)
    front_end.tune({"needs": 3})
    (frame,) = front_end.process(0.05, SOUND[800:1600])
    assert (frame.t, frame.activity, Meter.built[-1].params.needs) == (pytest.approx(0.1), 0.9, 3)
