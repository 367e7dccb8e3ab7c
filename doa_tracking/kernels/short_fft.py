"""The twin of `estimators/stft.py`: for one step's windows, calling SciPy costs more than the transforms.

This is Stockham's FFT, on many windows side by side. Each takes the place of the real or the imaginary
part of a complex signal, and the two are parted by their symmetry.
"""

from functools import lru_cache
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.estimators import stft
from doa_tracking.kernels.arrays import COMPLEX, INDEX, SINGLE, empty, indices, singles
from doa_tracking.kernels.c_types import Complexes1, Index, Indices1, Single, Singles1, Singles2, Singles3

LANES = cython.declare(cython.int, 24)  # complex signals at a time: they fit the first cache


@lru_cache(maxsize=16)
def roots_of_unity(size: Any) -> Any:
    return np.exp(-2j * np.pi * np.arange(size) / size).astype(COMPLEX)


@twin_of(stft._ends)
def window_ends(first: cython.longlong, last: cython.longlong, hop: float) -> Any:
    return [cython.cast(cython.longlong, window * hop + 1e-6) for window in range(first + 1, last + 1)]


@twin_of(stft._spectra)
@cython.boundscheck(False)
def short_spectra(samples: Any, ends: Any, start: Any, window: Any, bins: Any) -> Any:
    size: Index = len(window)
    if size & (size - 1) or size > 256:
        return plain(stft._spectra)(samples, ends, start, window, bins)
    sound: Singles1 = singles(samples).ravel()
    starts: Indices1 = indices([end - start - size for end in ends])
    places: Indices1 = empty(2 * LANES, INDEX)
    taper: Singles1 = window
    roots: Complexes1 = roots_of_unity(size)
    low: Index = bins.start
    channels: Index = len(samples)
    length, count = sound.shape[0] // channels, channels * starts.shape[0]
    spectra: Singles2 = empty((count, 2 * (bins.stop - low)), SINGLE)
    assert 0 <= low <= bins.stop <= size // 2 + 1
    work: Singles3 = empty((2, 2, size * LANES), SINGLE)  # two buffers, of real and imaginary parts
    for first in range(0, count, 2 * LANES):
        for lane in range(2 * LANES):
            signal = min(first + lane, count - 1)  # spare lanes repeat the last one
            at: Index = starts[signal // channels]
            assert 0 <= at <= length - size
            places[lane] = signal % channels * length + at
        for part in range(2):
            for i in range(size):
                for column in range(LANES):
                    work[0, part, i * LANES + column] = sound[places[part * LANES + column] + i] * taper[i]
        done = butterflies(work, roots)
        for lane in range(min(2 * LANES, count - first)):
            part_signal(work, done, lane, low, spectra, first + lane)
    return spectra.base.view(COMPLEX).reshape(len(ends), channels, bins.stop - low)


@cython.cfunc
@cython.boundscheck(False)
def butterflies(work: Singles3, roots: Complexes1) -> Index:
    """Transform the first buffer, and say which one holds the result."""
    half = work.shape[2] // 2
    source: Index = 0
    stride: Index = 1
    while stride < roots.shape[0]:
        run, target = stride * LANES, 1 - source
        for p in range(half // run):
            real, imaginary = roots[p * stride].real, roots[p * stride].imag
            for i in range(p * run, (p + 1) * run):
                work[target, 0, i + p * run] = work[source, 0, i] + work[source, 0, i + half]
                work[target, 1, i + p * run] = work[source, 1, i] + work[source, 1, i + half]
            for i in range(p * run, (p + 1) * run):
                x, y = (
                    work[source, 0, i] - work[source, 0, i + half],
                    work[source, 1, i] - work[source, 1, i + half],
                )
                work[target, 0, i + (p + 1) * run] = real * x - imaginary * y
                work[target, 1, i + (p + 1) * run] = real * y + imaginary * x
        source, stride = target, 2 * stride
    return source


@cython.cfunc
@cython.boundscheck(False)
def part_signal(
    work: Singles3, done: Index, lane: Index, low: Index, spectra: Singles2, n: Index
) -> cython.void:
    size, part, column = work.shape[2] // LANES, lane // LANES, lane % LANES
    half: Single = 0.5
    sign: Single = -0.5 if part else 0.5
    for b in range(spectra.shape[1] // 2):
        here, mirrored = (low + b) * LANES + column, ((size - low - b) & (size - 1)) * LANES + column
        spectra[n, 2 * b] = half * (work[done, part, here] + work[done, part, mirrored])
        spectra[n, 2 * b + 1] = sign * (work[done, 1 - part, here] - work[done, 1 - part, mirrored])
