"""Twins for what `estimators/direct_path` measures of every step: covariances, powers, and what lasts."""

from math import log, log10, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.estimators import stft
from doa_tracking.estimators.direct_path import lasting, measures, steady
from doa_tracking.kernels.arrays import (
    DOUBLE,
    FLAG,
    SINGLE,
    complexes,
    doubles,
    empty,
    indices,
    singles,
    zeros,
)
from doa_tracking.kernels.c_types import (
    Bool,
    Complexes3,
    Doubles1,
    Doubles2,
    Flags2,
    Index,
    Indices1,
    Single,
    Singles1,
    Singles2,
    Singles3,
)
from doa_tracking.kernels.estimator_onsets import BAND_BINS, FLOOR, TINY, add_row, band_sums
from doa_tracking.kernels.vectors import clipped


@twin_of(stft._windowed)
@cython.boundscheck(False)
def windowed(samples: Any, starts: Any, window: Any) -> Any:
    sound: Singles2 = singles(samples)
    at: Indices1 = indices(starts)
    taper: Singles1 = singles(window)
    frames: Singles3 = empty((at.shape[0], sound.shape[0], taper.shape[0]), SINGLE)
    for w in range(at.shape[0]):
        start = at[w]
        assert 0 <= start <= sound.shape[1] - taper.shape[0]
        for m in range(sound.shape[0]):
            for i in range(taper.shape[0]):
                frames[w, m, i] = sound[m, start + i] * taper[i]
    return frames.base


