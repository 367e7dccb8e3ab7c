"""The covariance of the reverberation: of the moments in which a bin has just fallen from a peak.

Whoever talks, and from wherever, that sound comes from all sides. Its coherence is then known (Cook et al.,
"Measurement of correlation coefficients in reverberant sound fields"), so it shows an array's own faults.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.stft import TINY

_SMOOTHED, _NEAREST, _FARTHEST = 3, 3, 19  # in windows
_FALL, _OVER_FLOOR = 5.0, 2.0  # in power


class Tails:
    def __init__(self, bins: int, count: int) -> None:
        self.covariance = np.zeros((bins, count, count), complex)
        self.windows = np.zeros(bins)
        """How many went into each bin. They count alike, however loud."""
        self.weights = np.zeros(bins)
        """The sum of their weights: how often the covariance holds that of one window of steady noise."""
        self._powers = np.zeros((bins, _FARTHEST + _SMOOTHED - 1))
        self._last = np.zeros((bins, count, 1), np.complex64)

    def add(self, spectra: NDArray, floor: NDArray) -> None:
        """`spectra` is shaped (bins, channels, windows), and `floor` is each bin's least power so far."""
        count = spectra.shape[2]
        powers = np.hstack([self._powers, (spectra.real**2 + spectra.imag**2).mean(1)])
        self._powers = powers[:, count:]
        smooth = (powers[:, :-2] + powers[:, 1:-1] + powers[:, 2:]) / _SMOOTHED
        # That mean is centred on the window before, so that the next onset is no part of a tail.
        delayed = np.concatenate([self._last, spectra[..., :-1]], axis=2)
        self._last, now = spectra[..., -1:], smooth[:, _FARTHEST:]
        peak = smooth[:, :count].copy()
        for first in range(1, _FARTHEST - _NEAREST + 1):
            np.maximum(peak, smooth[:, first : first + count], out=peak)
        chosen = (_FALL * now < peak) & (now > _OVER_FLOOR * floor[:, None])
        weights = chosen / (now + TINY)
        weighted = delayed * np.sqrt(weights).astype(np.float32)[:, None]
        self.weights += weights.sum(1)
        self.covariance += weighted @ weighted.conj().swapaxes(1, 2)
        self.windows += chosen.sum(1)
