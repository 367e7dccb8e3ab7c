# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The kernels of samples.py, as loops."""

from libc.math cimport NAN, fabs, sqrt

from functools import lru_cache

include "arrays.pxi"

REFERENCE = 1501105754  # the checksum of samples.py

cdef enum:
    LANES = 8  # complex transforms that run side by side, so that the compiler vectorises across them
    ROW = 16  # their real parts, then their imaginary parts


def row_statistics(cells):
    cdef const float[:, :, ::1] x = singles(cells)
    cdef Py_ssize_t row, cell, i, j, size = x.shape[2]
    cdef float low[ROW]
    cdef float high[ROW]
    cdef float total, value, least, most
    cdef int extremes
    require(size > 0)
    result = empty((4, x.shape[0], x.shape[1]), SINGLE)
    cdef float[:, :, ::1] out = result
    for row in range(x.shape[0]):
        for cell in range(x.shape[1]):
            total = 0
            for i in range(size):
                total += x[row, cell, i]
            for j in range(ROW):
                low[j] = high[j] = x[row, cell, 0]
            for i in range(size // ROW):
                for j in range(ROW):
                    value = x[row, cell, i * ROW + j]
                    low[j], high[j] = min(low[j], value), max(high[j], value)
            for i in range(size - size % ROW, size):
                low[0], high[0] = min(low[0], x[row, cell, i]), max(high[0], x[row, cell, i])
            for j in range(ROW):
                low[0], high[0] = min(low[0], low[j]), max(high[0], high[j])
            if total != total:  # comparisons pass over a NaN
                for i in range(size):
                    if x[row, cell, i] != x[row, cell, i]:
                        low[0] = high[0] = NAN
            least, most, extremes = low[0], high[0], 0
            for i in range(size):
                extremes += (x[row, cell, i] == least) | (x[row, cell, i] == most)
            out[0, row, cell], out[1, row, cell] = least, most
            out[2, row, cell], out[3, row, cell] = total / size, extremes
    return result


def minus_ramps(cells, starts, rises):
    cdef const float[:, :, ::1] x = singles(cells)
    cdef const float[:, ::1] first = singles(starts), rise = singles(rises)
    cdef Py_ssize_t row, cell
    cdef int i, size = x.shape[2]
    cdef float start, slope
    require(first.shape[0] == rise.shape[0] == x.shape[0] and first.shape[1] == rise.shape[1] == x.shape[1])
    result = empty((x.shape[0], x.shape[1], size), SINGLE)
    cdef float[:, :, ::1] out = result
    for row in range(x.shape[0]):
        for cell in range(x.shape[1]):
            start, slope = first[row, cell], rise[row, cell] / size
            for i in range(size):
                out[row, cell, i] = x[row, cell, i] - start - slope * i
    return result


def cosines(vectors):
    cdef const double[:, :, ::1] v = doubles(vectors)
    cdef Py_ssize_t k, m, n, i
    cdef double both
    results = zeros((v.shape[0], v.shape[1], v.shape[1]), DOUBLE), zeros((v.shape[0], v.shape[1]), DOUBLE)
    cdef double[:, :, ::1] out = results[0]
    cdef double[:, ::1] squares = results[1]
    for k in range(v.shape[0]):
        for m in range(v.shape[1]):
            for i in range(v.shape[2]):
                squares[k, m] += v[k, m, i] * v[k, m, i]
            for n in range(m):
                both = 0
                for i in range(v.shape[2]):
                    both += v[k, m, i] * v[k, n, i]
                both = fabs(both) / (sqrt(squares[k, m]) + 1e-30) / (sqrt(squares[k, n]) + 1e-30)
                out[k, m, n] = out[k, n, m] = both
    return results


@lru_cache(maxsize=16)
def _roots(size):
    return pairs(np.exp(-2j * np.pi * np.arange(size) / size))


def short_spectra(samples, starts, window, Py_ssize_t low, Py_ssize_t high):
    """Stockham's FFT. Two real signals ride in each complex one, and are parted by their symmetry."""
    cdef const float[:, ::1] x = singles(samples)
    cdef const Py_ssize_t[::1] at = indices(starts)
    cdef const float[::1] taper = singles(window), roots = _roots(len(window))
    cdef Py_ssize_t size = taper.shape[0], channels = x.shape[0], count = at.shape[0] * channels
    cdef Py_ssize_t block, lane, signal, i, left, radix
    cdef float *here
    cdef float *there
    cdef const float *source
    require(0 <= low <= high <= size // 2 + 1)
    for i in range(at.shape[0]):
        require(0 <= at[i] <= x.shape[1] - size)
    result = empty((count + ROW, high - low), COMPLEX)
    cdef float[:, ::1] out = result.view(SINGLE), work = empty((2, size * ROW), SINGLE)
    for block in range((count + ROW - 1) // ROW):
        here, there = &work[0, 0], &work[1, 0]
        for lane in range(ROW):
            signal = min(block * ROW + lane, count - 1)
            source = &x[signal % channels, at[signal // channels]]
            for i in range(size):
                here[i * ROW + lane] = source[i] * taper[i]
        left = size
        while left > 1:
            radix = 4 if left % 4 == 0 else 2
            while left % radix:
                radix += 1
            if radix == 4:
                pass_of_four(here, there, &roots[0], left // 4, size // left)
            else:
                any_pass(here, there, &roots[0], left // radix, size // left, radix)
            here, there, left = there, here, left // radix
        for i in range(high - low):
            part(here + (low + i) * ROW, here + (size - low - i) % size * ROW, &out[block * ROW, 2 * i], out.shape[1])
    return result[:count].reshape(at.shape[0], channels, high - low)


cdef inline int part(const float *own, const float *mirrored, float *out, Py_ssize_t stride) except -1:
    cdef Py_ssize_t j
    cdef float half = 0.5
    for j in range(LANES):
        out[j * stride] = half * (own[j] + mirrored[j])
        out[j * stride + 1] = half * (own[j + LANES] - mirrored[j + LANES])
        out[(j + LANES) * stride] = half * (own[j + LANES] + mirrored[j + LANES])
        out[(j + LANES) * stride + 1] = half * (mirrored[j] - own[j])
    return 0


cdef inline int turn(const float *row, const float *root, float *out) except -1:
    cdef Py_ssize_t j
    cdef float c = root[0], s = root[1]
    for j in range(LANES):
        out[j] = c * row[j] - s * row[j + LANES]
    for j in range(LANES):
        out[j + LANES] = c * row[j + LANES] + s * row[j]
    return 0


cdef int pass_of_four(const float *x, float *y, const float *roots, Py_ssize_t run, Py_ssize_t done) except -1:
    """Split each of `done` transforms into four of the length `run`."""
    cdef Py_ssize_t p, q, j, k, gap = run * done * ROW
    cdef float sums[4][ROW]
    cdef float even, odd
    cdef const float *a
    for p in range(run):
        for q in range(done):
            a = x + (q + done * p) * ROW
            for j in range(ROW):
                even, odd = a[j] + a[j + 2 * gap], a[j + gap] + a[j + 3 * gap]
                sums[0][j], sums[2][j] = even + odd, even - odd
            for j in range(LANES):
                even, odd = a[j] - a[j + 2 * gap], a[j + LANES + gap] - a[j + LANES + 3 * gap]
                sums[1][j], sums[3][j] = even + odd, even - odd
                even, odd = a[j + LANES] - a[j + LANES + 2 * gap], a[j + gap] - a[j + 3 * gap]
                sums[1][j + LANES], sums[3][j + LANES] = even - odd, even + odd
            for k in range(4):
                turn(sums[k], roots + 2 * k * p * done, y + (q + done * (4 * p + k)) * ROW)
    return 0


cdef int any_pass(
    const float *x, float *y, const float *roots, Py_ssize_t run, Py_ssize_t done, Py_ssize_t radix
) except -1:
    cdef Py_ssize_t p, q, j, k, n, root
    cdef float total[ROW]
    cdef float term[ROW]
    for p in range(run):
        for k in range(radix):
            for q in range(done):
                for j in range(ROW):
                    total[j] = x[(q + done * p) * ROW + j]
                root = 0
                for n in range(1, radix):
                    root += k - radix if root + k >= radix else k
                    turn(x + (q + done * (p + n * run)) * ROW, roots + 2 * root * run * done, term)
                    for j in range(ROW):
                        total[j] += term[j]
                turn(total, roots + 2 * k * p * done, y + (q + done * (radix * p + k)) * ROW)
    return 0
