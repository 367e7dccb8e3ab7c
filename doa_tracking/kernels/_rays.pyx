# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The kernels of rays.py, as loops."""

include "arrays.pxi"

REFERENCE = 1191900747  # the checksum of rays.py

cdef extern from "math.h":
    float sqrtf(float)


def seen_from(points, origins, bases, mirror):
    cdef const double[:, ::1] point = doubles(points.T), origin = doubles(origins)
    cdef const double[:, :, ::1] basis = doubles(bases)
    cdef const Py_ssize_t[::1] folded = indices(mirror)
    cdef Py_ssize_t f, p
    cdef double dx, dy, dz
    cdef float x, y, z, distance, flip
    require(point.shape[0] == origin.shape[1] == basis.shape[1] == basis.shape[2] == 3)
    require(origin.shape[0] == basis.shape[0] == folded.shape[0])
    result = empty((origin.shape[0], 5, point.shape[1]), SINGLE)
    cdef float[:, :, ::1] out = result
    for f in range(origin.shape[0]):
        flip = -1 if folded[f] else 1
        for p in range(point.shape[1]):
            dx, dy, dz = point[0, p] - origin[f, 0], point[1, p] - origin[f, 1], point[2, p] - origin[f, 2]
            x = basis[f, 0, 0] * dx + basis[f, 0, 1] * dy + basis[f, 0, 2] * dz
            y = basis[f, 1, 0] * dx + basis[f, 1, 1] * dy + basis[f, 1, 2] * dz
            z = basis[f, 2, 0] * dx + basis[f, 2, 1] * dy + basis[f, 2, 2] * dz
            distance = sqrtf(x * x + y * y + z * z + <float>1e-12)
            out[f, 0, p], out[f, 1, p], out[f, 2, p] = x / distance, y / distance, max(z, flip * z) / distance
            out[f, 3, p], out[f, 4, p] = sqrtf(x * x + y * y) / distance, distance
    return result


def inverse_cubes(rows, seen):
    cdef const float[:, :, ::1] r = singles(rows), s = singles(seen)
    cdef Py_ssize_t f, k, p
    cdef float a, b, c, d, e, base
    require(r.shape[0] == s.shape[0] and r.shape[2] == s.shape[1] == 5)
    result = empty((r.shape[0], r.shape[1], s.shape[2]), SINGLE)
    cdef float[:, :, ::1] out = result
    for f in range(r.shape[0]):
        for k in range(r.shape[1]):
            a, b, c, d, e = r[f, k, 0], r[f, k, 1], r[f, k, 2], r[f, k, 3], r[f, k, 4]
            for p in range(s.shape[2]):
                base = a * s[f, 0, p] + b * s[f, 1, p] + c * s[f, 2, p] + d * s[f, 3, p] + e
                out[f, k, p] = <float>1 / (base * base * base)
    return result


def weighted_moments(weights, points):
    cdef const double[:, ::1] w = doubles(weights), x = doubles(points)
    cdef Py_ssize_t n, p, i, j, size = x.shape[1]
    require(w.shape[1] == x.shape[0])
    results = zeros((w.shape[0], size), DOUBLE), zeros((w.shape[0], size, size), DOUBLE)
    cdef double[:, ::1] mean = results[0]
    cdef double[:, :, ::1] spread = results[1]
    for n in range(w.shape[0]):
        for p in range(x.shape[0]):
            for i in range(size):
                mean[n, i] += w[n, p] * x[p, i]
        for p in range(x.shape[0]):
            for i in range(size):
                for j in range(size):
                    spread[n, i, j] += w[n, p] * (x[p, i] - mean[n, i]) * (x[p, j] - mean[n, j])
    return results


def mixture_moments(weights, means, covariances):
    cdef const double[:, :, ::1] w = doubles(weights), x = doubles(means)
    cdef const double[:, :, :, ::1] c = doubles(covariances)
    cdef Py_ssize_t t, r, m, i, j, size = x.shape[2]
    cdef double gap
    require(w.shape[0] == x.shape[0] == c.shape[0] and w.shape[2] == x.shape[1] == c.shape[1])
    require(c.shape[2] == c.shape[3] == size)
    results = zeros((w.shape[0], w.shape[1], size), DOUBLE), zeros((w.shape[0], w.shape[1], size, size), DOUBLE)
    cdef double[:, :, ::1] mean = results[0]
    cdef double[:, :, :, ::1] spread = results[1]
    for t in range(w.shape[0]):
        for r in range(w.shape[1]):
            for m in range(w.shape[2]):
                for i in range(size):
                    mean[t, r, i] += w[t, r, m] * x[t, m, i]
            for m in range(w.shape[2]):
                for i in range(size):
                    gap = x[t, m, i] - mean[t, r, i]
                    for j in range(size):
                        spread[t, r, i, j] += w[t, r, m] * (c[t, m, i, j] + gap * (x[t, m, j] - mean[t, r, j]))
    return results