@twin_of(measures.FieldMeter.covariances)
@cython.boundscheck(False)
def step_covariances(self: Any, spectra: Any) -> Any:
    values: Complexes3 = complexes(spectra)
    hops: Index = self._hops
    stride: Index = self._stride
    size, used = values.shape[2], hops // stride
    sums: Singles3 = zeros((values.shape[0], values.shape[1] // hops, size * size), SINGLE)
    part: Single = 1.0 / used
    for b in range(sums.shape[0]):
        for s in range(sums.shape[1]):
            for i in range(used):
                w = s * hops + (i + 1) * stride - 1
                for m in range(size):
                    real, imaginary = part * values[b, w, m].real, part * values[b, w, m].imag
                    both, apart = real + imaginary, imaginary - real
                    for k in range(size):
                        sums[b, s, m * size + k] += both * values[b, w, k].real + apart * values[b, w, k].imag
    return sums.base


@twin_of(measures.window_power)
@cython.boundscheck(False)
def window_power(spectra: Any, hops: Index) -> Any:
    parts: Singles3 = complexes(spectra).view(SINGLE)
    assert parts.shape[1] % hops == 0
    power: Singles2 = empty((parts.shape[1], parts.shape[0]), SINGLE)
    means: Singles2 = zeros((parts.shape[1] // hops, parts.shape[0]), SINGLE)
    for b in range(parts.shape[0]):
        for w in range(parts.shape[1]):
            total: Single = 1e-6
            for i in range(parts.shape[2]):
                total += parts[b, w, i] * parts[b, w, i]
            power[w, b] = total
    for w in range(power.shape[0]):
        add_row(means, w // hops, power, w, 1.0 / hops)
    return power.base, means.base


@twin_of(measures.normalised)
def normalised(covariances: Any) -> Any:
    shapes: Singles3 = singles(covariances).copy()
    traces: Singles2 = empty((shapes.shape[1], shapes.shape[0]), SINGLE)
    size: Index = round(sqrt(shapes.shape[2]))
    for b in range(shapes.shape[0]):
        for s in range(shapes.shape[1]):
            trace: Single = TINY
            for m in range(size):
                trace += shapes[b, s, m * (size + 1)]
            traces[s, b] = trace
            part: Single = 1 / trace
            for i in range(shapes.shape[2]):
                shapes[b, s, i] *= part
    return shapes.base, traces.base


@twin_of(measures.FieldMeter.diffuseness)
def step_diffuseness(self: Any, shapes: Any, power: Any, search: Any) -> Any:
    packed: Singles3 = singles(shapes)
    traces: Singles2 = singles(power)
    purities: Singles1 = singles(search.diffuse_purity)
    chance: float = 1 / self.snapshots
    found: Singles1 = empty(traces.shape[0], SINGLE)
    for s in range(traces.shape[0]):
        over: float = 0.0
        most: float = 0.0
        for b in range(traces.shape[1]):
            diffuse = (purities[b] + chance) / (1 + purities[b] * chance)
            over += traces[s, b] * (overlap(packed, b, s, packed, s) - diffuse)
            most += traces[s, b] * (1 - diffuse)
        found[s] = 1 - sqrt(clipped(over / most, 0, 1))
    return found.base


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
        top: float = 1.0
        for band in range(ratios.shape[1] // BAND_BINS):
            together: float = 1.0
            for b in range(band * BAND_BINS, (band + 1) * BAND_BINS):
                together *= max(ratios[s, b], 1)
            top = max(top, together)
        found[s] = log(top) / BAND_BINS
    return found.base


@twin_of(measures.levels_db)
def levels_db(power: Any, noise: Any, traces: Any) -> Any:
    heard: Singles2 = singles(power)
    floors: Doubles1 = doubles(noise)
    whole: Singles2 = singles(traces)
    levels: Doubles2 = empty((2, heard.shape[0]), DOUBLE)
    for s in range(heard.shape[0]):
        total: float = TINY
        under: float = TINY
        for b in range(heard.shape[1]):
            total, under = total + heard[s, b], under + heard[s, b] * min(floors[b] / whole[s, b], 1)
        levels[0, s], levels[1, s] = 10 * log10(total), 10 * log10(under)
    return levels.base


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


@twin_of(steady.Steady._steady_sound)
def steady_sound(self: Any, search: Any, stretch: Any) -> Any:
    is_steady: Flags2 = steady_bands(self, stretch)
    least: float = steady._MIN_BANDS * is_steady.shape[1]
    steps, totals = [], []
    for s in range(is_steady.shape[0]):
        total: Index = 0
        for band in range(is_steady.shape[1]):
            total += is_steady[s, band]
        if total >= least:
            steps.append(s)
            totals.append(total)
    if not steps:
        return None
    shapes: Singles3 = singles(stretch.shapes)
    undirected: Singles3 = singles(search.undirected)
    chosen: Singles3 = zeros((shapes.shape[0], len(steps), shapes.shape[2]), SINGLE)
    directed: Singles3 = zeros((shapes.shape[0], len(steps), shapes.shape[2]), SINGLE)
    for n in range(chosen.shape[1]):
        step: Index = steps[n]
        share: Single = 1 / (BAND_BINS * totals[n])
        for b in range(shapes.shape[0]):
            if is_steady[step, b // BAND_BINS]:
                add_in_bin(chosen, b, n, shapes, step, share)
                add_in_bin(directed, b, n, shapes, step, share)
                for i in range(undirected.shape[1]):
                    add_in_bin(directed, b, n, undirected, i, -overlap(chosen, b, n, undirected, i))
    return np.array(steps), chosen.base, directed.base


@cython.cfunc
def steady_bands(state: Any, stretch: Any) -> Any:
    """(steps, bands): which are steady, and not the robot's own sound."""
    now = band_sums(singles(np.log(stretch.power))) / BAND_BINS
    if state._past is None:
        state._past = np.repeat(now[:1], steady._STEADY_STEPS - 1, axis=0)
    levels: Singles2 = singles(np.concatenate([state._past, now]))
    leakage: Singles2 = singles(stretch.sound.leakage)
    power: Singles2 = singles(stretch.sound.step_power)
    found: Flags2 = empty((power.shape[0], levels.shape[1]), FLAG)
    state._past, widest = levels.base[power.shape[0] :], log(steady._STEADY_RATIO)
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
