"""Twins for `estimators/direct_path/onsets.py` and `search.py`: from a step's power to its patches' peaks."""

from math import cos, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.estimators import stft
from doa_tracking.estimators.direct_path import onsets
from doa_tracking.estimators.direct_path import search as plain_search
from doa_tracking.kernels.arrays import INDEX, SINGLE, complexes, empty, indices, singles, zeros
from doa_tracking.kernels.c_types import (
    Complexes3,
    Index,
    Indices1,
    Indices2,
    Single,
    Singles1,
    Singles2,
    Singles3,
    Strided,
    sqrtf,
)
from doa_tracking.kernels.vectors import clipped, dot, plus, scaled, single_row, single_row_in
from doa_tracking.types import STEP_S

TINY = cython.declare(cython.double, stft.TINY)
BAND_BINS = cython.declare(cython.int, onsets.BAND_BINS)
FLOOR = cython.declare(cython.double, onsets.FLOOR)
JUMP = cython.declare(Single, onsets._JUMP)
MIN_WEIGHT = cython.declare(Single, onsets._MIN_WEIGHT)
MIN_EXCESS = cython.declare(Single, onsets._MIN_EXCESS)
PULL = cython.declare(cython.double, onsets._PULL)
REFLECTED = cython.declare(cython.double, onsets._REFLECTED)
BLAS_TERMS = cython.declare(cython.int, 4000)  # it copies the table first, which only more than these repay
MAP_MEMORY = cython.declare(Single, onsets._MAP_MEMORY)


@twin_of(onsets.Onsets._rises)
def onset_rises(self: Any, sound: Any) -> Any:
    level, step_level = after_logs(self._last, sound.power), after_logs(self._last_step, sound.step_power)
    start = level[1 : 1 + self._hops].max(0) if self._held is None else self._held
    holds = hold(start, level, STEP_S / self._hops / onsets._HOLD_S)
    slow = hold(self._slow, step_level, STEP_S / onsets._SLOW_HOLD_S)
    windows, steps = len(sound.power), len(sound.step_power)
    self._held, self._last, self._slow, self._last_step = (
        holds[windows],
        level[windows],
        slow[steps],
        step_level[steps],
    )
    return onsets.Rises(level, step_level, slow, np.exp(holds[:windows]))


@cython.cfunc
def after_logs(first: Any, powers: Any) -> Any:
    levels = empty((1 + len(powers), len(first)), SINGLE)
    levels[0] = first
    np.log(powers, levels[1:])
    return levels


@cython.cfunc
@cython.boundscheck(False)
def hold(start: Any, levels: Singles2, decay: Single) -> Any:
    """`levels` has a first row from before."""
    holds = empty((levels.shape[0], levels.shape[1]), SINGLE)
    holds[0] = start
    held: Singles2 = holds
    for w in range(1, levels.shape[0]):
        for b in range(levels.shape[1]):
            held[w, b] = max(held[w - 1, b] - decay, levels[w, b])
    return holds


@twin_of(onsets._heaviest)
def heaviest(sound: Any, held: Any, most: Index) -> Any:
    excess: Singles1 = singles(sound.excess)
    weight: Singles2 = onset_weights(
        singles(sound.power), singles(held), singles(sound.floor + sound.leakage)
    )
    hops, width = weight.shape[0] // excess.shape[0], weight.shape[1] // BAND_BINS
    patches: Singles2 = band_sums(weight)
    ordered = patches.base.reshape(excess.shape[0], -1).copy()
    ordered.sort()
    least: Singles1 = ordered[:, max(hops * width - most, 0)].copy()
    bounds: Singles1 = empty(patches.shape[0], SINGLE)
    count: Index = 0
    for s in range(excess.shape[0]):
        bound: Single = max(least[s], MIN_WEIGHT) if excess[s] >= MIN_EXCESS else BAND_BINS + 1
        for w in range(s * hops, (s + 1) * hops):
            bounds[w] = bound
            for band in range(width):
                count += patches[w, band] >= bound
    if not count:
        return None
    places: Indices2 = empty((3, count), INDEX)
    totals: Singles2 = zeros((2, count), SINGLE)
    shares: Singles2 = empty((count, BAND_BINS), SINGLE)
    n: Index = 0
    for band in range(width):
        for w in range(patches.shape[0]):
            if patches[w, band] >= bounds[w]:
                places[0, n], places[1, n], places[2, n], totals[0, n] = band, w, w // hops, patches[w, band]
                for j in range(BAND_BINS):
                    shares[n, j] = weight[w, band * BAND_BINS + j] / patches[w, band]
                for j in range(width):
                    totals[1, n] += patches[w, j] / width
                n += 1
    where, sums = places.base, totals.base
    return onsets.Patches(where[0], where[1], where[2], sums[0], shares.base, sums[1])


