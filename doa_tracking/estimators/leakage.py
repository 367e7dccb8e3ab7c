"""What is left of a known sound once most of it has been taken out.

No cancellation is complete, and directions do not depend on levels, so a faint rest is tracked like the
whole. Its power follows that of the known sound, by a ratio that is learnt here.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.stft import TINY

ECHO_BAND_HZ = 250.0
"""The width of the bands in which the front end tells an estimator of the echo that is left."""

_DECAY = 10 ** (-4 / 10)  # per step: the tail of a room with an RT60 of 0.75 s
_DISTORTION = 0.003  # of the mean over all bands, which a loudspeaker may spread into any
_PEAK_DECAY, _LOUD = 0.98, 0.03
_MEMORY, _MIN_COUNT = 40, 3
_QUANTILE = 0.4  # below the middle, since someone else may be talking
_MARGIN = 6.0


class Leakage:
    def __init__(self, bands: int) -> None:
        self._envelope, self._peak = np.zeros((2, bands))
        self._ratios = np.full((bands, _MEMORY), np.inf)
        self._counts = np.zeros(bands, int)

    def bound(self, known: NDArray, heard: NDArray) -> NDArray:
        """Per band, the most of one step's `heard` power that the `known` sound can account for."""
        known = known + _DISTORTION * known.mean()
        self._envelope = np.maximum(known, _DECAY * self._envelope)
        self._peak = np.maximum(known, _PEAK_DECAY * self._peak)
        telling = np.flatnonzero(known > np.maximum(self._envelope / 2, _LOUD * self._peak))
        self._ratios[telling, self._counts[telling] % _MEMORY] = heard[telling] / known[telling]
        self._counts[telling] += 1
        ranks = (_QUANTILE * np.minimum(self._counts, _MEMORY)).astype(int)
        ratios = np.sort(self._ratios, axis=1)[np.arange(len(ranks)), ranks]
        unknown = (self._envelope > TINY) * heard
        learnt = self._counts >= _MIN_COUNT
        return _MARGIN * np.where(learnt, np.where(learnt, ratios, 0) * self._envelope, unknown)
