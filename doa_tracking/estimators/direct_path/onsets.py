"""Votes from onsets: where the power jumps above the recent past, the direct sound has only just arrived.

A patch is one short window and one band. Its bins are weighted by how far they jump, and matched
together, so that reflections, whose phase turns with frequency, tend to cancel.
"""

from __future__ import annotations

import math
from functools import lru_cache
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.noise import Noise
from doa_tracking.estimators.direct_path.reliability import Proposals, array_cues, usual_sigmas
from doa_tracking.estimators.direct_path.search import Peaks, Search
from doa_tracking.kernels.matching import group_means, patch_means, row_readings, whitened_outers
from doa_tracking.kernels.spectra import fading_means, jump_weights, peak_hold
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S

FLOOR = 1.25
"""Steady noise mostly stays below this, in units of its mean power."""
HOLD_S, _SLOW_HOLD_S = 0.02, 0.15
JUMP = 0.7
_MIN_WEIGHT = 0.2
_MIN_EXCESS = 0.08  # steady noise stays below this; its own ripple is no onset
_PULL = 2.0  # reverberation counts for more than its power, since it pulls where noise only scatters
MAP_MEMORY = 0.95  # per step
_ALIAS_MEMORY = 0.85  # with a longer past, an alias would stay where a source has been
_REFLECTED = 0.3  # of a window's own power, beside the sound held from before


class Sound(NamedTuple):
    """Some steps of it. Powers are in units of the steady noise."""

    spectra: NDArray
    """(windows, channels, bins), after `Noise.whitener`."""
    power: NDArray
    """(windows, bins)."""
    step_power: NDArray
    floor: NDArray
    """(steps, bins): what lasts, and so is no onset."""
    leakage: NDArray
    """(steps, bins): as much as the robot's own sound can account for."""
    excess: NDArray
    """(steps,)."""
    diffuseness: NDArray


class Rises(NamedTuple):
    """How the sound stands against its recent past. Levels are logarithms, with a first row from before."""

    level: NDArray
    """(1 + windows, bins)."""
    step_level: NDArray
    slow: NDArray
    """(1 + steps, bins): a slow peak hold of the steps' levels."""
    held: NDArray
    """(windows, bins): the power of a fast one, before each window."""


class Patches(NamedTuple):
    """Each step's heaviest, ordered by band."""

    bands: NDArray
    windows: NDArray
    steps: NDArray
    weights: NDArray
    shares: NDArray
    """(patches, BAND_BINS): each bin's part of the weight."""
    breadth: NDArray
    """The mean weight of all the bands in its window."""


