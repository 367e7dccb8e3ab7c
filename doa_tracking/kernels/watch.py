"""Twins for `calibration/spectra.py` and `watch/field_fit.py`."""

from typing import Any

import cython
import numpy as np

from doa_tracking.calibration import spectra as plain_spectra
from doa_tracking.calibration.watch import field_fit
from doa_tracking.compiled import plain, twin_of
from doa_tracking.kernels.arrays import COMPLEX, DOUBLE, SINGLE, empty, singles, zeros
from doa_tracking.kernels.c_types import (
    Doubles2,
    Doubles4,
    Index,
    Rows,
    Single,
    Singles1,
    Singles2,
    Singles3,
    Singles4,
)
from doa_tracking.kernels.estimator_onsets import TINY, add_row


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
@cython.boundscheck(False)
def explained_by_field(heard: Any, waves: Any, diffuse: Any, min_gains: Any) -> Any:
    on_wave: Singles3 = singles(heard @ waves.swapaxes(1, 2))
    on_diffuse: Singles2 = singles((heard @ diffuse[..., None])[..., 0])
    wave_norms: Singles2 = singles(np.einsum("bgk,bgk->bg", waves, waves))
    overlaps: Singles2 = singles((waves @ diffuse[..., None])[..., 0])
    diffuse_norms: Singles1 = singles((diffuse**2).sum(1))
    shares: Singles1 = field_fit._DIRECT_SHARES
    sums: Singles3 = zeros((shares.shape[0], on_wave.shape[1], on_wave.shape[2]), SINGLE)
    norms: Singles2 = empty((wave_norms.shape[0], wave_norms.shape[1]), SINGLE)
    inverses: Singles2 = empty((wave_norms.shape[0], wave_norms.shape[1]), SINGLE)
    tiny: Single = 1e-9
    assert diffuse_norms.shape[0] == norms.shape[0]
    for n in range(shares.shape[0]):
        direct: Single = shares[n]
        rest: Single = 1 - direct
        for b in range(norms.shape[0]):
            of_diffuse = rest * rest * diffuse_norms[b]
            for g in range(norms.shape[1]):
                norms[b, g] = direct * (direct * wave_norms[b, g] + 2 * rest * overlaps[b, g]) + of_diffuse
                inverses[b, g] = 1 / (norms[b, g] + tiny)
        add_explained(sums, n, direct, on_wave, on_diffuse, norms, inverses, singles(min_gains))
    return sums.base.max(2).max(0)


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
