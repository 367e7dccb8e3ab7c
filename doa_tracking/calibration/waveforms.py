"""An array's waveforms at a low rate, on the axis of its stamps, to compare with other arrays'."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from doa_tracking.rig.microphones import Microphones

KEPT_S = 120.0
"""Clocks and poses are judged on this much of a recording's start; channels on all of it."""
RATE = 8000
WINDOW = 128
BINS = slice(4, 58)

_FREQUENCIES = np.arange(BINS.start, BINS.stop) * RATE / WINDOW
_MAX_MICROPHONES, _WIDEST_M = 6, 0.13
_HISS = 0.1
_BAND_HZ = (150, 3600)
_JITTER_S = 0.03  # a stamp further than this from the count of samples means that some were lost
_TAPER = np.hanning(WINDOW).astype(np.float32)


class Waves:
    """Of the few microphones at the array's centre, which is enough for a broad beam."""

    def __init__(self, microphones: Microphones, sample_rate: int, start: float) -> None:
        self.start = start
        offsets = np.linalg.norm(microphones.positions - microphones.positions.mean(0), axis=1)
        central = np.argsort(offsets, kind="stable")[:_MAX_MICROPHONES]
        spread = np.linalg.norm(microphones.positions[central] - microphones.positions[central[0]], axis=1)
        self._channels = central[spread <= _WIDEST_M]
        self._microphones = microphones.select(self._channels.tolist())
        self._rate = sample_rate
        self._filter = signal.butter(4, _BAND_HZ, "bandpass", fs=sample_rate, output="sos")
        self._state = np.zeros((len(self._filter), len(self._channels), 2))
        self._samples = np.zeros((len(self._channels), round(KEPT_S * RATE)), np.float32)
        self._length = 0
        self._next, self._last = 0.0, np.zeros((len(self._channels), 1))
        self._breaks = [0.0]

    def add(self, t: float, samples: NDArray) -> None:
        if abs(t - self.start - self._next) > _JITTER_S:
            if t - self.start < self._next or t - self.start > KEPT_S:  # a repeat, a loop, or enough
                return
            self._next = t - self.start
            self._breaks.append(self._next)
        if self._next >= KEPT_S:
            return
        filtered, self._state = signal.sosfilt(self._filter, samples.T[self._channels], zi=self._state)
        times = self._next + np.arange(-1, len(samples)) / self._rate
        rows = np.arange(int(times[0] * RATE) + 1, min(int(times[-1] * RATE) + 1, self._samples.shape[1]))
        for kept, row in zip(self._samples, np.hstack([self._last, filtered]), strict=True):
            kept[rows] = np.interp(rows / RATE, times, row)
        self._length = int(rows.max(initial=self._length))
        self._next, self._last = self._next + len(samples) / self._rate, filtered[:, -1:]

    @property
    def duration(self) -> float:
        return self._length / RATE

    @property
    def unbroken(self) -> tuple[float, float]:
        """The longest time with no samples lost. Across a loss, stamps are too coarse to compare waves."""
        edges = self.start + np.array([*self._breaks, self.duration])
        longest = int(np.diff(edges).argmax())
        return edges[longest], edges[longest + 1]

    def spectra(self, times: NDArray) -> NDArray:
        """Of short windows about `times`, to a fraction of a sample, shaped (channels, times, bins)."""
        firsts, fractions = np.divmod((times - self.start) * RATE - WINDOW / 2, 1)
        rows = np.clip(firsts.astype(int)[:, None] + np.arange(WINDOW), 0, self._samples.shape[1] - 1)
        delays = np.exp(2j * np.pi * np.outer(fractions, _FREQUENCIES / RATE)).astype(np.complex64)
        return fft.rfft(self._samples[:, rows] * _TAPER)[..., BINS] * delays

    def beams(self, directions: NDArray, speed_of_sound: float) -> NDArray:
        """Weights, shaped (directions, channels, bins), that favour each direction over reverberation."""
        diffuse = self._microphones.diffuse_covariance(_FREQUENCIES, speed_of_sound)
        diffuse *= 1 + _HISS * np.eye(len(self._channels))
        steering = self._microphones.steering(_FREQUENCIES, directions, speed_of_sound)
        return np.linalg.solve(diffuse, steering.swapaxes(1, 2)).conj().T.astype(np.complex64)
