"""Twins for `frontend/`: mending samples, and channel health. Signs of a fault go to the plain functions."""

from math import exp, log10, pow, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.frontend import channel_health as health
from doa_tracking.frontend import cleaning
from doa_tracking.frontend import levels as plain_levels
from doa_tracking.kernels.arrays import DOUBLE, FLAG, INDEX, SINGLE, doubles, empty, indices, singles, zeros
from doa_tracking.kernels.c_types import (
    Bool,
    Doubles1,
    Doubles2,
    Doubles3,
    Flags2,
    Index,
    Indices1,
    Single,
    Singles1,
    Singles2,
    Singles3,
)

LARGEST_SAMPLE = cython.declare(Single, cleaning._LARGEST)
CLIP_LEVEL = cython.declare(Single, cleaning._CLIP_LEVEL)
FLAT_PAIRS = cython.declare(cython.int, cleaning._FLAT_PAIRS)
FAR_DB = cython.declare(cython.double, health._FAR_DB)
AUDIBLE_DB = cython.declare(cython.double, health._AUDIBLE_DB)
UNRELATED = cython.declare(cython.double, health._UNRELATED)
RELATED = cython.declare(cython.double, health._RELATED)
ALIKE = cython.declare(cython.double, health._ALIKE)
IGNORED_DB = cython.declare(cython.double, plain_levels.IGNORED_DB)
NO_POWER = cython.declare(cython.double, health._TINY)


@twin_of(cleaning.prepare)
@cython.boundscheck(False)
def prepare(given: Any, gains: Any) -> Any:
    cells: Singles3 = np.array(given, SINGLE, order="C")
    factors: Singles1 = singles(gains)
    count, size = cells.shape[0] - 1, cells.shape[2]
    assert factors.shape[0] == count
    means: Singles2 = empty((count, cells.shape[1]), SINGLE)
    centred: Singles3 = empty((count, cells.shape[1], size), SINGLE)
    for m in range(count + 1):
        for k in range(cells.shape[1]):
            if is_broken(cells, m, k) or (m < count and may_clip(cells, m, k)):
                return plain(cleaning.prepare)(given, gains)
    for m in range(count):
        for k in range(cells.shape[1]):
            gain = factors[m]
            mean: Single = 0
            for i in range(size):
                cells[m, k, i] *= gain
                mean += cells[m, k, i]
            mean /= size
            means[m, k] = mean
            for i in range(size):
                centred[m, k, i] = cells[m, k, i] - mean
    return cells.base, means.base, centred.base, None, None


@cython.cfunc
@cython.boundscheck(False)
def is_broken(cells: Singles3, m: Index, k: Index) -> Bool:
    sound: cython.int = 0
    for i in range(cells.shape[2]):
        sound += abs(cells[m, k, i]) <= LARGEST_SAMPLE
    return sound < cells.shape[2]


@cython.cfunc
@cython.boundscheck(False)
def may_clip(cells: Singles3, m: Index, k: Index) -> Bool:
    """Whether enough equal neighbours lie at the extremes of a loud cell."""
    equal: cython.int = 0
    loud: cython.int = 0
    for i in range(1, cells.shape[2]):
        equal += cells[m, k, i] == cells[m, k, i - 1]
        loud += abs(cells[m, k, i] - cells[m, k, 0]) > CLIP_LEVEL
    if equal < FLAT_PAIRS or not loud:
        return False
    low: Single = cells[m, k, 0]
    high: Single = low
    for i in range(cells.shape[2]):
        low, high = min(low, cells[m, k, i]), max(high, cells[m, k, i])
    equal = 0
    for i in range(1, cells.shape[2]):
        equal += (cells[m, k, i] == cells[m, k, i - 1]) & ((cells[m, k, i] == low) | (cells[m, k, i] == high))
    return equal >= FLAT_PAIRS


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


@twin_of(health.ChannelHealth.judge)
def judge_channels(self: Any, cells: Any) -> Any:
    count: Index = len(cells)
    close: Index = self._compact.tobytes().count(1)
    if 0 < close < count or any(self._votes.tobytes()) or any(self._failed.tobytes()):
        return plain(health.ChannelHealth.judge)(self, cells)
    size = cells.shape[2]
    band = cells.reshape(-1, size).dot(health._low_band(size, self._rate))
    low: Singles3 = singles(band.reshape(count, cells.shape[1], -1))
    levels: Doubles2 = cell_levels(singles(cells), doubles(self._diffuse_gains))
    excess: Doubles2 = empty((levels.shape[0], count), DOUBLE)
    accused: Bool = fails_by_level(levels, close > 0, excess)
    factors = None
    if close:
        likeness: Doubles2 = likenesses(low)
        if accused or fails_to_resemble(likeness):
            return plain(health.ChannelHealth.judge)(self, cells)
        factors = matching(self, cells, low, likeness)
    else:
        history = np.concatenate([self._levels, levels.base])
        if self._encoder is not None:
            accused |= fails_to_share(likenesses(low), excess, self._overlapping)
        if accused or fails_to_rise(history, levels.shape[0]):
            return plain(health.ChannelHealth.judge)(self, cells)
        self._levels = history[levels.shape[0] :]
    return zeros((levels.shape[0], count), INDEX), factors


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
def likenesses(low: Singles3) -> Any:
    """(cells, channels): each one's highest correlation with another."""
    found: Doubles2 = zeros((low.shape[1], low.shape[0]), DOUBLE)
    for k in range(low.shape[1]):
        for m in range(low.shape[0]):
            own = low_product(low, k, m, m)
            for n in range(m):
                likeness = abs(low_product(low, k, m, n)) / max(sqrt(own * low_product(low, k, n, n)), 1e-60)
                found[k, m], found[k, n] = max(found[k, m], likeness), max(found[k, n], likeness)
    return found.base


