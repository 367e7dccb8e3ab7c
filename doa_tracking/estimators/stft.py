"""Streaming spectra, a step at a time, and the noise floor under them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.kernels.samples import short_spectra
from doa_tracking.types import STEP_S

TINY = 1e-20
"""A power far below any recording's, which keeps ratios finite in digital silence."""


def power(spectra: NDArray) -> NDArray:
    return spectra.real**2 + spectra.imag**2


def decibels(power: NDArray) -> NDArray:
    return 10 * np.log10(power + TINY)


class Stft:
    """Hann-windowed spectra, `hops` per step of STEP_S. Each step's last window ends with the step.

    The output does not depend on how the samples are cut into blocks. Summed over all bins,
    `abs(spectrum) ** 2` is the signal's mean power.
    """

    def __init__(
        self,
        sample_rate: int,
        channels: int,
        window_s: float = 0.032,
        hops: int = 4,
        band_hz: tuple[float, float] = (0.0, np.inf),
    ) -> None:
        self.size = fft.next_fast_len(round(window_s * sample_rate), real=True)
        self.hops = hops
        frequencies = fft.rfftfreq(self.size, 1 / sample_rate)
        self._bins = slice(*np.searchsorted(frequencies, band_hz).tolist())
        self.frequencies = frequencies[self._bins]
        window = np.sin(np.pi * (np.arange(self.size) + 0.5) / self.size) ** 2
        self._window = (window * np.sqrt(2 / (self.size * (window**2).sum()))).astype(np.float32)
        self._hop_samples = sample_rate * STEP_S / hops
        self._buffer = np.zeros((channels, 0), np.float32)
        self._buffer_start = 0
        self._steps = 0

    def push(self, samples: NDArray) -> tuple[NDArray, NDArray]:
        """The end times of the steps that `samples` complete, and their spectra, shaped
        (steps, hops, channels, bins)."""
        self._buffer = np.concatenate([self._buffer, samples.T], axis=1, dtype=np.float32)
        received = self._buffer_start + self._buffer.shape[1]
        first, last = self._steps, int((received + 1e-6) / (self._hop_samples * self.hops))
        if last == first:
            shape = (0, self.hops, len(self._buffer), len(self.frequencies))
            return np.zeros(0), np.zeros(shape, np.complex64)
        hop, hops = self._hop_samples, self.hops
        ends = [int(window * hop + 1e-6) for window in range(first * hops + 1, last * hops + 1)]
        if ends[0] - self.size < self._buffer_start:
            self._pad_start(ends[0] - self.size, ends[hops - 1])
        starts = np.array(ends) - (self._buffer_start + self.size)
        spectra = short_spectra(self._buffer, starts, self._window, self._bins.start, self._bins.stop)
        keep_from = ends[-1] - self.size
        self._buffer = self._buffer[:, keep_from - self._buffer_start :]
        self._buffer_start, self._steps = keep_from, last
        times = np.array([step * STEP_S for step in range(first + 1, last + 1)])
        return times, spectra.reshape(last - first, hops, *spectra.shape[1:])

    def _pad_start(self, start: int, first_step_end: int) -> None:
        """Mirror the first step into the past. Zeros there would pass for a quiet room and an onset."""
        padded = np.pad(self._buffer[:, :first_step_end], ((0, 0), (-start, 0)), mode="reflect")
        self._buffer = np.concatenate([padded, self._buffer[:, first_step_end:]], axis=1)
        self._buffer_start = start


class NoiseFloor:
    """Each bin's steady background power, by minimum statistics, so that the input's gain does not matter.

    A sound that never pauses becomes part of the floor.
    """

    _SMOOTHING = 0.35
    _RISE_DB_PER_S = 3.0
    _MINIMUM_TO_MEAN = 1.6

    def __init__(self) -> None:
        self._smoothed: NDArray | None = None
        self._minimum = np.zeros(0, np.float32)

    def update(self, power: NDArray) -> NDArray:
        """The floor after each step of `power`, which is shaped (steps, bins)."""
        floors = np.empty_like(power)
        rise = 10 ** (self._RISE_DB_PER_S * STEP_S / 10)
        sounding = power.max(axis=1, initial=0) > 0
        for step, row in enumerate(power):
            if not sounding[step]:  # digital silence tells nothing about the room
                self._smoothed, self._minimum = None, row
            elif self._smoothed is None:
                self._smoothed, self._minimum = row, row
            else:
                self._smoothed = self._smoothed + self._SMOOTHING * (row - self._smoothed)
                self._minimum = np.minimum(self._minimum * rise, self._smoothed)
            floors[step] = self._minimum
        return floors * self._MINIMUM_TO_MEAN + TINY
