"""Twins for what `estimators/direct_path` measures of every step: covariances, powers, and what lasts."""

from math import log, log10, sqrt, tanh
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.estimators.direct_path import lasting, measures, steady
from doa_tracking.kernels.arrays import COMPLEX, FLAG, SINGLE, doubles, empty, flags, singles, zeros
from doa_tracking.kernels.c_types import (
    Bool,
    Doubles1,
    Flags2,
    Index,
    Rows,
    Single,
    Singles1,
    Singles2,
    Singles3,
    Singles4,
    Strided,
)
from doa_tracking.kernels.estimator_onsets import BAND_BINS, FLOOR, TINY, add_row, band_sums
from doa_tracking.kernels.vectors import clipped


@twin_of(measures.step_power)
@cython.boundscheck(False)
def step_power(spectra: Any, steps: Index) -> Any:
    values: Rows = spectra
    hops = values.shape[0] // steps
    power: Singles2 = zeros((steps, values.shape[2]), SINGLE)
    part: Single = 1.0 / (hops * values.shape[1])
    for w in range(steps * hops):
        s = w // hops
        for m in range(values.shape[1]):
            for b in range(values.shape[2]):
                real, imaginary = values[w, m, b].real, values[w, m, b].imag
                power[s, b] += part * (real * real + imaginary * imaginary)
    return power.base


