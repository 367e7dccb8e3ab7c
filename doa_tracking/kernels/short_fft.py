"""The twin of `estimators/stft.py`: for windows this short, SciPy spends more on copying than on transforms.

This is the FFT by decimation in frequency, on eight windows side by side. Each takes the place of the real or
the imaginary part of one of four complex signals, and the two are parted by their symmetry.
"""

from functools import lru_cache
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import plain, twin_of
from doa_tracking.estimators import stft
from doa_tracking.kernels.arrays import COMPLEX, INDEX, SINGLE, empty, indices, singles
from doa_tracking.kernels.c_types import (
    Complex,
    Complexes1,
    Index,
    Indices1,
    Lanes,
    Quartet,
    Singles1,
    Singles2,
    lane,
    lanes,
    load,
    splat,
    sqrtf,
    store,
)


@twin_of(stft._ends)
def window_ends(first: cython.longlong, last: cython.longlong, hop: float) -> Any:
    return [cython.cast(cython.longlong, window * hop + 1e-6) for window in range(first + 1, last + 1)]


@lru_cache(maxsize=16)
def fft_plan(size: Any) -> Any:
    """Each pass's radix, the roots of unity, and where each bin ends up. None for another prime factor."""
    radices, places, left = [], np.zeros(1, INDEX), size
    for radix in (3, 4, 2):
        while left % radix == 0:
            left //= radix
            radices.append(radix)
            places = (left * np.arange(radix)[:, None] + places).ravel()
    roots = np.exp(-2j * np.pi * np.arange(size) / size).astype(COMPLEX)
    return (radices, roots, np.append(places, 0)) if left == 1 else None