@cython.cfunc
@cython.boundscheck(False)
def low_product(low: Singles3, k: Index, m: Index, n: Index) -> float:
    total: float = 0
    for i in range(low.shape[2]):
        total += float(low[m, k, i]) * low[n, k, i]
    return total


# Each of these says whether its test may have a vote against any channel.


@cython.cfunc
def fails_by_level(levels: Doubles2, matched: Bool, excess: Doubles2) -> Bool:
    for k in range(levels.shape[0]):
        reference = reference_of(levels, k)
        for m in range(levels.shape[1]):
            excess[k, m] = levels[k, m] - reference
            apart = -excess[k, m] if matched else abs(excess[k, m])
            if apart > FAR_DB and max(levels[k, m], reference) > AUDIBLE_DB:
                return True
    return False


@cython.cfunc
def fails_to_rise(history: Doubles2, count: Index) -> Bool:
    depth = history.shape[0] - count
    rises: Doubles2 = zeros((count, history.shape[1]), DOUBLE)
    for k in range(count):
        for m in range(history.shape[1]):
            for i in range(k, k + depth):
                rises[k, m] = max(rises[k, m], history[k + depth, m] - history[i, m])
        agreed: Bool = (
            reference_of(rises, k) > health._RISE_DB and reference_of(history, k + depth) > AUDIBLE_DB
        )
        if agreed and count_above(rises, k, health._FLAT_DB) < history.shape[1]:
            return True
    return False


@cython.cfunc
def fails_to_resemble(likeness: Doubles2) -> Bool:
    for k in range(likeness.shape[0]):
        if count_above(likeness, k, ALIKE) and count_above(likeness, k, UNRELATED) < likeness.shape[1]:
            return True
    return False


@cython.cfunc
def fails_to_share(likeness: Doubles2, excess: Doubles2, overlapping: Bool) -> Bool:
    unrelated: float = health._CHANCE if overlapping else UNRELATED
    loud: float = health._LOUD_CARDIOID_DB if overlapping else health._LOUD_DIPOLE_DB
    for k in range(likeness.shape[0]):
        agreed: Bool = count_above(likeness, k, RELATED) >= (likeness.shape[1] - 1 if overlapping else 2)
        for m in range(likeness.shape[1]):
            if agreed and excess[k, m] > loud and likeness[k, m] < unrelated:
                return True
    return False


@cython.cfunc
def count_above(values: Doubles2, k: Index, limit: float) -> Index:
    count: Index = 0
    for m in range(values.shape[1]):
        count += values[k, m] > limit
    return count


@cython.cfunc
def matching(state: Any, cells: Any, low: Singles3, likeness: Doubles2) -> Any:
    """As `ChannelHealth._matching`."""
    levels: Doubles2 = empty((low.shape[1], low.shape[0]), DOUBLE)
    shared: Flags2 = empty((low.shape[1], low.shape[0]), FLAG)
    uneven: Bool = False
    for k in range(levels.shape[0]):
        agreed: Bool = 2 * count_above(likeness, k, ALIKE) >= levels.shape[1]
        for m in range(levels.shape[1]):
            levels[k, m] = 10 * log10(low_product(low, k, m, m) + NO_POWER)
            shared[k, m] = agreed and likeness[k, m] > RELATED
        for m in range(levels.shape[1]):
            uneven = uneven or (agreed and count_above(levels, k, levels[k, m] + IGNORED_DB) > 0)
    if uneven:
        return state._matching(cells, doubles(low.base.swapaxes(0, 1)), shared.base)
    return level_factors(state._matcher, levels, shared)


@cython.cfunc
def level_factors(matcher: Any, levels: Doubles2, shared: Flags2) -> Any:
    """As `LevelMatcher.factors`."""
    matcher._sums, matcher._cells = matcher._sums.copy(), indices(matcher._cells)
    sums: Doubles3 = matcher._sums
    cells: Indices1 = matcher._cells
    means: Doubles2 = empty((levels.shape[0], levels.shape[1]), DOUBLE)
    kept = exp(-1 / plain_levels._MEMORY_CELLS)
    fewest: Index = plain_levels._MIN_CELLS
    uneven: Bool = False
    for k in range(levels.shape[0]):
        reference = reference_of(levels, k)
        loudness = pow(10, reference / 20)
        for m in range(levels.shape[1]):
            sums[0, 0, m] = kept * sums[0, 0, m] + shared[k, m] * loudness * (levels[k, m] - reference)
            sums[1, 0, m] = kept * sums[1, 0, m] + shared[k, m] * loudness
            cells[m] += shared[k, m]
            means[k, m] = sums[0, 0, m] / max(sums[1, 0, m], 1e-300) if cells[m] >= fewest else 0
            uneven = uneven or abs(means[k, m]) > IGNORED_DB
    return plain_levels.evening(means.base) if uneven else None
