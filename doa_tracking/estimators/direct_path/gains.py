"""The channels' gains, from reverberation: a diffuse field is equally loud in all of them."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.microphones import Microphones

_MIN_SNR = 6.0
_FALL, _FADED, _FADE_STEPS = 0.7, 0.25, 3  # a tail: of the step before, and of the loudest of the last few
_MIN_DIFFUSENESS = 0.55
_MEMORY_CELLS, _HALF_CELLS = 400, 5  # per bin: how many it remembers, and how many give it half a say
_MIN_BINS = 8
_UNEVEN_DB = 0.1  # no room is quite diffuse; twice this for capsules that face different ways
_MIN_CHANGE_DB, _MAX_DB = 0.2, 6.0


def _tails(snr: NDArray, diffuseness: NDArray) -> NDArray:
    """(bins, steps): where reverberation dies away. The `snr` begins with the steps before."""
    now, earlier = snr[:, _FADE_STEPS:], [snr[:, k : k - _FADE_STEPS] for k in range(_FADE_STEPS)]
    limit = np.minimum(_FALL * earlier[-1], _FADED * reduce(np.maximum, earlier))
    return (now > _MIN_SNR) & (now < limit) & (diffuseness > _MIN_DIFFUSENESS)


class GainLearner:
    def __init__(self, microphones: Microphones, bins: int) -> None:
        self.gains = np.ones(len(microphones))
        """What to multiply each channel by."""
        # Ambisonic channels are computed, and a room's reverberation does differ between its axes.
        self.enabled = bool(microphones.patterns[:, 0].all())
        self._uneven = _UNEVEN_DB * (2 if microphones.body or microphones.patterns[:, 1:].any() else 1)
        self._sums, self._cells = np.zeros((bins, len(microphones))), np.zeros(bins)
        self._before = np.zeros((bins, _FADE_STEPS), np.float32)

    def update(self, levels: Callable[[], NDArray], snr: NDArray, diffuseness: NDArray) -> bool:
        """Whether the gains have changed, after some steps.

        `levels` gives (bins, steps, channels): the recorded power over that of a diffuse field. `snr` is
        (bins, steps), and `diffuseness` (steps,).
        """
        history = np.hstack([self._before, snr])
        self._before = history[:, -_FADE_STEPS:]
        tails = _tails(history, diffuseness)
        if not tails.any():
            return False
        counts = tails.sum(1)
        kept = np.exp(-counts / _MEMORY_CELLS)
        self._cells = kept * self._cells + counts
        self._sums = (
            kept[:, None] * self._sums + (tails[:, None].astype(np.float32) @ np.log10(levels()))[:, 0] * 10
        )
        decibels = self._corrections()
        if np.abs(decibels - 20 * np.log10(self.gains)).max() < _MIN_CHANGE_DB:
            return False
        self.gains = 10 ** (decibels / 20)
        return True

    def _corrections(self) -> NDArray:
        """The mean over the bins, shrunk as far as their disagreement could have caused it."""
        weights = self._cells / (self._cells + _HALF_CELLS)
        weights /= weights.sum()
        if weights @ weights > 1 / _MIN_BINS:
            return 20 * np.log10(self.gains)
        per_bin = self._sums / np.maximum(self._cells, 1e-9)[:, None]
        per_bin -= per_bin.mean(1, keepdims=True)
        mean = weights @ per_bin
        variance = 2 * weights**2 @ np.square(per_bin - mean).mean(1) + self._uneven**2
        return np.clip(-mean * max(1 - variance / (np.square(mean).mean() + 1e-12), 0), -_MAX_DB, _MAX_DB)
