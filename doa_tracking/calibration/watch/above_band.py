"""Strong directed sound above the default estimator's `max_hz`, such as a beacon's, which it cannot hear."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from doa_tracking import plugins
from doa_tracking.calibration.findings import Finding
from doa_tracking.estimators.stft import TINY, Stft
from doa_tracking.kernels.spectra import covariances
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, ArrayConfig

_WINDOW_S, _HOPS = 0.004, 12  # the windows do not overlap, so each is a fresh sample
_MIN_BAND_HZ = 1000.0
_OCTAVES = 2  # of the band in use, to compare with: rumble below them hides no beacon
_MIN_DIRECTED = 0.5  # of the power in the strongest bin
_MIN_RATIO = 3.0  # a voice has far less above 7 kHz than below


class AboveBand:
    def __init__(self, array: ArrayConfig, sample_rate: int) -> None:
        self._channels, self._stft = list(array.channels), None
        if array.estimator.name == DEFAULT_ESTIMATOR:
            self._max_hz = plugins.resolve("estimator", array.estimator)[1].max_hz
            if sample_rate / 2 > self._max_hz + _MIN_BAND_HZ:
                band = self._max_hz / 2**_OCTAVES, sample_rate / 2
                self._stft = Stft(sample_rate, len(self._channels), _WINDOW_S, _HOPS, band)
                self._directed, self._total = np.zeros((2, len(self._stft.frequencies)))

    def add(self, samples: NDArray) -> None:
        if self._stft is None or not len(steps := self._stft.push(samples[:, self._channels])[1]):
            return
        count = len(self._channels)
        packed = np.nan_to_num(
            covariances(steps.reshape(-1, *steps.shape[2:]), _HOPS, 1).astype(float), posinf=0, neginf=0
        )
        own = packed[..., :: count + 1]
        squares = np.square(own).sum(2)
        # Between the channels, less what independent hiss gives by chance.
        cross = np.square(packed).sum(2) - squares - 2 * (own.sum(2) ** 2 - squares) / _HOPS
        self._directed += np.sqrt(np.maximum(cross, 0) / (count * (count - 1))).sum(1)
        self._total += own.mean(2).sum(1)

    def finding(self) -> Finding | None:
        if self._stft is None:
            return None
        frequencies = self._stft.frequencies
        above = self._directed * (frequencies > self._max_hz)
        peak = above.argmax()
        if above[peak] <= _MIN_DIRECTED * self._total[peak] + TINY:
            return None
        if above.sum() < _MIN_RATIO * (self._directed - above).sum():
            return None
        low, high = frequencies[above > above[peak] / 10][[0, -1]]
        enough = min(math.ceil(high / 500 + 1) * 500, math.ceil(frequencies[-1] / 500) * 500)
        return Finding(
            f"strong directed sound at {low / 1000:.1f} to {high / 1000:.1f} kHz lies above `max_hz`, which"
            f" is {self._max_hz:.0f}, and so is not heard. To track it, write"
            f" `estimator: {{max_hz: {enough}}}`."
        )
