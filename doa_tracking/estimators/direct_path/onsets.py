"""Votes from onsets: where the power jumps above the recent past, the direct sound has only just arrived.

A patch is one short window and one band. Its bins are weighted by how far they jump, and matched
together, so that reflections, whose phase turns with frequency, tend to cancel.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.estimators.direct_path.search import Search, packed_outer
from doa_tracking.geometry import Array
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import STEP_S, Ambiguity

BAND_BINS = 8
_HOLD_S = 0.02
_JUMP = 0.7
_LEAST_WEIGHT = 0.25
_LEAST_EXCESS = 0.08  # steady noise stays below this; its own ripple is no onset


@dataclass(frozen=True, eq=False)
class OnsetVotes:
    steps: Array
    """Which of the given steps each vote belongs to."""
    directions: Array
    cues: Array
    """(votes, cues): what `reliability` judges a vote by. None of them depends on the input's gain."""


class Onsets:
    def __init__(self, search: Search, microphones: Microphones, frequencies: Array, hops: int) -> None:
        self._search, self._hops = search, hops
        self._frequencies = frequencies.astype(np.float32)
        self._bands = search.table.reshape(len(frequencies) // BAND_BINS, -1, search.table.shape[-1])
        self._axis = microphones.axis.astype(np.float32)
        shape = [microphones.ambiguity is Ambiguity.MIRROR, microphones.ambiguity is Ambiguity.CONE]
        self._array_cues = np.array([*shape, np.log(len(microphones))], np.float32)[:, None]
        self._held: Array | None = None
        self._last = np.zeros(len(frequencies), np.float32)

    def votes(self, spectra: Array, power: Array, floor: Array, excess: Array, most: int) -> OnsetVotes:
        """Up to `most` votes per step. `spectra` is whitened and shaped (bins, windows, channels),
        its `power` (windows, bins), `floor` (steps, bins), and the `excess` over it (steps,)."""
        level = np.log(power)
        floor = np.repeat(floor, self._hops, axis=0)
        before = np.vstack([self._last, level[:-1]])
        self._last = level[-1]
        jump = power / (np.exp(self._hold(level)) + floor)
        weight = np.maximum(1 - _JUMP / jump, 0) ** 2
        patches = weight.reshape(len(weight), -1, BAND_BINS).sum(-1)
        band, window = self._choose(patches, excess, most)

        windows, bins = window[:, None], band[:, None] * BAND_BINS + np.arange(BAND_BINS)
        total, chosen = patches[window, band], power[windows, bins]
        share = weight[windows, bins] / total[:, None]
        covariances = packed_outer(spectra[bins, windows] * np.sqrt(share / chosen)[..., None])
        maps, steps = self._match(covariances, band), window // self._hops
        # A high band aliases. The step's other patches settle which of its peaks is the real one.
        peaks = self._search.peaks(maps, _step_means(maps, steps, total))

        logs = np.log([jump[windows, bins], chosen / floor[windows, bins], chosen])
        logs[2] -= before[windows, bins]
        frequencies = (share * self._frequencies[bins]).sum(1)
        ratios = [
            total,
            excess[steps],
            (share * share).sum(1),
            np.maximum(1 - peaks.fit, 0.003),
            frequencies,
            *peaks.sharpness.T,
        ]
        cues = [
            np.clip((logs * share).sum(-1), -1, 8),
            np.log(ratios),
            [patches.mean(1)[window], np.abs(peaks.directions @ self._axis)],
            np.repeat(self._array_cues, len(window), axis=1),
        ]
        return OnsetVotes(steps, peaks.directions, np.concatenate(cues).T)

    def _hold(self, level: Array) -> Array:
        """Before each window, the log of a peak hold that decays: a running maximum on a tilted axis."""
        tilt = np.arange(len(level) + 1)[:, None] * (STEP_S / self._hops / _HOLD_S)
        start = level[: self._hops].max(0) if self._held is None else self._held
        held = np.maximum.accumulate(np.vstack([start, level]) + tilt) - tilt
        self._held = held[-1]
        return held[:-1].astype(np.float32)

    def _choose(self, patches: Array, excess: Array, most: int) -> tuple[Array, Array]:
        """The bands and windows of each step's heaviest patches, ordered by band."""
        per_step = patches.reshape(len(patches) // self._hops, -1)
        rank = max(per_step.shape[1] - most, 0)
        least = np.maximum(np.partition(per_step, rank, axis=1)[:, rank], _LEAST_WEIGHT)
        least[excess < _LEAST_EXCESS] = np.inf
        band, window = np.nonzero(np.repeat(least, self._hops) <= patches.T)
        return band, window

    def _match(self, covariances: Array, band: Array) -> Array:
        covariances = covariances.reshape(len(band), self._bands.shape[1])
        maps = np.empty((len(band), self._bands.shape[2]), np.float32)
        edges = np.searchsorted(band, np.arange(len(self._bands) + 1)).tolist()
        for table, start, stop in zip(self._bands, edges, edges[1:], strict=False):
            if stop > start:
                np.matmul(covariances[start:stop], table, out=maps[start:stop])
        return maps


def _step_means(maps: Array, steps: Array, weights: Array) -> Array:
    """For each row of `maps`, the weighted mean of its step's rows."""
    members = (steps == np.arange(steps.max(initial=0) + 1)[:, None]) * weights
    return ((members / (members.sum(1, keepdims=True) + 1e-9)) @ maps)[steps]