@cython.cfunc
@cython.boundscheck(False)
def onset_weights(power: Singles2, held: Singles2, floors: Singles2) -> Any:
    hops = power.shape[0] // floors.shape[0]
    assert held.shape[0] == power.shape[0] == hops * floors.shape[0]
    assert held.shape[1] == power.shape[1] == floors.shape[1]
    weight: Singles2 = empty((power.shape[0], power.shape[1]), SINGLE)
    for w in range(power.shape[0]):
        s = w // hops
        for b in range(power.shape[1]):
            rise: Single = 1 - JUMP * (held[w, b] + floors[s, b]) / power[w, b]
            weight[w, b] = rise * rise if (rise > 0) & (power[w, b] > floors[s, b]) else 0
    return weight.base


@cython.cfunc
@cython.boundscheck(False)
def band_sums(values: Singles2) -> Any:
    sums: Singles2 = empty((values.shape[0], values.shape[1] // BAND_BINS), SINGLE)
    for i in range(sums.shape[0]):
        for band in range(sums.shape[1]):
            total: Single = 0
            for b in range(band * BAND_BINS, (band + 1) * BAND_BINS):
                total += values[i, b]
            sums[i, band] = total
    return sums.base


@twin_of(onsets._whitened)
def whitened(sound: Any, held: Any, patches: Any, noise: Any) -> Any:
    spectra: Strided = sound.spectra
    power: Singles2 = singles(sound.power)
    before: Singles2 = singles(held)
    bands: Indices1 = indices(patches.bands)
    windows: Indices1 = indices(patches.windows)
    shares: Singles2 = singles(patches.shares)
    modes: Complexes3 = complexes(noise.modes)
    powers: Singles2 = singles(noise.powers)
    weights: Singles2 = singles(noise.weights)
    size = modes.shape[1]
    assert spectra.shape[2] == powers.shape[1] == weights.shape[1] == modes.shape[2] == size
    assert spectra.shape[0] == powers.shape[0] == weights.shape[0] == modes.shape[0] == power.shape[1]
    assert spectra.shape[1] == power.shape[0]
    covariances: Singles2 = zeros((bands.shape[0], BAND_BINS * size * size), SINGLE)
    counts: Singles2 = zeros((bands.shape[0], BAND_BINS * size), SINGLE)
    work: Singles2 = empty((4, size), SINGLE)  # real and imaginary parts: in the modes, and filtered
    for n in range(bands.shape[0]):
        for j in range(BAND_BINS):
            w, b, share = windows[n], bands[n] * BAND_BINS + j, shares[n, j]
            if share:
                excess: Single = before[w, b] + REFLECTED * power[w, b] - FLOOR
                energy = weigh_modes(spectra, b, w, powers, weights, PULL * max(excess, 0), work)
                for m in range(size):
                    counts[n, j * size + m] = share * work[2, m]
                filter_and_pack(modes, b, sqrtf(share / energy), work, covariances, n, j * size * size)
    return covariances.base, counts.base


@cython.cfunc
@cython.boundscheck(False)
def weigh_modes(
    spectra: Strided, b: Index, w: Index, powers: Singles2, weights: Singles2, diffuse: Single, work: Singles2
) -> Single:
    """Into `work`: the weighted modes, and how far each counts. It returns their energy."""
    total: Single = 0
    for m in range(work.shape[1]):
        total += weights[b, m]
    energy: Single = TINY
    for m in range(work.shape[1]):
        count: Single = (powers[b, 0] * total + diffuse) / (powers[b, m] * total + diffuse)
        root: Single = 1 / sqrtf(weights[b, m])
        real, imaginary = root * spectra[b, w, m].real, root * spectra[b, w, m].imag
        energy += count * (real * real + imaginary * imaginary)
        work[0, m], work[1, m], work[2, m] = count * real, count * imaginary, count
    return energy


@cython.cfunc
@cython.boundscheck(False)
def filter_and_pack(
    modes: Complexes3, b: Index, scale: Single, work: Singles2, covariances: Singles2, n: Index, start: Index
) -> cython.void:
    size = work.shape[1]
    for m in range(size):
        real: Single = 0
        imaginary: Single = 0
        for k in range(size):
            real += modes[b, m, k].real * work[0, k] - modes[b, m, k].imag * work[1, k]
            imaginary += modes[b, m, k].real * work[1, k] + modes[b, m, k].imag * work[0, k]
        work[2, m], work[3, m] = scale * real, scale * imaginary
    for m in range(size):
        both, apart = work[2, m] + work[3, m], work[3, m] - work[2, m]
        for k in range(size):
            covariances[n, start + m * size + k] = both * work[2, k] + apart * work[3, k]


@twin_of(onsets._match)
@cython.boundscheck(False)
def match_patches(covariances: Any, weights: Any, bands: Any, search: Any, noise: Any) -> Any:
    if len(bands) * covariances.shape[1] > BLAS_TERMS:
        return plain(onsets._match)(covariances, weights, bands, search, noise)
    own: Indices1 = indices(bands)
    maps: Singles2 = times_tables(covariances, own, search.table)
    reach: Singles2 = times_tables(weights, own, noise.reach)
    if search.smooth_maps is not None:
        maps = times_tables(maps.base, own, search.smooth_maps)
        reach = times_tables(reach.base, own, search.smooth_maps)
    for n in range(maps.shape[0]):
        for g in range(maps.shape[1]):
            reach[n, g] += 1e-3
            maps[n, g] /= reach[n, g]
    return maps.base, reach.base


@cython.cfunc
@cython.boundscheck(False)
def times_tables(given: Any, bands: Indices1, tables: Any) -> Any:
    """A band's part of the table is read once for all its rows, and in the order of its memory."""
    rows: Singles2 = singles(given)
    table: Singles2 = tables.reshape(-1, tables.shape[2])
    sums: Singles2 = zeros((rows.shape[0], table.shape[1]), SINGLE)
    terms = rows.shape[1]
    assert rows.shape[0] == bands.shape[0] and terms % 8 == 0
    start: Index = 0
    for stop in range(1, bands.shape[0] + 1):
        if stop < bands.shape[0] and bands[stop] == bands[start]:
            continue
        assert 0 <= bands[start] < table.shape[0] // terms
        for j in range(0, terms, 8):
            k = bands[start] * terms + j
            for n in range(start, stop):
                a, b, c, d = rows[n, j], rows[n, j + 1], rows[n, j + 2], rows[n, j + 3]
                e, f, h, i = rows[n, j + 4], rows[n, j + 5], rows[n, j + 6], rows[n, j + 7]
                if not (a or b or c or d or e or f or h or i):  # half of a patch's bins have no share
                    continue
                for g in range(sums.shape[1]):
                    first = a * table[k, g] + b * table[k + 1, g] + c * table[k + 2, g] + d * table[k + 3, g]
                    rest = (
                        e * table[k + 4, g] + f * table[k + 5, g] + h * table[k + 6, g] + i * table[k + 7, g]
                    )
                    sums[n, g] += first + rest
        start = stop
    return sums.base


@twin_of(onsets.Onsets._settle)
def settle(self: Any, maps: Any, patches: Any, count: Index) -> Any:
    values: Singles2 = singles(maps)
    steps: Indices1 = indices(patches.steps)
    bands: Indices1 = indices(patches.bands)
    weights: Singles1 = singles(patches.weights)
    grid: Singles2 = singles(self._grid)
    totals: Singles1 = zeros(count, SINGLE)
    means: Singles2 = zeros((count, values.shape[1]), SINGLE)
    past: Singles2 = zeros((count + 1, values.shape[1]), SINGLE)
    past.base[0] = self._remembered
    for n in range(steps.shape[0]):
        totals[steps[n]] += weights[n]
    for n in range(steps.shape[0]):
        add_row(means, steps[n], values, n, weights[n] / (totals[steps[n]] + 1e-9))
    for s in range(count):
        add_row(past, s + 1, means, s, 1 - MAP_MEMORY)
        add_row(past, s + 1, past, s, MAP_MEMORY)
    self._remembered = past.base[count]

    scores: Singles2 = maps.copy()
    for n in range(steps.shape[0]):
        add_row(scores, n, means, steps[n], 1)
    cells: Indices1 = scores.base.argmax(1)
    for n in range(steps.shape[0]):
        add_row(scores, n, past, steps[n], 1)
    recalled: Indices1 = scores.base.argmax(1)
    high: Index = self._first_aliasing
    near = cos(onsets._OTHER_PEAK)
    for n in range(steps.shape[0]):
        if bands[n] >= high and dot(single_row(grid, recalled[n]), single_row(grid, cells[n])) < near:
            cells[n] = recalled[n]
    return cells.base, means.base, past.base[:count]


@cython.cfunc
@cython.boundscheck(False)
def add_row(sums: Singles2, i: Index, values: Singles2, j: Index, weight: Single) -> cython.void:
    assert 0 <= i < sums.shape[0] and 0 <= j < values.shape[0] and sums.shape[1] == values.shape[1]
    for g in range(sums.shape[1]):
        sums[i, g] += weight * values[j, g]


@twin_of(plain_search.Search.peaks)
def refine_peaks(self: Any, maps: Any, cells: Any = None) -> Any:
    values: Singles2 = singles(maps)
    starts: Indices1 = indices(maps.argmax(1) if cells is None else cells)
    neighbours: Indices2 = indices(self._neighbours)
    parabola: Singles3 = singles(self._parabola)
    grid: Singles2 = singles(self.grid)
    across: Singles3 = singles(self._tangents)
    spacing: float = self._spacing
    directions: Singles2 = empty((starts.shape[0], 3), SINGLE)
    fit: Singles1 = empty(starts.shape[0], SINGLE)
    sharpness: Singles2 = empty((starts.shape[0], 2), SINGLE)
    for n in range(starts.shape[0]):
        cell = starts[n]
        slope_a: float = 0.0
        slope_t: float = 0.0
        bend_a: float = 0.0
        bend_t: float = 0.0
        twist: float = 0.0
        for j in range(neighbours.shape[1]):
            value: float = values[n, neighbours[cell, j]]
            slope_a += parabola[cell, 0, j] * value
            slope_t += parabola[cell, 1, j] * value
            bend_a += parabola[cell, 2, j] * value
            bend_t += parabola[cell, 3, j] * value
            twist += parabola[cell, 4, j] * value
        bend_a, bend_t = max(bend_a, 0.01), max(bend_t, 0.01)
        bends: float = max(bend_a * bend_t - twist * twist, 0.2 * bend_a * bend_t)
        around = clipped((bend_t * slope_a - twist * slope_t) / bends, -spacing, spacing)
        towards = clipped((bend_a * slope_t - twist * slope_a) / bends, -spacing, spacing)
        v = plus(single_row(grid, cell), single_row_in(across, cell, 0), around)
        v = plus(v, single_row_in(across, cell, 1), towards)
        v = scaled(v, 1 / sqrt(dot(v, v)))
        directions[n, 0], directions[n, 1], directions[n, 2] = v.x, v.y, v.z
        fit[n], sharpness[n, 0], sharpness[n, 1] = values[n, cell], bend_a, bend_t
    return plain_search.Peaks(directions.base, fit.base, sharpness.base, starts.base)
