"""Twins for the work that comes seldom but is large: learning the noise and the array's size, and the watch on its set-up."""

from math import log, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.calibration import spectra as plain_spectra
from doa_tracking.calibration.watch import field_fit
from doa_tracking.compiled import plain, twin_of
from doa_tracking.estimators.direct_path import noise as plain_noise
from doa_tracking.estimators.direct_path import size as plain_size
from doa_tracking.kernels.arrays import (
    COMPLEX,
    DOUBLE,
    SINGLE,
    complexes,
    doubles,
    empty,
    indices,
    singles,
    zeros,
)
from doa_tracking.kernels.c_types import (
    Complexes2,
    Doubles1,
    Doubles2,
    Doubles4,
    Index,
    Indices1,
    Rows,
    Single,
    Singles1,
    Singles2,
    Singles3,
    Singles4,
    Strided,
    Vec,
    cosf,
    sinf,
    sqrtf,
)
from doa_tracking.kernels.estimator_onsets import TINY, add_row
from doa_tracking.kernels.vectors import (
    applied,
    diagonal,
    dot,
    plus,
    plus_outer,
    row,
    transposed_inverse,
    vector,
)


@twin_of(plain_noise._quiet_mean)
def quiet_mean(covariances: Any, weights: Any) -> Any:
    levels: Singles2 = singles(np.log(np.maximum((covariances @ weights)[..., 0], TINY)))
    bins, count = levels.shape[0], levels.shape[1]
    smooth: Singles2 = zeros((bins, count), SINGLE)
    quiet: Singles2 = empty((bins, count), SINGLE)
    counts: Singles1 = zeros(bins, SINGLE)
    margin: Single = log(plain_noise._QUIET)
    for b in range(bins):
        for near in range(b - 1, b + 2):
            add_row(smooth, b, levels, min(max(near, 0), bins - 1), 1.0 / 9)
        least: Single = np.inf
        for s in range(count):
            quiet[b, s] = smooth[b, max(s - 1, 0)] + smooth[b, s] + smooth[b, min(s + 1, count - 1)]
            least = min(least, quiet[b, s])
        for s in range(count):
            quiet[b, s] = quiet[b, s] <= least + margin
            counts[b] += quiet[b, s]
    return (quiet.base[:, None] @ covariances)[:, 0] / counts.base[:, None], counts.base


@twin_of(plain_size._rises)
def rising_steps(last: Any, step_power: Any) -> Any:
    first: Singles1 = singles(last)
    power: Singles2 = singles(step_power)
    least: float = plain_size._MIN_RISE * power.shape[1]
    steps = []
    for s in range(power.shape[0]):
        doubled: Index = 0
        for b in range(power.shape[1]):
            doubled += power[s, b] > 2 * (power[s - 1, b] if s else first[b])
        if doubled > least:
            steps.append(s)
    return steps


@twin_of(plain_size._onset_phases)
def onset_phases(windows: Any, before: Any, first: Any, second: Any) -> Any:
    spectra: Strided = windows
    earlier: Singles1 = singles(before)
    ones: Indices1 = indices(first)
    others: Indices1 = indices(second)
    cross: Complexes2 = zeros((spectra.shape[0], ones.shape[0]), COMPLEX)
    per_bin: Singles1 = zeros(spectra.shape[0], SINGLE)
    each: Doubles1 = empty(spectra.shape[2], DOUBLE)
    for b in range(spectra.shape[0]):
        loudest: float = 2 * earlier[b]
        for w in range(spectra.shape[1]):
            level: float = 0
            for m in range(spectra.shape[2]):
                each[m] = spectra[b, w, m].real ** 2 + spectra[b, w, m].imag ** 2 + TINY
                level += each[m] / spectra.shape[2]
            if level > loudest:
                weight, loudest = (1 - loudest / level) ** 2, level
                per_bin[b] += weight
                for p in range(ones.shape[0]):
                    scale: Single = weight / sqrt(each[ones[p]] * each[others[p]])
                    cross[b, p] = (
                        cross[b, p] + scale * spectra[b, w, ones[p]] * spectra[b, w, others[p]].conjugate()
                    )
    return cross.base, per_bin.base


@twin_of(plain_size.SizeLearner._refine)
def refine_slowness(self: Any, cross: Any, per_bin: Any, slowness: Any, steps: Index) -> Any:
    spectra: Complexes2 = complexes(cross)
    wavenumbers: Doubles1 = doubles(self._wavenumbers)
    axes: Index = len(slowness)
    baselines: Doubles2 = zeros((spectra.shape[1], 3), DOUBLE)
    baselines.base[:, :axes] = self._baselines
    found = vector(np.append(slowness, (0, 0)))
    unresolved = diagonal(0, axes < 2, axes < 3)  # so that the matrix has an inverse
    together: float = 0
    spread = unresolved
    for _ in range(steps):
        information, pull, together = unresolved, Vec(0, 0, 0), 0
        for p in range(spectra.shape[1]):
            baseline = row(baselines, p)
            least: float = 1e-6
            bend: float = 0
            for b in range(spectra.shape[0]):
                k, real, imaginary = wavenumbers[b], spectra[b, p].real, spectra[b, p].imag
                phase: Single = k * dot(baseline, found)
                c, s = cosf(phase), sinf(phase)
                along, across = real * c + imaginary * s, imaginary * c - real * s
                least += 0.3 * k * k * sqrtf(real * real + imaginary * imaginary)
                bend, together, pull = (
                    bend + k * k * along,
                    together + along,
                    plus(pull, baseline, k * across),
                )
            information = plus_outer(information, baseline, max(bend, least))
        spread = transposed_inverse(information)
        found = plus(found, applied(spread, pull), 1)
    weight = float(per_bin.sum())
    coherence: float = together / (weight * spectra.shape[1])
    trace: float = spread.x.x + spread.y.y * (axes > 1) + spread.z.z * (axes > 2)
    variance: float = max(1 - coherence, 0.01) * len(self._used) / 2 * trace
    return (
        np.array([found.x, found.y, found.z][:axes]),
        coherence,
        sqrt(variance * per_bin.dot(per_bin) / weight),
    )


