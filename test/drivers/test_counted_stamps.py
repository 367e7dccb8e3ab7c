"""The stamps of audio_utils, whose driver counts samples and resets only beyond 0.5 s."""

import numpy as np
import pytest
from driver_support import EPOCH, RATE, array_of, messages

from doa_tracking.io.drivers import AudioStream
from doa_tracking.io.drivers.counted_stamps import CountedStamps

BLOCK_S = 0.032


def driver(seconds, ppm, error=0.0):
    """Each block's true start, and the start that the driver's stamp gives it."""
    true = EPOCH + np.arange(round(seconds / BLOCK_S)) * BLOCK_S / (1 + ppm * 1e-6)
    stamps, counted = [], true[0] + error
    for now in true:
        counted = now if abs(now - counted) > 0.5 else counted
        stamps.append(counted)
        counted += BLOCK_S
    return true, np.array(stamps)


def corrected(stamps, arrivals):
    held = CountedStamps()
    return np.array([held.correct(t, BLOCK_S, at) for t, at in zip(stamps, arrivals, strict=True)])


def arrivals_of(true):
    return np.maximum.accumulate(
        true + BLOCK_S + 0.002 + np.random.default_rng(0).exponential(0.004, len(true))
    )


@pytest.mark.parametrize("ppm", [-1000, -100, 100, 1000])
@pytest.mark.parametrize("error", [0.0, -0.48, 0.48])
def test_drift_and_resets_are_taken_out(ppm, error):
    true, stamps = driver(600, ppm, error)
    held = corrected(stamps, arrivals_of(true))
    assert np.abs(stamps - true).max() > 0.05
    assert np.abs(held - true).max() < 0.025
    assert np.abs(np.diff(held) - BLOCK_S).max() < BLOCK_S / 2, "or the front end would see a gap"


@pytest.mark.parametrize("stall", [0.1, 0.6, 3.0])
def test_a_stall_of_the_network_moves_no_stamp(stall):
    true, stamps = driver(20, 0)
    arrivals = arrivals_of(true)
    arrivals[200:] = np.maximum(arrivals[200:], arrivals[200] + stall)
    np.testing.assert_allclose(corrected(stamps, arrivals), true, rtol=0, atol=0.002)


@pytest.mark.parametrize("lost", [1, 5, 40])
def test_lost_messages_still_show_as_a_gap(lost):
    true, stamps = (np.delete(times, np.s_[100 : 100 + lost]) for times in driver(10, 0, error=0.3))
    np.testing.assert_allclose(corrected(stamps, arrivals_of(true)), true, rtol=0, atol=0.015)


@pytest.mark.parametrize("apart", [-3600, -0.8, 0.8, 3600])
def test_stamps_of_another_clock_are_left_alone(apart):
    true, stamps = driver(10, 0)
    np.testing.assert_array_equal(corrected(stamps, arrivals_of(true) + apart), stamps)


@pytest.mark.parametrize(("layout", "start"), [("frame", EPOCH + 0.3), ("stamped", EPOCH)])
def test_only_that_drivers_stamps_are_held(layout, start):
    stream = AudioStream(array_of(format={"sample_rate": RATE}))
    message = getattr(messages(), layout)(EPOCH, np.zeros((512, 4), np.int16))
    assert stream.add(0, message, EPOCH + 0.3 + 512 / RATE)[0].t == pytest.approx(start, abs=1e-5)
