"""The way from what the robot plays to its microphones: its delay, and its filter."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.estimators.stft import TINY, power

PARTITIONS = 6
_PRIOR = np.array([1.0, 0.1, 0.03, 0.01, 0.005, 0.003])  # the loudspeaker is near, and the room's share small
_PRIOR_POWER, _PRIOR_STEPS = 3.0, 10  # times the path that would explain all that is heard at first
_OVERSHOOT = 1.6  # only a part of each update survives the cut to the taps
_DRIFT = 1e-3  # of the path's power, per step
_RENEWAL = 1e-3  # per step, of the path that would explain all that is left
_LEVEL_STEPS = 40

_DELAY_MEMORY = 0.85
_DELAY_TOP_HZ = 4000.0
_MIN_PROMINENCE = 9.0


class DelayFinder:
    """By cross-correlation with the phase transform."""

    def __init__(self, history: int, sample_rate: int) -> None:
        self._size = fft.next_fast_len(history, real=True)
        self._bins = min(round(_DELAY_TOP_HZ * self._size / sample_rate), self._size // 2)
        self._cross = np.zeros(self._bins, np.complex64)

    def delay(self, played: NDArray, heard: NDArray) -> int | None:
        """In samples, if one stands out. `heard` is one cell, and `played` a history that ends with it."""
        late = np.zeros(len(played), np.float32)
        late[-len(heard) :] = heard * np.hanning(len(heard))
        ours, theirs = fft.rfft([late, played], self._size)[:, : self._bins]
        cross = ours * theirs.conj()
        self._cross = _DELAY_MEMORY * self._cross + cross / (np.abs(cross) + TINY)
        stretch = self._size / (2 * self._bins)
        lags = np.abs(fft.irfft(self._cross, 2 * self._bins))
        best = int(lags[: int((len(played) - len(heard)) / stretch)].argmax())
        # Chance is high only at those lags at which something was played.
        around = lags[max(best - len(lags) // 40, 0) : best + len(lags) // 40]
        return round(best * stretch) if lags[best] > _MIN_PROMINENCE * np.median(around) / 0.675 else None


class EchoFilter:
    """A Kalman filter per frequency over the partitions of the path, after Enzner and Vary,
    "Frequency-domain adaptive Kalman filter for acoustic echo control in hands-free telephones".

    It keeps the covariance between partitions, which speech needs to converge quickly, and all microphones
    share it. Its gain falls by itself while someone else talks.
    """

    def __init__(self, microphones: int, block: int, size: int) -> None:
        self._block, self._size = block, size
        self._path = np.zeros((size // 2 + 1, PARTITIONS, microphones), np.complex64)
        self._doubt = np.zeros((size // 2 + 1, PARTITIONS, PARTITIONS), complex)
        self._levels = np.zeros(2)  # of what is left, and of what is played
        self._steps = 0

    def echo(self, played: NDArray, count: int) -> NDArray:
        """(microphones, count) samples, from the (bins, partitions) spectra of what was played."""
        return fft.irfft((played[:, None] @ self._path)[:, 0].T, self._size)[:, -count:]

    def shape(self, usable: NDArray) -> NDArray:
        """(partitions,): how the echo's power is shared among them."""
        expected = power(self._path[..., usable]).mean((0, 2)) + np.einsum("fpp->p", self._doubt).real / len(
            self._path
        )
        return (expected + TINY * _PRIOR) / (expected.sum() + TINY)

    def adapt(self, played: NDArray, left: NDArray, usable: NDArray) -> None:
        """`left` is the (microphones, samples) that `echo` did not explain."""
        errors = fft.rfft(np.pad(left, ((0, 0), (self._size - left.shape[1], 0)))).T
        noise = power(errors[:, usable]).mean(1)
        self._steps += 1
        self._levels += (np.array([2 * noise.sum(), power(played[:, 0]).sum()]) - self._levels) / _LEVEL_STEPS
        unexplained = self._levels[0] / (self._levels[1] + TINY)
        renewal = _PRIOR_POWER / _PRIOR_STEPS if self._steps <= _PRIOR_STEPS else _RENEWAL
        diagonal = np.einsum("fpp->fp", self._doubt)
        diagonal += _DRIFT * power(self._path[..., usable]).mean(-1) + renewal * unexplained * _PRIOR

        spread = (self._doubt @ played.conj()[..., None])[..., 0]
        # The factors of two: only half of each window is observed.
        gain = (
            spread
            / ((played * spread).sum(1).real + 2 / 3 * np.convolve(noise, np.ones(3), "same") + TINY)[:, None]
        )
        self._doubt -= 0.5 * gain[:, :, None] * spread[:, None].conj()
        taps = fft.irfft(
            (_OVERSHOOT * gain).astype(np.complex64)[..., None] * errors[:, None], self._size, axis=0
        )
        self._path += fft.rfft(taps[: self._block], self._size, axis=0)
