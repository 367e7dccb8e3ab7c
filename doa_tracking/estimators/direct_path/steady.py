"""A vote for sound that has no onsets, such as a running machine.

It is part of the noise floor, so its level cannot give it away. Its coherence between channels does.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from doa_tracking.estimators.direct_path.onsets import BAND_BINS
from doa_tracking.estimators.direct_path.search import Search
from doa_tracking.geometry import Array

_STEADY_STEPS = 6
_STEADY_RATIO = 3.0  # between a band's loudest and quietest step; a reverberant tail falls faster
_LEAST_BANDS = 0.5
_CONTRAST = (0.06, 0.10)  # the strength rises from 0 to its most across this range
_MOST_STRENGTH = 0.95
_ARC = 0.05


class Steady:
    def __init__(self, search: Search) -> None:
        self._search = search
        self._table = search.table.reshape(-1, search.table.shape[-1])
        self._past: Array | None = None

    def votes(self, covariances: Array, power: Array) -> tuple[Array, Array, Array, Array]:
        """Steps, directions, strengths and sigmas: at most one vote per step.

        `covariances` is packed, of unit trace and shaped (bins, steps, channels²); `power` is (steps, bins).
        """
        steady = self._steady_bands(power)
        steps = np.flatnonzero(steady.mean(1) >= _LEAST_BANDS)
        share = np.repeat(steady[steps], BAND_BINS, axis=1).astype(np.float32)
        chosen = covariances[:, steps] * (share / share.sum(1, keepdims=True)).T[..., None]
        undirected = self._search.undirected
        directed = chosen - chosen @ undirected.swapaxes(1, 2) @ undirected
        contrast = (self._flat(directed) @ self._table).max(1)
        strengths = _MOST_STRENGTH * np.minimum((contrast - _CONTRAST[0]) / (_CONTRAST[1] - _CONTRAST[0]), 1)
        heard = strengths > 0
        if not heard.any():
            return steps[:0], np.zeros((0, 3), np.float32), strengths[:0], np.zeros((0, 2), np.float32)
        peaks = self._search.peaks(self._flat(chosen[:, heard]) @ self._table)
        sigmas = np.clip(_ARC * np.array([0.6, 1.2], np.float32) / np.sqrt(peaks.sharpness), _ARC, 0.5)
        return steps[heard], peaks.directions, strengths[heard], sigmas

    def _flat(self, covariances: Array) -> Array:
        return covariances.swapaxes(0, 1).reshape(-1, len(self._table))

    def _steady_bands(self, power: Array) -> Array:
        levels = np.log(power).reshape(len(power), -1, BAND_BINS).mean(-1)
        if self._past is None:
            self._past = np.repeat(levels[:1], _STEADY_STEPS - 1, axis=0)
        levels = np.vstack([self._past, levels])
        self._past = levels[1 - _STEADY_STEPS :]
        return np.ptp(sliding_window_view(levels, _STEADY_STEPS, axis=0), axis=-1) < np.log(_STEADY_RATIO)