@twin_of(plain_spectra._segment)
@cython.boundscheck(False)
def watch_segment(spectra: Any) -> Any:
    if spectra.shape[1] > plain_spectra.MAX_ORDERED:
        return plain(plain_spectra._segment)(spectra)
    values: Rows = spectra
    hops: Index = plain_spectra._HOPS
    rise: Index = plain_spectra._RISE_HOPS
    count, size, bins = values.shape[0], values.shape[1], values.shape[2]
    assert count % hops == 0
    parts: Singles4 = empty((count, 2, size, bins), SINGLE)
    totals: Singles2 = zeros((count + 1, bins), SINGLE)  # the last row is their mean
    levels: Singles2 = zeros((size, count // hops), SINGLE)
    tiny: Single = TINY
    for w in range(count):
        for m in range(size):
            level: Single = 0
            for b in range(bins):
                real, imaginary = values[w, m, b].real, values[w, m, b].imag
                power = real * real + imaginary * imaginary + tiny
                parts[w, 0, m, b], parts[w, 1, m, b] = real, imaginary
                totals[w, b] += power
                level += power
            levels[m, w // hops] += level / (bins * hops)
        add_row(totals, count, totals, w, 1.0 / count)
    weights: Doubles2 = zeros((count, bins), DOUBLE)
    for w in range(rise, count):
        for b in range(bins):
            now: float = totals[w, b]
            weights[w, b] = (now / (now + totals[w - rise, b])) ** 2 / (now + totals[count, b])
    return *segment_covariances(parts, weights), totals.base[count] / size, np.log(levels.base)


@cython.cfunc
@cython.boundscheck(False)
def segment_covariances(parts: Singles4, weights: Doubles2) -> Any:
    """Plain, and with each window's `weights`."""
    size, bins = parts.shape[2], parts.shape[3]
    sums: Doubles2 = empty((4, bins), DOUBLE)
    both: Doubles4 = empty((2, bins, size, 2 * size), DOUBLE)
    for m in range(size):
        for k in range(m + 1):
            sums[:, :] = 0
            for w in range(parts.shape[0]):
                for b in range(bins):
                    x: float = parts[w, 0, m, b]
                    y: float = parts[w, 1, m, b]
                    real: float = x * parts[w, 0, k, b] + y * parts[w, 1, k, b]
                    imaginary: float = y * parts[w, 0, k, b] - x * parts[w, 1, k, b]
                    sums[0, b] += real
                    sums[1, b] += imaginary
                    sums[2, b] += weights[w, b] * real
                    sums[3, b] += weights[w, b] * imaginary
            for i in range(2):
                for b in range(bins):
                    both[i, b, m, 2 * k] = both[i, b, k, 2 * m] = sums[2 * i, b]
                    both[i, b, m, 2 * k + 1], both[i, b, k, 2 * m + 1] = (
                        sums[2 * i + 1, b],
                        -sums[2 * i + 1, b],
                    )
    matrices = both.base.view(complex)
    return matrices[0].copy(), matrices[1].astype(COMPLEX)


@twin_of(field_fit._explained)
def explained_by_field(heard: Any, waves: Any, diffuse: Any, min_gains: Any) -> Any:
    on_wave: Singles3 = singles(heard @ waves.swapaxes(1, 2))
    on_diffuse: Singles2 = singles(np.einsum("bsk,bk->bs", heard, diffuse))
    wave_norms = np.einsum("bgk,bgk->bg", waves, waves)
    overlaps, diffuse_norms = (waves @ diffuse[..., None])[..., 0], (diffuse**2).sum(1, keepdims=True)
    sums: Singles3 = zeros((len(field_fit._DIRECT_SHARES), on_wave.shape[1], on_wave.shape[2]), SINGLE)
    for n, direct in enumerate(field_fit._DIRECT_SHARES):
        rest = 1 - direct
        norms = singles(direct**2 * wave_norms + 2 * direct * rest * overlaps + rest**2 * diffuse_norms)
        add_explained(
            sums, n, direct, on_wave, on_diffuse, norms, singles(1 / (norms + 1e-9)), singles(min_gains)
        )
    return sums.base.max((0, 2))


@cython.cfunc
@cython.boundscheck(False)
def add_explained(
    sums: Singles3,
    n: Index,
    direct: Single,
    on_wave: Singles3,
    on_diffuse: Singles2,
    norms: Singles2,
    inverses: Singles2,
    min_gains: Singles1,
) -> cython.void:
    assert on_wave.shape[0] == on_diffuse.shape[0] == norms.shape[0] == min_gains.shape[0]
    assert on_wave.shape[1] == on_diffuse.shape[1] and on_wave.shape[2] == norms.shape[1]
    one: Single = 1
    for b in range(on_wave.shape[0]):
        for s in range(on_wave.shape[1]):
            least, rest = min_gains[b], (one - direct) * on_diffuse[b, s]
            for g in range(on_wave.shape[2]):
                match = direct * on_wave[b, s, g] + rest
                gain = min(max(match * inverses[b, g], least), one)
                sums[n, s, g] += gain * (match + match - gain * norms[b, g])
