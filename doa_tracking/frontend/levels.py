"""Evening out close microphones that differ in gain. One that is 10 dB off would mislead the estimator."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

_MEMORY_CELLS = 200
_MIN_CELLS = 3
IGNORED_DB, _MENDED_DB = 4.0, 5.5  # a room, a housing or a near fan make smaller differences


class LevelMatcher:
    def __init__(self, count: int) -> None:
        self._sums: NDArray = np.zeros((2, 1, count))
        self._cells: NDArray = np.zeros(count, int)
        self.even = True
        """Whether no channel has been off so far. Cells in which none is off cannot change that."""

    def factors(self, levels: NDArray, reference: NDArray, shared: NDArray) -> NDArray | None:
        """What to multiply each cell and microphone by; None if that is 1 throughout.

        `levels` and each cell's `reference` are in dB. A channel counts only where it `shared` the
        others' sound, and the more the louder that is, as hiss says nothing of the gain.
        """
        growth = np.exp(np.arange(1, len(levels) + 1) / _MEMORY_CELLS)[:, None]
        weights = shared * 10 ** (reference / 20)
        terms = np.array([weights * (levels - reference), weights])
        sums = (self._sums + np.cumsum(terms * growth, axis=1)) / growth
        cells = self._cells + np.cumsum(shared, axis=0)
        self._sums, self._cells = sums[:, -1:], cells[-1]
        total, weight = sums
        mean = total / np.maximum(weight, 1e-300)
        self.even = bool(np.abs(mean[-1]).max() <= IGNORED_DB)
        mean[cells < _MIN_CELLS] = 0.0
        return evening(mean) if np.abs(mean).max() > IGNORED_DB else None


def evening(excess_db: NDArray) -> NDArray:
    """The factors for channels that are this much louder than the others."""
    share = np.interp(np.abs(excess_db), (IGNORED_DB, _MENDED_DB), (0.0, 1.0))
    return 10 ** (-excess_db * share / 20)
