"""Votes from onsets: where the power jumps above the recent past, the direct sound has only just arrived.

A patch is one short window and one band. Its bins are weighted by how far they jump, and matched
together, so that reflections, whose phase turns with frequency, tend to cancel.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.noise import Noise
from doa_tracking.estimators.direct_path.search import Peaks, Search, packed_outer
from doa_tracking.estimators.stft import TINY, power
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import STEP_S, Ambiguity

BAND_BINS = 8
FLOOR = 1.25
"""Steady noise mostly stays below this, in units of its mean power."""
_HOLD_S, _SLOW_HOLD_S = 0.02, 0.15
_JUMP = 0.7
_MIN_WEIGHT = 0.2
_MIN_EXCESS = 0.08  # steady noise stays below this; its own ripple is no onset
_PULL = 2.0  # reverberation counts for more than its power, since it pulls where noise only scatters
_ALIASING_HZ_M = 200.0  # frequency times aperture: from a little over half a wavelength across the array
_OTHER_PEAK = np.radians(35)
_MAP_MEMORY = 0.95  # per step
_REFLECTED = 0.3  # of a window's own power, beside the sound held from before


@dataclass(frozen=True, eq=False)
class OnsetVotes:
    steps: NDArray
    """Which of the given steps each vote belongs to."""
    directions: NDArray
    cues: NDArray
    """(votes, cues): what `reliability` judges a vote by. None of them depends on the input's gain."""


@dataclass(frozen=True, eq=False)
class Sound:
    """Some steps of it. Powers are in units of the steady noise."""

    spectra: NDArray
    """(bins, windows, channels), after `Noise.whitener`."""
    power: NDArray
    """(windows, bins)."""
    step_power: NDArray
    floor: NDArray
    """(steps, bins): what lasts, and so is no onset."""
    leakage: NDArray
    """(steps, bins): as much as the robot's own sound can account for."""
    excess: NDArray
    """(steps,)."""