@twin_of(stft._spectra)
@cython.boundscheck(False)
def short_spectra(samples: Any, ends: Any, start: Any, window: Any, bins: Any) -> Any:
    size: Index = len(window)
    if (plan := fft_plan(size)) is None:
        return plain(stft._spectra)(samples, ends, start, window, bins)
    sound: Singles1 = singles(samples).ravel()
    starts: Indices1 = indices([end - start - size for end in ends])
    firsts: Indices1 = empty(8, INDEX)
    taper: Singles1 = window
    roots: Complexes1 = plan[1]
    places: Indices1 = plan[2]
    low: Index = bins.start
    channels: Index = len(samples)
    length, count = sound.shape[0] // channels, channels * starts.shape[0]
    spectra: Singles2 = empty((count + 7, 2 * (bins.stop - low)), SINGLE)
    assert 0 <= low <= bins.stop <= size // 2 + 1
    work: Singles2 = empty((size, 8), SINGLE)  # four real parts, then four imaginary ones
    for first in range(0, count, 8):
        for column in range(8):
            signal = min(first + column, count - 1)  # spare ones repeat the last
            at: Index = starts[signal // channels]
            assert 0 <= at <= length - size
            firsts[column] = signal % channels * length + at
        for column in range(0, 8, 4):
            a, b, c, d = firsts[column], firsts[column + 1], firsts[column + 2], firsts[column + 3]
            for i in range(size):
                values = lanes(sound[a + i], sound[b + i], sound[c + i], sound[d + i])
                store(cython.address(work[i, column]), values * splat(taper[i]))
        run = size
        for each in plan[0]:
            radix: Index = each
            run //= radix
            if radix == 4:
                pass_of_four(work, roots, run)
            elif radix == 3:
                pass_of_three(work, roots, run)
            else:
                last_pass_of_two(work)
        part_signals(work, places, low, spectra, first)
    return spectra.base[:count].view(COMPLEX).reshape(len(ends), channels, bins.stop - low)


@cython.cfunc
@cython.boundscheck(False)
def pass_of_four(work: Singles2, roots: Complexes1, run: Index) -> cython.void:
    """Split each transform into four of the length `run`."""
    count = work.shape[0] // (4 * run)
    for j in range(run):
        once, twice, thrice = roots[j * count], roots[2 * j * count], roots[3 * j * count]
        for n in range(count):
            i = 4 * run * n + j
            a, b = quartet(work, i), quartet(work, i + run)
            c, d = quartet(work, i + 2 * run), quartet(work, i + 3 * run)
            even, odd = Quartet(a.re + c.re, a.im + c.im), Quartet(b.re + d.re, b.im + d.im)
            apart, across = Quartet(a.re - c.re, a.im - c.im), Quartet(b.im - d.im, d.re - b.re)
            set_quartet(work, i, even.re + odd.re, even.im + odd.im)
            set_turned(work, i + run, apart.re + across.re, apart.im + across.im, once)
            set_turned(work, i + 2 * run, even.re - odd.re, even.im - odd.im, twice)
            set_turned(work, i + 3 * run, apart.re - across.re, apart.im - across.im, thrice)


@cython.cfunc
@cython.boundscheck(False)
def pass_of_three(work: Singles2, roots: Complexes1, run: Index) -> cython.void:
    count, half, sine = work.shape[0] // (3 * run), splat(0.5), splat(sqrtf(0.75))
    for j in range(run):
        once, twice = roots[j * count], roots[2 * j * count]
        for n in range(count):
            i = 3 * run * n + j
            a, b, c = quartet(work, i), quartet(work, i + run), quartet(work, i + 2 * run)
            apart = Quartet(a.re - half * (b.re + c.re), a.im - half * (b.im + c.im))
            across = Quartet(sine * (b.im - c.im), sine * (c.re - b.re))
            set_quartet(work, i, a.re + b.re + c.re, a.im + b.im + c.im)
            set_turned(work, i + run, apart.re + across.re, apart.im + across.im, once)
            set_turned(work, i + 2 * run, apart.re - across.re, apart.im - across.im, twice)


@cython.cfunc
def last_pass_of_two(work: Singles2) -> cython.void:
    for i in range(0, work.shape[0], 2):
        a, b = quartet(work, i), quartet(work, i + 1)
        set_quartet(work, i, a.re + b.re, a.im + b.im)
        set_quartet(work, i + 1, a.re - b.re, a.im - b.im)


@cython.cfunc
@cython.boundscheck(False)
def part_signals(work: Singles2, places: Indices1, low: Index, spectra: Singles2, n: Index) -> cython.void:
    half = splat(0.5)
    for b in range(spectra.shape[1] // 2):
        here, mirrored = quartet(work, places[low + b]), quartet(work, places[work.shape[0] - low - b])
        first = Quartet(half * (here.re + mirrored.re), half * (here.im - mirrored.im))
        second = Quartet(half * (here.im + mirrored.im), half * (mirrored.re - here.re))
        for i in range(4):
            spectra[n + i, 2 * b], spectra[n + i, 2 * b + 1] = lane(first.re, i), lane(first.im, i)
            spectra[n + 4 + i, 2 * b], spectra[n + 4 + i, 2 * b + 1] = lane(second.re, i), lane(second.im, i)


@cython.cfunc
@cython.exceptval(check=False)
@cython.boundscheck(False)
def quartet(work: Singles2, i: Index) -> Quartet:
    return Quartet(load(cython.address(work[i, 0])), load(cython.address(work[i, 4])))


@cython.cfunc
@cython.exceptval(check=False)
@cython.boundscheck(False)
def set_quartet(work: Singles2, i: Index, re: Lanes, im: Lanes) -> cython.void:
    store(cython.address(work[i, 0]), re)
    store(cython.address(work[i, 4]), im)


@cython.cfunc
@cython.exceptval(check=False)
def set_turned(work: Singles2, i: Index, re: Lanes, im: Lanes, root: Complex) -> cython.void:
    cosine, sine = splat(root.real), splat(root.imag)
    set_quartet(work, i, cosine * re - sine * im, cosine * im + sine * re)
