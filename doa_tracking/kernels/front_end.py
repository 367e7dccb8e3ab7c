"""Twins for `frontend/`: mending samples, and channel health. Signs of a fault go to the plain functions."""

from math import exp, log10, pow, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.frontend import channel_health as health
from doa_tracking.frontend import cleaning
from doa_tracking.frontend import levels as plain_levels
from doa_tracking.kernels.arrays import (
    DOUBLE,
    FLAG,
    INDEX,
    SINGLE,
    doubles,
    empty,
    flags,
    indices,
    singles,
    zeros,
)
from doa_tracking.kernels.c_types import (
    Bool,
    Doubles1,
    Doubles2,
    Doubles3,
    Flags1,
    Flags2,
    Flags3,
    Index,
    Indices1,
    Single,
    Singles1,
    Singles2,
    Singles3,
)
from doa_tracking.kernels.vectors import clipped

FAR_DB = cython.declare(cython.double, health._FAR_DB)
NEAR_DB = cython.declare(cython.double, health._NEAR_DB)
AUDIBLE_DB = cython.declare(cython.double, health._AUDIBLE_DB)
UNRELATED = cython.declare(cython.double, health._UNRELATED)
RELATED = cython.declare(cython.double, health._RELATED)
ALIKE = cython.declare(cython.double, health._ALIKE)
NO_POWER = cython.declare(cython.double, health._TINY)


@twin_of(cleaning.repair)
@cython.boundscheck(False)
def repair(cells: Any) -> Any:
    samples: Singles1 = singles(cells).ravel()
    largest: Single = cleaning._LARGEST
    broken: cython.int = 0
    for i in range(samples.shape[0]):
        broken |= not abs(samples[i]) <= largest
    return plain(cleaning.repair)(cells) if broken else zeros(cells.shape[:2], INDEX)


@twin_of(cleaning.clipping)
@cython.boundscheck(False)
def clipping(cells: Any) -> Any:
    samples: Singles3 = singles(cells)
    fewest: Index = cleaning._FLAT_PAIRS
    span: Single = 2 * cleaning._CLIP_LEVEL
    for m in range(samples.shape[0]):
        for k in range(samples.shape[1]):
            equal: cython.int = 0
            for i in range(1, samples.shape[2]):
                equal += samples[m, k, i] == samples[m, k, i - 1]
            if equal < fewest:
                continue
            low: Single = samples[m, k, 0]
            high: Single = samples[m, k, 0]
            flat: Index = 0
            for i in range(samples.shape[2]):
                low, high = min(low, samples[m, k, i]), max(high, samples[m, k, i])
            if high - low <= span:
                continue
            for i in range(1, samples.shape[2]):
                flat += samples[m, k, i] == samples[m, k, i - 1] and not low < samples[m, k, i] < high
            if flat >= fewest:
                return plain(cleaning.clipping)(cells)
    return zeros(cells.shape[:2], FLAG)


@twin_of(cleaning.OffsetRemover.remove)
@cython.boundscheck(False)
def remove_offsets(self: Any, cells: Any, means: Any) -> None:
    samples: Singles3 = cells
    centres: Singles2 = singles(means)
    offsets: Singles1 = np.array(means[:, 0] if self._offset is None else self._offset, SINGLE)
    memory: Single = cleaning._OFFSET_CELLS
    size: cython.int = samples.shape[2]
    assert offsets.shape[0] == centres.shape[0] == samples.shape[0] and centres.shape[1] == samples.shape[1]
    for m in range(samples.shape[0]):
        for k in range(samples.shape[1]):
            start, change = offsets[m], (centres[m, k] - offsets[m]) / memory
            slope = change / size
            for i in range(size):
                samples[m, k, i] -= start + slope * i
            offsets[m] += change
    self._offset = offsets.base


