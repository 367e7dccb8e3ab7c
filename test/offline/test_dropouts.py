"""Runs of zeros on all channels."""

import numpy as np
import pytest
from offline_support import RATE, Meter, bursts, feed, in_blocks, make_front_end, plane_wave
from scipy import signal

from doa_tracking.frontend.stats import describe_losses


def murmur(front_end, rate=RATE):
    """Sound with no treble, so that any there is a click."""
    low = signal.sosfilt(signal.butter(8, 500, fs=rate, output="sos"), bursts(2, rate, steady=True))
    return plane_wave(front_end.array.microphones, [1, 0, 0], low, rate, hiss=1e-6)


def with_zeros(samples, length, every):
    starts = range(every, len(samples) - every, every)
    for start in starts:
        samples[start : start + length] = 0
    return len(starts)


@pytest.mark.parametrize("rate", [16000, 22050, 48000])
@pytest.mark.parametrize("ms", [0.6, 2, 8, 64])
def test_runs_are_counted_and_leave_no_click_whatever_the_blocks(rate, ms):
    heard = []
    for size in (rate // 50, rate):
        front_end = make_front_end(rate)
        samples, length = murmur(front_end, rate), round(ms * rate / 1000)
        count = with_zeros(samples, length, round(0.1571 * rate))
        feed(front_end, in_blocks(samples, size, rate))
        assert front_end.stats.dropouts == count
        assert front_end.stats.lost_s == pytest.approx(count * length / rate)
        heard.append(Meter.built[-1].samples)
    np.testing.assert_allclose(*heard, atol=1e-6)
    high = signal.butter(8, 2000, "high", fs=rate, output="sos")
    before, after = (np.square(signal.sosfilt(high, each[:, 0])[500:]).sum() for each in (samples, heard[0]))
    assert after < before / 100
    assert f"in {count} gap(s). All channels drop to zero" in next(describe_losses(front_end.stats))


@pytest.mark.parametrize("what", ["a mute", "one channel", "the last bit", "silence first"])
def test_other_zeros_are_no_gaps(what):
    front_end = make_front_end()
    samples = murmur(front_end)
    if what == "a mute":
        samples[8000:16000] = 0
    elif what == "one channel":
        with_zeros(samples[:, 1], 128, 1600)
    elif what == "the last bit":
        samples = np.round(samples / samples.std() * 0.7) / 32768
    else:
        samples[:1000] = 0
    feed(front_end, in_blocks(samples, 320))
    assert not front_end.stats.dropouts