@twin_of(measures.FieldMeter.measure)
@cython.boundscheck(False)
def measure_field(self: Any, spectra: Any, whitener: Any, noise: Any, search: Any) -> Any:
    values: Rows = spectra
    hops: Index = self._hops
    stride: Index = self._stride
    size, bins, count = values.shape[1], values.shape[2], values.shape[0] // hops
    # With the bins innermost, and real and imaginary parts apart, every loop below is vectorised.
    matrices: Singles4 = empty((4, size, size, bins), SINGLE)
    split_matrices(whitener, False, matrices, 0)
    split_matrices(noise.whitener, True, matrices, 2)
    parts: Singles3 = empty((6, size, bins), SINGLE)
    sums: Singles3 = zeros((count, size * size, bins), SINGLE)
    whitened: Singles3 = empty((count * hops, size, 2 * bins), SINGLE)
    snr: Singles2 = empty((count * hops, bins), SINGLE)
    step_snr: Singles2 = zeros((count, bins), SINGLE)
    for w in range(count * hops):
        for m in range(size):
            for b in range(bins):
                parts[0, m, b], parts[1, m, b] = values[w, m, b].real, values[w, m, b].imag
        transform(matrices, parts, 0)
        transform(matrices, parts, 2)
        if (w % hops + 1) % stride == 0:
            add_outer(parts, 2, 1.0 / (hops // stride), sums, w // hops)
        for b in range(bins):
            snr[w, b] = 1e-6
        for m in range(size):
            for b in range(bins):
                real, imaginary = parts[4, m, b], parts[5, m, b]
                whitened[w, m, 2 * b], whitened[w, m, 2 * b + 1] = real, imaginary
                snr[w, b] += real * real + imaginary * imaginary
        add_row(step_snr, w // hops, snr, w, 1.0 / hops)
    by_bin = whitened.base.view(COMPLEX).transpose(2, 0, 1)
    first = shapes_of(sums, size, singles(search.diffuse_purity), 1 / self.snapshots)
    return measures.Field._make((*first, by_bin, snr.base, step_snr.base))


@cython.cfunc
@cython.boundscheck(False)
def split_matrices(given: Strided, transposed: Bool, matrices: Singles4, at: Index) -> cython.void:
    assert given.shape[0] == matrices.shape[3] and given.shape[1] == given.shape[2] == matrices.shape[1]
    for m in range(given.shape[1]):
        for k in range(given.shape[1]):
            i, j = (k, m) if transposed else (m, k)
            for b in range(given.shape[0]):
                matrices[at, m, k, b], matrices[at + 1, m, k, b] = given[b, i, j].real, given[b, i, j].imag


@cython.cfunc
@cython.boundscheck(False)
def transform(matrices: Singles4, parts: Singles3, at: Index) -> cython.void:
    """The complex vectors at `at`, times the matrices there, into the next two parts."""
    for m in range(parts.shape[1]):
        for b in range(parts.shape[2]):
            parts[at + 2, m, b] = parts[at + 3, m, b] = 0
        for k in range(parts.shape[1]):
            for b in range(parts.shape[2]):
                real, imaginary = matrices[at, m, k, b], matrices[at + 1, m, k, b]
                x, y = parts[at, k, b], parts[at + 1, k, b]
                parts[at + 2, m, b] += real * x - imaginary * y
                parts[at + 3, m, b] += real * y + imaginary * x


@cython.cfunc
@cython.boundscheck(False)
def add_outer(parts: Singles3, at: Index, weight: Single, sums: Singles3, s: Index) -> cython.void:
    size = parts.shape[1]
    for m in range(size):
        for k in range(size):
            for b in range(parts.shape[2]):
                x, y = parts[at, m, b], parts[at + 1, m, b]
                sums[s, m * size + k, b] += weight * (
                    (x + y) * parts[at, k, b] + (y - x) * parts[at + 1, k, b]
                )


@cython.cfunc
@cython.boundscheck(False)
def shapes_of(sums: Singles3, size: Index, purities: Singles1, chance: float) -> Any:
    """The first four parts of a `Field`, from (steps, channels², bins) covariances."""
    count, bins = sums.shape[0], sums.shape[2]
    assert purities.shape[0] == bins
    covariances: Singles3 = empty((bins, count, size * size), SINGLE)
    shapes: Singles3 = empty((bins, count, size * size), SINGLE)
    traces: Singles2 = empty((count, bins), SINGLE)
    diffuseness: Singles1 = empty(count, SINGLE)
    for s in range(count):
        over: float = 0
        most: float = 0
        for b in range(bins):
            trace: Single = TINY
            for m in range(size):
                trace += sums[s, m * (size + 1), b]
            part: Single = 1 / trace
            purity: Single = 0
            for i in range(size * size):
                shape = part * sums[s, i, b]
                covariances[b, s, i], shapes[b, s, i], purity = sums[s, i, b], shape, purity + shape * shape
            diffuse = (purities[b] + chance) / (1 + purities[b] * chance)
            traces[s, b], over, most = trace, over + trace * (purity - diffuse), most + trace * (1 - diffuse)
        diffuseness[s] = 1 - sqrt(clipped(over / most, 0, 1))
    return covariances.base, shapes.base, traces.base, diffuseness.base


@cython.cfunc
@cython.boundscheck(False)
def overlap(first: Singles3, b: Index, i: Index, second: Singles3, j: Index) -> Single:
    """first[b, i] @ second[b, j]"""
    assert 0 <= b < min(first.shape[0], second.shape[0]) and first.shape[2] == second.shape[2]
    assert 0 <= i < first.shape[1] and 0 <= j < second.shape[1]
    total: Single = 0
    for k in range(first.shape[2]):
        total += first[b, i, k] * second[b, j, k]
    return total


@twin_of(measures.excess)
def step_excess(snr: Any) -> Any:
    ratios: Singles2 = singles(snr)
    found: Singles1 = empty(ratios.shape[0], SINGLE)
    for s in range(ratios.shape[0]):
        found[s] = band_excess(ratios, s)
    return found.base


@cython.cfunc
def band_excess(ratios: Singles2, s: Index) -> float:
    top: float = 1
    for band in range(ratios.shape[1] // BAND_BINS):
        together: float = 1
        for b in range(band * BAND_BINS, (band + 1) * BAND_BINS):
            together *= max(ratios[s, b], 1)
        top = max(top, together)
    return log(top) / BAND_BINS


@twin_of(measures.summary)
def summary(power: Any, stretch: Any) -> Any:
    heard: Singles2 = singles(power)
    floors: Doubles1 = doubles(stretch.noise.level)
    traces: Singles2 = singles(stretch.power)
    leakage: Singles2 = singles(stretch.sound.leakage)
    ratios: Singles2 = singles(stretch.sound.step_power).copy()
    rows = []
    for s in range(heard.shape[0]):
        total: float = TINY
        under: float = TINY
        for b in range(heard.shape[1]):
            total, under = total + heard[s, b], under + heard[s, b] * min(floors[b] / traces[s, b], 1)
            ratios[s, b] /= FLOOR + leakage[s, b] / 4
        active = 0.5 + 0.5 * tanh(8 * (band_excess(ratios, s) - 0.35))
        rows.append([stretch.diffuseness.item(s), active, 10 * log10(total), 10 * log10(under)])
    return rows


@twin_of(lasting.Lasting.floor)
def lasting_floor(self: Any, power: Any, step_power: Any, shapes: Any, rescaled: Any) -> Any:
    earlier = self._powers if rescaled is None else self._powers * rescaled
    powers: Singles2 = singles(np.concatenate([earlier, step_power]))
    bands: Singles2 = band_sums(powers)
    depth: Index = len(earlier)
    count = powers.shape[0] - depth
    floors: Singles2 = zeros((count, powers.shape[1]), SINGLE)
    ratio: float = lasting._STEADY_RATIO
    ripple: Single = lasting._RIPPLE / depth
    for s in range(count):
        for i in range(depth):
            add_row(floors, s, powers, s + i, ripple)
        for band in range(bands.shape[1]):
            low: Single = bands[s, band]
            high: Single = bands[s, band]
            for i in range(s, s + depth):
                low, high = min(low, bands[i, band]), max(high, bands[i, band])
            for b in range(band * BAND_BINS, (band + 1) * BAND_BINS):
                floors[s, b] = FLOOR * (max(floors[s, b], 1) if high < ratio * low else 1)
    cover_tones(floors, singles(power), singles(step_power), singles(shapes), singles(self._shape))
    self._powers, self._shape = powers.base[count:], shapes[:, count - 1 :]
    return floors.base


@cython.cfunc
def cover_tones(
    floors: Singles2, power: Singles2, step_power: Singles2, shapes: Singles3, before: Singles3
) -> cython.void:
    hops = power.shape[0] // floors.shape[0]
    least: Single = lasting._MIN_TONE_SNR
    flat: Single = lasting._FLAT
    repeated: Single = lasting._REPEATED
    margin: Single = lasting._TONE_MARGIN
    skirt: Index = lasting._SKIRT_BINS
    for s in range(floors.shape[0]):
        for b in range(floors.shape[1]):
            tone: Bool = step_power[s, b] > least
            for w in range(s * hops, (s + 1) * hops):
                tone = tone and power[w, b] > flat * step_power[s, b]
            if (
                tone
                and (overlap(shapes, b, s, shapes, s - 1) if s else overlap(shapes, b, s, before, 0))
                > repeated
            ):
                for near in range(max(b - skirt, 0), min(b + skirt + 1, floors.shape[1])):
                    floors[s, near] = max(floors[s, near], margin * step_power[s, near])


@twin_of(steady._steady_parts)
def steady_parts(covariances: Any, bands: Any, steps: Any, unexplained: Any) -> Any:
    shapes: Singles3 = singles(covariances)
    is_steady: Flags2 = flags(bands)
    undirected: Singles3 = singles(unexplained)
    chosen: Singles3 = zeros((shapes.shape[0], len(steps), shapes.shape[2]), SINGLE)
    directed: Singles3 = zeros((shapes.shape[0], len(steps), shapes.shape[2]), SINGLE)
    for n in range(chosen.shape[1]):
        s: Index = steps[n]
        bins: Index = 0
        for band in range(is_steady.shape[1]):
            bins += BAND_BINS * is_steady[s, band]
        for b in range(shapes.shape[0]):
            if is_steady[s, b // BAND_BINS]:
                add_in_bin(chosen, b, n, shapes, s, 1.0 / bins)
                add_in_bin(directed, b, n, shapes, s, 1.0 / bins)
                for i in range(undirected.shape[1]):
                    add_in_bin(directed, b, n, undirected, i, -overlap(chosen, b, n, undirected, i))
    return chosen.base, directed.base


@twin_of(steady.Steady._steady_bands)
def steady_bands(self: Any, stretch: Any) -> Any:
    now = band_sums(singles(np.log(stretch.power))) / BAND_BINS
    if self._past is None:
        self._past = np.repeat(now[:1], steady._STEADY_STEPS - 1, axis=0)
    levels: Singles2 = singles(np.concatenate([self._past, now]))
    leakage: Singles2 = singles(stretch.sound.leakage)
    power: Singles2 = singles(stretch.sound.step_power)
    found: Flags2 = empty((power.shape[0], levels.shape[1]), FLAG)
    self._past, widest = levels.base[power.shape[0] :], log(steady._STEADY_RATIO)
    for s in range(found.shape[0]):
        for band in range(found.shape[1]):
            low: Single = levels[s, band]
            high: Single = levels[s, band]
            echo: Index = 0
            for i in range(s, s + levels.shape[0] - found.shape[0] + 1):
                low, high = min(low, levels[i, band]), max(high, levels[i, band])
            for b in range(band * BAND_BINS, (band + 1) * BAND_BINS):
                echo += leakage[s, b] > power[s, b]
            found[s, band] = high - low < widest and 2 * echo <= BAND_BINS
    return found.base


@cython.cfunc
@cython.boundscheck(False)
def add_in_bin(sums: Singles3, b: Index, i: Index, values: Singles3, j: Index, weight: Single) -> cython.void:
    """sums[b, i] += weight · values[b, j]"""
    assert 0 <= b < min(sums.shape[0], values.shape[0]) and sums.shape[2] == values.shape[2]
    assert 0 <= i < sums.shape[1] and 0 <= j < values.shape[1]
    for k in range(sums.shape[2]):
        sums[b, i, k] += weight * values[b, j, k]
