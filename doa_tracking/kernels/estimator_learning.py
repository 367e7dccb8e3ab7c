"""Twins for `estimators/direct_path/noise.py` and `size.py`."""

from math import log, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.estimators.direct_path import gains as plain_gains
from doa_tracking.estimators.direct_path import noise as plain_noise
from doa_tracking.estimators.direct_path import size as plain_size
from doa_tracking.kernels.arrays import (
    COMPLEX,
    DOUBLE,
    FLAG,
    SINGLE,
    complexes,
    contiguous,
    doubles,
    empty,
    indices,
    singles,
    zeros,
)
from doa_tracking.kernels.c_types import (
    Bool,
    Complexes2,
    Doubles1,
    Doubles2,
    Doubles3,
    Flags2,
    Index,
    Indices1,
    Single,
    Singles1,
    Singles2,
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


@twin_of(plain_noise._eigen)
@cython.boundscheck(False)
def eigen(covariance: Any) -> Any:
    """By Jacobi's rotations, which for a few channels cost less than LAPACK's preparations."""
    size: Index = covariance.shape[1]
    if size > 6 or not np.isfinite(covariance).all():
        return plain(plain_noise._eigen)(covariance)
    given: Doubles3 = contiguous(covariance, complex).view(DOUBLE)
    bins = given.shape[0]
    assert given.shape[2] == 2 * size
    work: Doubles3 = empty((size, 2 * size, 2), DOUBLE)  # each column of the matrix, and then of the modes
    powers: Doubles2 = empty((bins, size), DOUBLE)
    modes: Doubles3 = empty((bins, size, 2 * size), DOUBLE)
    projectors: Doubles3 = empty((bins, size, size * size), DOUBLE)
    for b in range(bins):
        for k in range(size):
            for m in range(size):
                work[k, m, 0], work[k, m, 1] = given[b, m, 2 * k], given[b, m, 2 * k + 1]
                work[k, size + m, 0], work[k, size + m, 1] = m == k, 0
        for _ in range(30):
            if not jacobi_sweep(work):
                break
        for k in range(size):
            rank: Index = 0
            for m in range(size):
                rank += work[m, m, 0] < work[k, k, 0] or (work[m, m, 0] == work[k, k, 0] and m < k)
            powers[b, rank] = work[k, k, 0]
            for m in range(size):
                x, y = work[k, size + m, 0], work[k, size + m, 1]
                modes[b, m, 2 * rank], modes[b, m, 2 * rank + 1] = x, y
                for n in range(size):
                    packed = (x + y) * work[k, size + n, 0] + (y - x) * work[k, size + n, 1]
                    projectors[b, rank, m * size + n] = packed
    return powers.base, modes.base.view(complex), projectors.base


@cython.cfunc
@cython.boundscheck(False)
def jacobi_sweep(work: Doubles3) -> Bool:
    """Turn each pair of columns to clear its off-diagonal element. False if all were clear."""
    size = work.shape[0]
    turned: Bool = False
    for q in range(size):
        for p in range(q):
            first, second = work[p, p, 0], work[q, q, 0]
            x: float = work[q, p, 0]
            y: float = work[q, p, 1]
            square, half = x * x + y * y, (second - first) / 2
            if square <= 1e-18 * abs(first * second):
                continue
            turned = True
            ratio = (1 if half >= 0 else -1) / (abs(half) + sqrt(half * half + square))
            c = 1 / sqrt(1 + ratio * ratio * square)
            x, y = c * ratio * x, c * ratio * y
            for m in range(2 * size):
                pr, pj, qr, qj = work[p, m, 0], work[p, m, 1], work[q, m, 0], work[q, m, 1]
                work[p, m, 0], work[p, m, 1] = c * pr - (x * qr + y * qj), c * pj - (x * qj - y * qr)
                work[q, m, 0], work[q, m, 1] = c * qr + (x * pr - y * pj), c * qj + (x * pj + y * pr)
            for m in range(size):
                work[m, p, 0], work[m, p, 1] = work[p, m, 0], -work[p, m, 1]
                work[m, q, 0], work[m, q, 1] = work[q, m, 0], -work[q, m, 1]
            work[p, q, 0] = work[p, q, 1] = work[q, p, 0] = work[q, p, 1] = work[p, p, 1] = work[q, q, 1] = 0
            work[p, p, 0], work[q, q, 0] = first - ratio * square, second + ratio * square
    return turned


@twin_of(plain_gains._tails)
def fading_tails(snr: Any, diffuseness: Any) -> Any:
    ratios: Singles2 = singles(snr)
    diffuse: Singles1 = singles(diffuseness)
    tails: Flags2 = zeros((ratios.shape[0], diffuse.shape[0]), FLAG)
    depth = ratios.shape[1] - diffuse.shape[0]
    least: Single = plain_gains._MIN_SNR
    fall: Single = plain_gains._FALL
    faded: Single = plain_gains._FADED
    for s in range(diffuse.shape[0]):
        for b in range(ratios.shape[0] if diffuse[s] > plain_gains._MIN_DIFFUSENESS else 0):
            loudest: Single = 0
            for i in range(s, s + depth):
                loudest = max(loudest, ratios[b, i])
            tails[b, s] = least < ratios[b, s + depth] < min(fall * ratios[b, s + depth - 1], faded * loudest)
    return tails.base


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
