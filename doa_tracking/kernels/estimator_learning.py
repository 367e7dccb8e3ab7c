"""Twins for `estimators/direct_path/noise.py` and `size.py`."""

from math import log, sqrt
from typing import Any

import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.estimators.direct_path import gains as plain_gains
from doa_tracking.estimators.direct_path import noise as plain_noise
from doa_tracking.estimators.direct_path import size as plain_size
from doa_tracking.kernels.arrays import (
    COMPLEX,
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
    Complexes2,
    Doubles1,
    Doubles2,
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