@twin_of(health.ChannelHealth._tests)
def channel_tests(self: Any, cells: Any, low: Any) -> Any:
    compact: Flags1 = flags(self._compact)
    count, close = compact.shape[0], np.count_nonzero(self._compact)
    if 0 < close < count:
        return plain(health.ChannelHealth._tests)(self, cells, low)
    levels: Doubles2 = cell_levels(singles(cells), doubles(self._diffuse_gains))
    excess: Doubles2 = empty((levels.shape[0], count), DOUBLE)
    good: Flags3 = zeros((levels.shape[0], 3, count), FLAG)
    accused: Bool = test_levels(levels, self._matcher is not None, excess, good)
    if close:
        accused |= test_resemblance(likenesses(doubles(low)), good)
    else:
        history = np.concatenate([self._levels, levels.base])
        accused |= test_rises(history, good)
        if self._encoder is not None:
            accused |= test_sharing(likenesses(doubles(low)), excess, self._overlapping, good)
    if accused:
        return plain(health.ChannelHealth._tests)(self, cells, low)
    if not close:
        self._levels = history[levels.shape[0] :]
    return zeros((levels.shape[0], 3, count), FLAG), good.base, excess.base


@cython.cfunc
@cython.boundscheck(False)
def cell_levels(cells: Singles3, gains: Doubles1) -> Any:
    assert gains.shape[0] == cells.shape[0]
    levels: Doubles2 = empty((cells.shape[1], cells.shape[0]), DOUBLE)
    for m in range(cells.shape[0]):
        for k in range(cells.shape[1]):
            total: Single = 0
            for i in range(cells.shape[2]):
                total += cells[m, k, i] * cells[m, k, i]
            levels[k, m] = 10 * log10(total / cells.shape[2] / gains[m] + NO_POWER)
    return levels.base


@cython.cfunc
def reference_of(values: Doubles2, k: Index) -> float:
    largest: float = max(values[k, 0], values[k, 1])
    second: float = min(values[k, 0], values[k, 1])
    for m in range(2, values.shape[1]):
        largest, second = max(largest, values[k, m]), max(second, min(largest, values[k, m]))
    return largest if values.shape[1] == 2 or second < 10 * log10(NO_POWER) + 50 else second


@cython.cfunc
def likenesses(low: Doubles3) -> Any:
    """(cells, channels): each one's highest correlation with another."""
    found: Doubles2 = zeros((low.shape[0], low.shape[1]), DOUBLE)
    norms: Doubles1 = empty(low.shape[1], DOUBLE)
    for k in range(low.shape[0]):
        for m in range(low.shape[1]):
            norms[m] = max(sqrt(low_product(low, k, m, m)), 1e-30)
            for n in range(m):
                likeness = abs(low_product(low, k, m, n)) / norms[m] / norms[n]
                found[k, m], found[k, n] = max(found[k, m], likeness), max(found[k, n], likeness)
    return found.base


@cython.cfunc
def low_product(low: Doubles3, k: Index, m: Index, n: Index) -> float:
    total: float = 0.0
    for i in range(low.shape[2]):
        total += low[k, m, i] * low[k, n, i]
    return total


# Each test notes its votes for the channels, and says whether it may have one against any.


@cython.cfunc
def test_levels(levels: Doubles2, matched: Bool, excess: Doubles2, good: Flags3) -> Bool:
    accused: Bool = False
    for k in range(levels.shape[0]):
        reference = reference_of(levels, k)
        for m in range(levels.shape[1]):
            excess[k, m] = levels[k, m] - reference
            apart = -excess[k, m] if matched else abs(excess[k, m])
            accused = accused or (apart > FAR_DB and max(levels[k, m], reference) > AUDIBLE_DB)
            good[k, 0, m] = apart < NEAR_DB and levels[k, m] > AUDIBLE_DB - NEAR_DB
    return accused


@cython.cfunc
def test_rises(history: Doubles2, good: Flags3) -> Bool:
    count, depth = good.shape[0], history.shape[0] - good.shape[0]
    rises: Doubles2 = zeros((count, history.shape[1]), DOUBLE)
    least: float = health._RISE_DB
    flat: float = health._FLAT_DB
    follows: float = health._FOLLOWS_DB
    accused: Bool = False
    for k in range(count):
        for m in range(history.shape[1]):
            for i in range(k, k + depth):
                rises[k, m] = max(rises[k, m], history[k + depth, m] - history[i, m])
        agreed: Bool = reference_of(rises, k) > least and reference_of(history, k + depth) > AUDIBLE_DB
        for m in range(history.shape[1]):
            accused = accused or (agreed and rises[k, m] < flat)
            good[k, 1, m] = agreed and rises[k, m] > follows
    return accused