class Onsets:
    def __init__(self, microphones: Microphones, frequencies: NDArray, hops: int, grid: NDArray) -> None:
        self._hops = hops
        self._frequencies = frequencies.astype(np.float32)
        self._axis = microphones.axis.astype(np.float32)
        shape = [microphones.ambiguity is Ambiguity.MIRROR, microphones.ambiguity is Ambiguity.CONE]
        kind = [microphones.patterns[:, 1:].any(), microphones.body is not None]
        sizes = np.log([len(microphones), microphones.aperture + 0.02])
        self._array_cues = np.array([*shape, *kind, *sizes], np.float32)[:, None]
        self._aliasing = frequencies * microphones.aperture > _ALIASING_HZ_M
        self._remembered = np.zeros(len(grid), np.float32)
        self._grid = grid
        self._held: NDArray | None = None
        self._last, self._last_step, self._slow = np.zeros((3, len(frequencies)), np.float32)

    def rescale(self, factors: NDArray) -> None:
        """The unit of power has changed, so that the same sound measures this much more in each bin."""
        shift = np.log(factors)
        self._last, self._last_step, self._slow = (
            self._last + shift,
            self._last_step + shift,
            self._slow + shift,
        )
        self._held = None if self._held is None else self._held + shift

    def votes(self, sound: Sound, search: Search, noise: Noise, size: float, most: int) -> OnsetVotes:
        """Up to `most` votes per step. An array whose `size` was off may be off in other ways."""
        if search.grid is not self._grid:  # the array has a new size
            self._grid, self._remembered = (
                search.grid,
                self._remembered[(search.grid @ self._grid.T).argmax(1)],
            )
        level, step_level = np.log(sound.power), np.log(sound.step_power)
        start = level[: self._hops].max(0) if self._held is None else self._held
        holds = hold(start, level, STEP_S / self._hops / _HOLD_S)
        slow = hold(self._slow, step_level, STEP_S / _SLOW_HOLD_S)
        before, step_before = np.vstack([self._last, level]), np.vstack([self._last_step, step_level])
        self._held, self._slow, self._last, self._last_step = holds[-1], slow[-1], level[-1], step_level[-1]
        held, floor = np.exp(holds[:-1]), np.repeat(sound.floor + sound.leakage, self._hops, axis=0)
        jump = sound.power / (held + floor)
        weight = (np.maximum(1 - _JUMP / jump, 0) * (sound.power > floor)) ** 2
        patches = weight.reshape(len(weight), -1, BAND_BINS) @ np.ones(BAND_BINS, np.float32)
        band, window = self._choose(patches, sound.excess, most)
        if not len(band):
            self._remembered = self._remembered * np.float32(_MAP_MEMORY ** len(sound.excess))
            return OnsetVotes(band, np.zeros((0, 3), np.float32), np.zeros((0, 0), np.float32))

        windows, bins = window[:, None], band[:, None] * BAND_BINS + np.arange(BAND_BINS)
        steps, total, chosen = window // self._hops, patches[window, band], sound.power[windows, bins]
        share = weight[windows, bins] / total[:, None]
        diffuse = _PULL * np.maximum(held[windows, bins] + _REFLECTED * chosen - FLOOR, 0)
        maps, reach = _match(sound.spectra[bins, windows], share, diffuse, bins, search, noise)
        # A high band aliases. The step's other patches settle which of its peaks is the real one, and
        # where there are only high ones, as in a hiss between vowels, the steps before do.
        means = _step_means(maps, steps, total, len(sound.excess))
        past = self._remember(means)
        scores = maps + means[steps]
        cells = scores.argmax(1)
        high = np.searchsorted(band, np.searchsorted(self._aliasing[BAND_BINS // 2 :: BAND_BINS], True))
        recalled = (scores[high:] + past[steps[high:]]).argmax(1)
        # Only another peak counts. Within one, the past would just hold a moving source back.
        apart = (search.grid[recalled] * search.grid[cells[high:]]).sum(1) < np.cos(_OTHER_PEAK)
        cells[high:][apart] = recalled[apart]
        peaks = search.peaks(maps, cells)

        own, at = level[windows, bins], (steps[:, None], bins)
        rises = own - np.array([before[windows, bins], step_before[at], step_level[at], slow[at]])
        over = np.log(
            [jump[windows, bins], chosen / floor[windows, bins], sound.floor[at], 1 + sound.leakage[at]]
        )
        spread = np.log(
            [total, sound.excess[steps], (share * share).sum(1), (share * self._frequencies[bins]).sum(1)]
        )
        cues = [
            np.clip((np.concatenate([rises, over]) * share).sum(-1), -4, 10),
            spread,
            _spectrum_cues(level[window], step_level, steps, (own * share).sum(1)),
            self._fit_cues(peaks, maps, means, steps, reach),
            [
                maps[np.arange(len(maps)), past.argmax(1)[steps]],
                past.max(1)[steps] - past[steps, peaks.cells],
            ],
            [patches.mean(1)[window], np.full(len(window), abs(np.log(size)))],
            np.repeat(self._array_cues, len(window), axis=1),
        ]
        return OnsetVotes(steps, peaks.directions, np.concatenate(cues, dtype=np.float32).T)

    def _remember(self, means: NDArray) -> NDArray:
        """Before each step, the fading mean of the steps' maps."""
        past = np.empty((len(means) + 1, means.shape[1]), np.float32)
        past[0] = self._remembered
        past[1:] = (1 - _MAP_MEMORY) * means
        for before, row in pairwise(past):
            row += _MAP_MEMORY * before
        self._remembered = past[-1]
        return past[:-1]

    def _fit_cues(
        self, peaks: Peaks, maps: NDArray, means: NDArray, steps: NDArray, reach: NDArray
    ) -> list[NDArray]:
        at_peak = reach[np.arange(len(maps)), peaks.cells] * (reach.shape[1] / reach.sum(1))
        return [
            *np.log([np.maximum(1 - peaks.fit, 0.003), *peaks.sharpness.T, at_peak]),
            np.sqrt(np.maximum(maps.max(1) - peaks.fit, 0)),
            means[steps, peaks.cells],
            means.max(1)[steps],
            means.mean(1)[steps],
            np.abs(peaks.directions @ self._axis),
        ]

    def _choose(self, patches: NDArray, excess: NDArray, most: int) -> tuple[NDArray, NDArray]:
        """The bands and windows of each step's heaviest patches, ordered by band."""
        per_step = patches.reshape(len(patches) // self._hops, -1)
        rank = max(per_step.shape[1] - most, 0)
        least = np.maximum(np.partition(per_step, rank, axis=1)[:, rank], _MIN_WEIGHT)
        least[excess < _MIN_EXCESS] = np.inf
        band, window = np.nonzero(np.repeat(least, self._hops) <= patches.T)
        return band, window


def hold(start: NDArray, level: NDArray, decay: float) -> NDArray:
    """Before each row and after the last, the log of a decaying peak hold: a running maximum, tilted."""
    tilt = np.arange(len(level) + 1)[:, None] * decay
    return (np.maximum.accumulate(np.vstack([start, level]) + tilt) - tilt).astype(np.float32)


def _spectrum_cues(windows: NDArray, step_level: NDArray, steps: NDArray, own: NDArray) -> NDArray:
    """A tone stands far above the other bins, and its skirts far below it."""
    windows, step_level = np.maximum(windows, 0), np.maximum(step_level, 0)
    top, mean = windows.max(1), windows.mean(1)
    return np.minimum([top - own, top - mean, mean, (step_level.max(1) - step_level.mean(1))[steps]], 12)


def _match(
    spectra: NDArray, share: NDArray, diffuse: NDArray, bins: NDArray, search: Search, noise: Noise
) -> tuple[NDArray, NDArray]:
    """Per patch and direction: the share of the power that a plane wave explains, after whitening against
    the steady noise plus so much `diffuse` sound; and how much of that wave the whitening leaves."""
    # How far each mode counts. Loud sound is disturbed by its own reverberation, which fills all alike.
    counts = 1 / (noise.powers[bins] + (diffuse / noise.weights.sum(1)[bins])[..., None])
    counts /= counts[..., :1]
    in_modes = spectra / np.sqrt(noise.weights)[bins]
    scale = np.sqrt(share / ((counts * power(in_modes)).sum(-1) + TINY))
    filtered = np.einsum("nbmk,nbk->nbm", noise.modes[bins], in_modes * (counts * scale[..., None]))
    covariances = packed_outer(filtered).reshape(len(bins), -1)
    weights = (counts * share[..., None]).reshape(len(bins), -1)
    maps, reach = np.empty((2, len(bins), search.table.shape[-1]), np.float32)
    edges = np.searchsorted(bins[:, 0], np.arange(0, len(search.table) + 1, BAND_BINS)).tolist()
    tables, reaches = (
        each.reshape(len(edges) - 1, -1, maps.shape[1]) for each in (search.table, noise.reach)
    )
    for table, modes, start, stop in zip(tables, reaches, edges, edges[1:], strict=False):
        if stop > start:
            np.matmul(covariances[start:stop], table, out=maps[start:stop])
            np.matmul(weights[start:stop], modes, out=reach[start:stop])
    reach += 1e-3
    maps /= reach
    return maps, reach


def _step_means(maps: NDArray, steps: NDArray, weights: NDArray, count: int) -> NDArray:
    """For each step, the weighted mean of its rows of `maps`."""
    members = (steps == np.arange(count)[:, None]) * weights
    return (members / (members.sum(1, keepdims=True) + 1e-9)) @ maps