class Onsets:
    def __init__(self, setup: ArraySetup, frequencies: NDArray, hops: int, grid: NDArray) -> None:
        self._hops, self._frequencies = hops, frequencies.astype(np.float32)
        self._axis, self._ambiguity = setup.microphones.axis.astype(np.float32), setup.microphones.ambiguity
        self._array_cues = array_cues(setup)
        self._remembered, self._recent = np.zeros((2, len(grid)), np.float32)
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

    def proposals(
        self, sound: Sound, first: int, search: Search, noise: Noise, size: float, most: int
    ) -> Proposals | None:
        """Up to `most` per step, from the step `first` on. An array whose `size` was off may be off in other
        ways."""
        if search.grid is not self._grid:  # the array has a new size
            nearest, self._grid = (search.grid @ self._grid.T).argmax(1), search.grid
            self._remembered, self._recent = self._remembered[nearest], self._recent[nearest]
        rises = self._rises(sound)
        patches = _heaviest(sound, rises.held, most) if max(sound.excess.tolist()) >= _MIN_EXCESS else None
        if patches is None:
            self._remembered = self._remembered * np.float32(MAP_MEMORY ** len(sound.excess))
            self._recent = self._recent * np.float32(_ALIAS_MEMORY ** len(sound.excess))
            return None
        maps, reach = _match(*_whitened(sound, rises.held, patches, noise), patches.bands, search, noise)
        means = group_means(maps, patches.steps, patches.weights, len(sound.excess))
        past = fading_means(self._remembered, means, MAP_MEMORY)
        recent = fading_means(self._recent, means, _ALIAS_MEMORY)
        self._remembered, self._recent = past[-1], recent[-1]
        lobes = search.lobes[BAND_BINS // 2 :: BAND_BINS][patches.bands]
        cells, rivals = _settle(maps, means, recent, patches.steps, lobes, search)
        peaks = search.peaks(maps, cells)
        cosines = peaks.directions.dot(self._axis)
        cues = [
            *_sound_cues(sound, rises, patches, self._frequencies),
            *_map_cues(peaks, maps, reach, means, past[:-1], patches),
            *(rivals, np.abs(cosines), lobes),
            _repeated((abs(math.log(size)), *self._array_cues), len(cells)),
        ]
        table = np.concatenate(cues, axis=None, dtype=np.float32).reshape(-1, len(cells)).T
        sigmas = usual_sigmas(cosines, self._ambiguity)
        return Proposals("onset", first + patches.steps, peaks.directions, table, sigmas)

    def _rises(self, sound: Sound) -> Rises:
        level, step_level = np.log(sound.power), np.log(sound.step_power)
        start = level[: self._hops].max(0) if self._held is None else self._held
        holds = peak_hold(start, level, STEP_S / self._hops / HOLD_S)
        slow = peak_hold(self._slow, step_level, STEP_S / _SLOW_HOLD_S)
        before, step_before = _after(self._last, level), _after(self._last_step, step_level)
        self._held, self._slow, self._last, self._last_step = holds[-1], slow[-1], level[-1], step_level[-1]
        return Rises(before, step_before, slow, np.exp(holds[:-1]))


def _settle(
    maps: NDArray, means: NDArray, past: NDArray, steps: NDArray, lobes: NDArray, search: Search
) -> tuple[NDArray, NDArray]:
    """Each patch's grid direction, and how near the best other peak comes: by itself, and with the rest.

    A high band aliases. The step's other patches, through its `means`, settle which of its peaks is the
    real one. Where there are only high ones, as in a bird's note, the `past` does.
    """
    both = np.array([maps, means.take(steps, 0)])
    scores = both[1]
    scores += maps
    cells = scores.argmax(1)
    scores += past.take(steps, 0)
    recalled = scores.argmax(1)
    # Only another peak counts. Within one, the past would just hold a moving source back.
    cosines = np.einsum("nc,nc->n", search.grid.take(recalled, 0), search.grid.take(cells, 0))
    cells = np.where(cosines < lobes, recalled, cells)
    return cells, search.rivals(both, cells, lobes)


@lru_cache(maxsize=128)
def _repeated(row: tuple[float, ...], count: int) -> NDArray:
    return np.broadcast_to(np.array(row, np.float32)[:, None], (len(row), count))


def _after(first: NDArray, rows: NDArray) -> NDArray:
    return np.concatenate([first[None], rows])


def _heaviest(sound: Sound, held: NDArray, most: int) -> Patches | None:
    hops = len(held) // len(sound.excess)
    weight = jump_weights(sound.power, held, sound.floor + sound.leakage, JUMP)
    weight = weight.reshape(len(weight), -1, BAND_BINS)
    patches = np.einsum("wbn->wb", weight)
    per_step = patches.reshape(len(sound.excess), -1).copy()
    rank = max(per_step.shape[1] - most, 0)
    per_step.partition(rank)
    least = np.maximum(per_step[:, rank], _MIN_WEIGHT)
    least[sound.excess < _MIN_EXCESS] = np.inf
    bands, windows = map(np.ascontiguousarray, (least.repeat(hops) <= patches.T).nonzero())
    if not len(bands):
        return None
    totals = patches[windows, bands]
    shares = weight[windows, bands] / totals[:, None]
    return Patches(
        bands, windows, windows // hops, totals, shares, patches.sum(1)[windows] / patches.shape[1]
    )


def _whitened(sound: Sound, held: NDArray, patches: Patches, noise: Noise) -> tuple[NDArray, NDArray]:
    """Each patch's packed covariances, after whitening against the steady noise plus its reverberation;
    and how far each of its bins' modes counts in them."""
    # Loud sound is disturbed by its own reverberation, which fills all modes alike.
    diffuse = _PULL * np.maximum(held + _REFLECTED * sound.power - FLOOR, 0) / noise.total_weights
    loading = diffuse.reshape(len(diffuse), -1, BAND_BINS)[patches.windows, patches.bands]
    places = np.array([patches.windows, patches.bands * BAND_BINS])
    in_modes = sound.spectra * noise.unweighting
    return whitened_outers(in_modes, noise.modes, noise.powers, places, loading, patches.shares)


def _match(
    covariances: NDArray, weights: NDArray, bands: NDArray, search: Search, noise: Noise
) -> tuple[NDArray, NDArray]:
    """Per patch and direction: the share of the power that a plane wave explains, and how much of that
    wave the whitening leaves."""
    maps, reach = search.maps(covariances, bands, search.table), search.maps(weights, bands, noise.reach)
    reach += 1e-3
    maps /= reach
    return maps, reach


def _sound_cues(sound: Sound, rises: Rises, patches: Patches, frequencies: NDArray) -> list[NDArray]:
    """How far each patch rises and stands out, and how its weight and its window's power spread."""
    steps, shares, firsts = patches.steps, patches.shares, patches.bands * BAND_BINS
    level, step_level, floor = rises.level[1:], rises.step_level[1:], sound.floor + sound.leakage
    masked = np.log(rises.held + floor.repeat(len(level) // len(floor), axis=0))
    own, last, masked = patch_means(
        np.array([level, rises.level[:-1], masked]), patches.windows, firsts, shares
    )
    lasting = np.log([floor, sound.floor, 1 + sound.leakage])
    by_step = np.array(
        [rises.step_level[:-1], step_level, rises.slow[:-1], *lasting, frequencies + 0 * floor]
    )
    by_step = patch_means(by_step, steps, firsts, shares)
    rise = own - np.concatenate([last[None], by_step[:3], masked[None], by_step[3:4]])
    spread = np.log([patches.weights, sound.excess[steps], np.einsum("nb,nb->n", shares, shares), by_step[6]])
    # A tone stands far above the other bins, and its skirts far below it.
    above = np.maximum(np.concatenate([level, step_level]), 0)
    readings = row_readings(above, np.array([patches.windows, len(level) + steps]), firsts)
    top, mean = readings[1], readings[2]
    peaked = top - mean
    others = [patches.breadth, sound.diffuseness[steps], np.log(np.bincount(steps, patches.weights)[steps])]
    return [rise, by_step[4:6], spread, top[0] - own, peaked[0], mean[0], peaked[1], *others]


def _map_cues(
    peaks: Peaks, maps: NDArray, reach: NDArray, means: NDArray, past: NDArray, patches: Patches
) -> list[NDArray]:
    """How well a plane wave fits each patch, its whole window, and the window before: a reflection comes
    after a window that pointed elsewhere. Then how the patch agrees with the `means` of its step and with
    their `past`, and how clear those are."""
    own, steps = np.arange(len(maps)), patches.steps
    slots = patches.windows + steps + 1  # with an empty one before each step
    windows = group_means(maps, slots, patches.weights, max(slots.tolist()) + 1)
    starts = list(accumulate(map(len, (maps, reach, means, past)), initial=0))
    rows = np.array([own, own, steps, steps, slots, slots]) + np.array([*starts, starts[-1] - 1])[:, None]
    readings = row_readings(np.concatenate([maps, reach, means, past, windows]), rows, peaks.cells)
    at_peak, top, mean = readings[0], readings[1], readings[2]
    context = top[2:4] + 1e-3
    return [
        np.log(
            [
                np.maximum(1 - peaks.fit, 0.003),
                peaks.sharpness[:, 0],
                peaks.sharpness[:, 1],
                at_peak[1] / mean[1],
            ]
        ),
        np.sqrt(top[0] - peaks.fit),
        *(readings[:2, 4], readings[:2, 5], top[2:4]),
        (top[2:4] - at_peak[2:4]) / (context - mean[2:4]),
        mean[2:4] / context,
        maps[own, past.argmax(1)[steps]],
    ]