@cython.cfunc
def test_resemblance(likeness: Doubles2, good: Flags3) -> Bool:
    accused: Bool = False
    for k in range(likeness.shape[0]):
        alike = count_above(likeness, k, ALIKE)
        for m in range(likeness.shape[1]):
            accused = accused or (alike > 0 and likeness[k, m] < UNRELATED)
            good[k, 2, m] = 2 * alike >= likeness.shape[1] and likeness[k, m] > RELATED
    return accused


@cython.cfunc
def test_sharing(likeness: Doubles2, excess: Doubles2, overlapping: Bool, good: Flags3) -> Bool:
    chance: float = health._CHANCE
    accused: Bool = False
    for k in range(likeness.shape[0]):
        agreed: Bool = count_above(likeness, k, RELATED) >= (likeness.shape[1] - 1 if overlapping else 2)
        for m in range(likeness.shape[1]):
            if overlapping:
                accused = accused or (agreed and excess[k, m] > -3 and likeness[k, m] < chance)
            else:
                accused = accused or (agreed and excess[k, m] > 6 and likeness[k, m] < UNRELATED)
            good[k, 2, m] = likeness[k, m] > RELATED or (agreed and excess[k, m] < 3 and not overlapping)
    return accused


@cython.cfunc
def count_above(values: Doubles2, k: Index, limit: float) -> Index:
    count: Index = 0
    for m in range(values.shape[1]):
        count += values[k, m] > limit
    return count


@twin_of(health.ChannelHealth._matching)
def level_matching(self: Any, cells: Any, low: Any, shared: Any) -> Any:
    band: Doubles3 = doubles(low)
    sharing: Flags2 = flags(shared)
    levels: Doubles2 = empty((band.shape[0], band.shape[1]), DOUBLE)
    references: Doubles2 = empty((band.shape[0], 1), DOUBLE)
    ignored: float = plain_levels.IGNORED_DB
    for k in range(band.shape[0]):
        for m in range(band.shape[1]):
            levels[k, m] = 10 * log10(low_product(band, k, m, m) + NO_POWER)
        references[k, 0] = reference_of(levels, k)
        least: float = levels[k, 0]
        most: float = levels[k, 0]
        heard: Bool = False
        for m in range(band.shape[1]):
            least, most, heard = min(least, levels[k, m]), max(most, levels[k, m]), heard or sharing[k, m] > 0
        if heard and most - least > ignored:
            return plain(health.ChannelHealth._matching)(self, cells, low, shared)
    return level_factors(self._matcher, levels.base, references.base, shared)


@twin_of(plain_levels.LevelMatcher.factors)
def level_factors(self: Any, levels: Any, reference: Any, shared: Any) -> Any:
    own: Doubles2 = doubles(levels)
    usual: Doubles2 = doubles(reference)
    sharing: Flags2 = flags(shared)
    sums: Doubles3 = self._sums.copy()
    cells: Indices1 = indices(self._cells).copy()
    factors: Doubles2 = empty((own.shape[0], own.shape[1]), DOUBLE)
    kept = exp(-1 / plain_levels._MEMORY_CELLS)
    fewest: Index = plain_levels._MIN_CELLS
    ignored: float = plain_levels.IGNORED_DB
    mended: float = plain_levels._MENDED_DB
    uneven: Bool = False
    for k in range(own.shape[0]):
        loudness = pow(10, usual[k, 0] / 20)
        for m in range(own.shape[1]):
            sums[0, 0, m] = kept * sums[0, 0, m] + sharing[k, m] * loudness * (own[k, m] - usual[k, 0])
            sums[1, 0, m] = kept * sums[1, 0, m] + sharing[k, m] * loudness
            cells[m] += sharing[k, m]
            mean = sums[0, 0, m] / max(sums[1, 0, m], 1e-300) if cells[m] >= fewest else 0
            uneven = uneven or abs(mean) > ignored
            factors[k, m] = pow(10, -mean * clipped((abs(mean) - ignored) / (mended - ignored), 0, 1) / 20)
    self._sums, self._cells = sums.base, cells.base
    return factors.base if uneven else None
