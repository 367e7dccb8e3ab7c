"""The channels of one array that come from several files or topics, and are not on one clock."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.calibration.findings import Finding, name_channels
from doa_tracking.rig.model import ArrayConfig

_WINDOW_S = 1.0
_BAND_HZ = (150.0, 3500.0)
_MIN_PROMINENCE = 12.0  # standard deviations of the correlation at all lags
_KEPT_WINDOWS, _MIN_WINDOWS = 24, 3
_SLACK, _SLACK_S = 1.25, 1e-4  # a housing lengthens the paths, and each peak is on a sample
_MAX_SCATTER = 0.15  # about a straight line, as a share of its rise
_MEND = "An array's microphones must be sampled together: record them on one sound card."


class Lags:
    """Each microphone's delay behind the first, second by second, by GCC-PHAT."""

    def __init__(self, array: ArrayConfig, sample_rate: int) -> None:
        self._array, self._rate = array, sample_rate
        self._size = round(_WINDOW_S * sample_rate)
        self._pending = np.zeros((0, len(array.channels)), np.float32)
        self._end = 0.0
        self._windows: deque[tuple[float, NDArray]] = deque(maxlen=_KEPT_WINDOWS)

    def add(self, t: float, samples: NDArray) -> None:
        if abs(t - self._end) > _WINDOW_S:
            self._pending = self._pending[:0]
        self._pending = np.vstack([self._pending, samples[:, list(self._array.channels)]])
        self._end = t + len(samples) / self._rate
        while len(self._pending) >= self._size:
            start = self._end - len(self._pending) / self._rate
            self._windows.append((start, self._delays(self._pending[: self._size])))
            self._pending = self._pending[self._size :]

    def drift_fault(self, speed: float) -> Finding | None:
        rates = []
        for pair, times, delays in self._impossible(speed):
            first, second = np.triu_indices(len(times), 1)
            slope = np.median((delays[second] - delays[first]) / (times[second] - times[first] + 1e-9))
            rest = delays - slope * times
            rise = abs(slope) * np.ptp(times)
            if rise > 2 * _SLACK_S and np.median(np.abs(rest - np.median(rest))) < _MAX_SCATTER * rise:
                rates.append((abs(slope), pair))
        if not rates:
            return None
        rate, pair = max(rates)
        channels = name_channels(self._array, pair)
        return Finding(f"the clocks of {channels} drift apart, by about {1e6 * rate:.0f} ppm. {_MEND}")

    def offset_fault(self, speed: float) -> Finding | None:
        offsets = [(_latest(delays), pair) for pair, _, delays in self._impossible(speed)]
        if not offsets:
            return None
        offset, pair = max(offsets)
        return Finding(
            f"{name_channels(self._array, pair)} are {1e3 * offset:.1f} ms apart, which is longer than sound"
            f" takes between them: they start at different times, or their clocks drift. {_MEND}"
        )

    def unmatched_fault(self, lively: Sequence[int]) -> Finding | None:
        """`lively` names the microphones whose level rises and falls, and so are neither dead nor noise."""
        if len(self._windows) < 2 * _MIN_WINDOWS or 0 not in lively:
            return None
        matches = np.sum([np.isfinite(delays) for _, delays in self._windows], axis=0)
        if not (lost := [m for m in lively if not matches[m]]):
            return None
        return Finding(
            f"{name_channels(self._array, [0, lost[0]])} do not hold the same sound: they start at different"
            f" times, or come from different recordings. {_MEND}"
        )

    def _impossible(self, speed: float) -> Iterator[tuple[tuple[int, int], NDArray, NDArray]]:
        """The pairs whose latest delays no direction explains, with all their times and delays."""
        assert self._array.microphones is not None
        positions = self._array.microphones.positions
        times = np.array([t for t, _ in self._windows])
        behind_first = np.reshape([delays for _, delays in self._windows], (len(times), len(positions))).T
        for m, n in combinations(range(len(positions)), 2):
            delays = behind_first[n] - behind_first[m]
            known = np.isfinite(delays)
            limit = _SLACK * np.linalg.norm(positions[n] - positions[m]) / speed + _SLACK_S
            if known.sum() >= _MIN_WINDOWS and _latest(delays[known]) > limit:
                yield (m, n), times[known], delays[known]

    def _delays(self, samples: NDArray) -> NDArray:
        """NaN where a channel has no clear peak."""
        size = fft.next_fast_len(2 * self._size, real=True)
        taper = np.hanning(self._size).astype(np.float32)
        spectra = fft.rfft(np.nan_to_num(samples.T).clip(-1e6, 1e6) * taper, size)
        frequencies = fft.rfftfreq(size, 1 / self._rate)
        spectra *= ((frequencies > _BAND_HZ[0]) & (frequencies < _BAND_HZ[1])) / (np.abs(spectra) + 1e-20)
        match = np.abs(fft.irfft(spectra * spectra[0].conj(), size))
        lags = (match.argmax(1) + size // 2) % size - size // 2
        clear = match.max(1) > _MIN_PROMINENCE * np.sqrt((match**2).mean(1))
        return np.where(clear, lags / self._rate, np.nan)


def _latest(delays: NDArray) -> float:
    return float(abs(np.median(delays[-_MIN_WINDOWS:])))


def lags_for(array: ArrayConfig, sample_rate: int) -> Lags | None:
    """None for an array with one input, or whose channels need not resemble each other."""
    several = max(len(array.audio), len(array.topics)) > 1
    alike = array.microphones is not None and array.microphones.patterns[:, 0].all()
    return Lags(array, sample_rate) if several and alike else None
