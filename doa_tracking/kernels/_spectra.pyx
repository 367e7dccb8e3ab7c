# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The kernels of spectra.py, as loops. The bins are innermost, so that the compiler vectorises across them."""

from libc.math cimport log, sqrt

include "arrays.pxi"

REFERENCE = 473044233  # the checksum of spectra.py


def summed_power(spectra, Py_ssize_t hops, float floor):
    cdef const float[:, :, ::1] x = pairs(spectra)
    cdef Py_ssize_t w, m, b, bins = x.shape[2] // 2
    cdef float share = 1.0 / hops
    require(hops > 0 and x.shape[0] % hops == 0)
    results = zeros((x.shape[0], bins), SINGLE), zeros((x.shape[0] // hops, bins), SINGLE)
    cdef float[:, ::1] out = results[0], means = results[1]
    for w in range(x.shape[0]):
        for m in range(x.shape[1]):
            for b in range(bins):
                out[w, b] += x[w, m, 2 * b] * x[w, m, 2 * b] + x[w, m, 2 * b + 1] * x[w, m, 2 * b + 1]
        for b in range(bins):
            out[w, b] += floor
            means[w // hops, b] += share * out[w, b]
    return results


def covariances(spectra, Py_ssize_t hops, Py_ssize_t stride):
    cdef const float[:, :, ::1] x = pairs(spectra)
    require(0 < stride <= hops and x.shape[0] % hops == 0)
    cdef Py_ssize_t s, n, w, m, k, b, size = x.shape[1], bins = x.shape[2] // 2, used = hops // stride
    cdef float share = 1.0 / used
    result = empty((bins, x.shape[0] // hops, size * size), SINGLE)
    cdef float[:, :, ::1] out = result
    cdef float[:, :, ::1] z = empty((size, 2 + size, bins), SINGLE)  # per channel: its two parts, then its sums
    for s in range(out.shape[1]):
        z[:, :, :] = 0
        for n in range(used):
            w = s * hops + (n + 1) * stride - 1
            for m in range(size):
                for b in range(bins):
                    z[m, 0, b], z[m, 1, b] = x[w, m, 2 * b], x[w, m, 2 * b + 1]
            for m in range(size):
                for k in range(size):
                    for b in range(bins):
                        z[m, 2 + k, b] += (
                            (z[m, 0, b] + z[m, 1, b]) * z[k, 0, b] + (z[m, 1, b] - z[m, 0, b]) * z[k, 1, b]
                        )
        for b in range(bins):
            for m in range(size):
                for k in range(size):
                    out[b, s, m * size + k] = share * z[m, 2 + k, b]
    return result


def trace_shapes(packed, float floor, usual):
    cdef const float[:, :, ::1] x = singles(packed)
    cdef const float[::1] norm = singles(usual)
    cdef Py_ssize_t b, s, i, bins = x.shape[0], steps = x.shape[1], size = <Py_ssize_t>sqrt(x.shape[2])
    cdef float trace, scale, square
    cdef double gone, whole
    require(norm.shape[0] == bins)
    results = empty((bins, steps, x.shape[2]), SINGLE), empty((steps, bins), SINGLE), empty(steps, SINGLE)
    cdef float[:, :, ::1] shapes = results[0]
    cdef float[:, ::1] traces = results[1]
    cdef float[::1] shares = results[2]
    for s in range(steps):
        gone = whole = 0
        for b in range(bins):
            trace, square = floor, 0
            for i in range(size):
                trace += x[b, s, i * (size + 1)]
            traces[s, b], scale = trace, 1 / trace
            for i in range(x.shape[2]):
                shapes[b, s, i] = scale * x[b, s, i]
                square += shapes[b, s, i] * shapes[b, s, i]
            gone += trace * (square - norm[b])
            whole += trace * (1 - norm[b])
        shares[s] = gone / whole
    return results


def peak_hold(start, levels, float decay):
    cdef const float[:, ::1] x = singles(levels)
    cdef Py_ssize_t row, b
    result = empty((x.shape[0] + 1, x.shape[1]), SINGLE)
    result[0] = start
    cdef float[:, ::1] out = result
    for row in range(x.shape[0]):
        for b in range(x.shape[1]):
            out[row + 1, b] = max(out[row, b] - decay, x[row, b])
    return result


def fading_means(start, rows, float kept):
    cdef const float[:, ::1] x = singles(rows)
    cdef Py_ssize_t row, b
    cdef float fresh = 1 - kept
    result = empty((x.shape[0] + 1, x.shape[1]), SINGLE)
    result[0] = start
    cdef float[:, ::1] out = result
    for row in range(x.shape[0]):
        for b in range(x.shape[1]):
            out[row + 1, b] = kept * out[row, b] + fresh * x[row, b]
    return result


def running_ratios(rows, Py_ssize_t length, Py_ssize_t width):
    cdef const float[:, ::1] x = singles(rows)
    cdef Py_ssize_t first, row, band, b
    cdef float low = 0, high = 0, total, share = 1.0 / length
    require(0 < length <= x.shape[0] and width > 0 and x.shape[1] % width == 0)
    shape = x.shape[0] - length + 1, x.shape[1]
    results = empty(shape, SINGLE), zeros(shape, SINGLE)
    cdef float[:, ::1] ratios = results[0], means = results[1]
    for first in range(means.shape[0]):
        for band in range(x.shape[1] // width):
            for row in range(first, first + length):
                total = 0
                for b in range(band * width, (band + 1) * width):
                    total += x[row, b]
                    means[first, b] += share * x[row, b]
                low, high = (total, total) if row == first else (min(low, total), max(high, total))
            for b in range(band * width, (band + 1) * width):
                ratios[first, b] = high / low
    return results


def band_excess(power, floors, Py_ssize_t width):
    cdef const float[:, ::1] x = singles(power), floor = singles(floors)
    cdef Py_ssize_t row, band, b
    cdef double total
    require(x.shape[0] == floor.shape[0] and x.shape[1] == floor.shape[1])
    require(width > 0 and x.shape[1] % width == 0)
    result = zeros(x.shape[0], SINGLE)
    cdef float[::1] out = result
    for row in range(x.shape[0]):
        for band in range(x.shape[1] // width):
            total = 0
            for b in range(band * width, (band + 1) * width):
                if x[row, b] > floor[row, b]:
                    total += log(x[row, b] / floor[row, b])
            out[row] = max(out[row], total / width)
    return result


def jump_weights(power, held, floors, float factor):
    cdef const float[:, ::1] x = singles(power), before = singles(held), floor = singles(floors)
    cdef Py_ssize_t w, s, b
    cdef float rise
    require(floor.shape[0] > 0 and x.shape[0] == before.shape[0] and x.shape[0] % floor.shape[0] == 0)
    require(x.shape[1] == before.shape[1] == floor.shape[1])
    result = empty((x.shape[0], x.shape[1]), SINGLE)
    cdef float[:, ::1] out = result
    for w in range(x.shape[0]):
        s = w * floor.shape[0] // x.shape[0]
        for b in range(x.shape[1]):
            rise = <float>1 - factor * (before[w, b] + floor[s, b]) / x[w, b]
            out[w, b] = rise * rise if (rise > 0) & (x[w, b] > floor[s, b]) else 0
    return result
