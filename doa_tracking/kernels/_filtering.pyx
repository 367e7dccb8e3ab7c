# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The kernels of filtering.py, as loops."""

from libc.math cimport atan2, cos, log, sin, sqrt

include "arrays.pxi"

REFERENCE = 1597213961  # the checksum of filtering.py


def polar_coordinates(places, origins, bases):
    cdef const double[:, ::1] place = doubles(places), origin = doubles(origins)
    cdef const double[:, :, ::1] basis = doubles(bases)
    cdef Py_ssize_t t, f, i
    cdef double[3] local
    cdef double flat
    require(place.shape[1] == origin.shape[1] == basis.shape[1] == basis.shape[2] == 3)
    require(origin.shape[0] == basis.shape[0])
    result = empty((3, place.shape[0], origin.shape[0]), DOUBLE)
    cdef double[:, :, ::1] out = result
    for t in range(place.shape[0]):
        for f in range(origin.shape[0]):
            for i in range(3):
                local[i] = basis[f, i, 0] * (place[t, 0] - origin[f, 0])
                local[i] += basis[f, i, 1] * (place[t, 1] - origin[f, 1])
                local[i] += basis[f, i, 2] * (place[t, 2] - origin[f, 2])
            flat = sqrt(local[0] * local[0] + local[1] * local[1])
            out[0, t, f], out[1, t, f] = atan2(local[1], local[0]), atan2(local[2], flat)
            out[2, t, f] = sqrt(flat * flat + local[2] * local[2]) + 1e-9
    return result[0], result[1], result[2]


def polar_axes(azimuths, elevations):
    cdef const double[:, ::1] a = doubles(azimuths), e = doubles(elevations)
    cdef Py_ssize_t t, f
    cdef double ca, sa, ce, se
    require(a.shape[0] == e.shape[0] and a.shape[1] == e.shape[1])
    result = empty((a.shape[0], a.shape[1], 3, 3), DOUBLE)
    cdef double[:, :, :, ::1] out = result
    for t in range(a.shape[0]):
        for f in range(a.shape[1]):
            ca, sa, ce, se = cos(a[t, f]), sin(a[t, f]), cos(e[t, f]), sin(e[t, f])
            out[t, f, 0, 0], out[t, f, 0, 1], out[t, f, 0, 2] = -sa, ca, 0
            out[t, f, 1, 0], out[t, f, 1, 1], out[t, f, 1, 2] = -se * ca, -se * sa, ce
            out[t, f, 2, 0], out[t, f, 2, 1], out[t, f, 2, 2] = ce * ca, ce * sa, se
    return result


def tangent_errors(directions, log_ranges, axes, distances, offsets):
    cdef const double[:, :, ::1] u = doubles(directions), offset = doubles(offsets)
    cdef const double[:, ::1] r = doubles(log_ranges), distance = doubles(distances)
    cdef const double[:, :, :, ::1] a = doubles(axes)
    cdef Py_ssize_t t, f, k, i
    cdef double[3] along
    cdef double own
    require(a.shape[0] == distance.shape[0] == offset.shape[0] and u.shape[1] == r.shape[1])
    require(a.shape[1] == distance.shape[1] == offset.shape[1] == u.shape[0] == r.shape[0])
    require(a.shape[2] == a.shape[3] == offset.shape[2] == u.shape[2] == 3)
    result = empty((a.shape[0], u.shape[0], u.shape[1], 3), DOUBLE)
    cdef double[:, :, :, ::1] out = result
    for t in range(a.shape[0]):
        for f in range(u.shape[0]):
            own = log(distance[t, f]) + offset[t, f, 2]
            for k in range(u.shape[1]):
                for i in range(3):
                    along[i] = a[t, f, i, 0] * u[f, k, 0] + a[t, f, i, 1] * u[f, k, 1] + a[t, f, i, 2] * u[f, k, 2]
                for i in range(2):
                    out[t, f, k, i] = 2 * along[i] / (1.001 + along[2]) - offset[t, f, i]
                out[t, f, k, 2] = r[f, k] - own
    return result


def reweighted_sums(errors, variances, weights, centres):
    cdef const double[:, :, :, ::1] e = doubles(errors), v = doubles(variances)
    cdef const double[:, :, ::1] w = doubles(weights), c = doubles(centres)
    cdef Py_ssize_t t, f, k, i
    cdef double[3] square
    cdef double each
    require(e.shape[0] == v.shape[0] == w.shape[0] == c.shape[0])
    require(e.shape[1] == v.shape[1] == w.shape[1] == c.shape[1])
    require(e.shape[2] == v.shape[2] == w.shape[2] and e.shape[3] == v.shape[3] == c.shape[2] == 3)
    result = zeros((4, e.shape[0], e.shape[1], 3), DOUBLE)
    cdef double[:, :, :, ::1] out = result
    for t in range(e.shape[0]):
        for f in range(e.shape[1]):
            for k in range(e.shape[2]):
                for i in range(3):
                    square[i] = (e[t, f, k, i] - c[t, f, i]) * (e[t, f, k, i] - c[t, f, i]) / v[t, f, k, i]
                each = w[t, f, k] / (1 + (square[0] + square[1] + square[2]) / 2)
                for i in range(3):
                    out[0, t, f, i] += each
                    out[1, t, f, i] += each / v[t, f, k, i]
                    out[2, t, f, i] += each / v[t, f, k, i] * e[t, f, k, i]
                    out[3, t, f, i] += each * square[i]
    return result


def kalman_corrections(covariances, jacobians, innovations, precisions):
    """The measurements are independent, so they are taken one after another, and nothing is inverted."""
    cdef const double[:, :, :, ::1] given = doubles(covariances)
    cdef const double[:, :, ::1] h = doubles(jacobians), y = doubles(innovations)
    cdef const double[:, ::1] w = doubles(precisions)
    cdef Py_ssize_t t, m, n, i, j, size = h.shape[2]
    cdef double spread, miss, gain
    require(given.shape[0] == h.shape[0] == y.shape[0] == w.shape[0] and given.shape[1] == y.shape[1])
    require(given.shape[2] == given.shape[3] == size and h.shape[1] == y.shape[2] == w.shape[1])
    shape = y.shape[0], y.shape[1]
    results = zeros((*shape, size), DOUBLE), zeros((*shape, size, size), DOUBLE), zeros(shape, DOUBLE)
    cdef double[:, :, ::1] step = results[0]
    cdef double[:, :, :, ::1] less = results[1]
    cdef double[:, ::1] logs = results[2]
    cdef double[::1] cross = empty(size, DOUBLE)
    for t in range(y.shape[0]):
        for m in range(y.shape[1]):
            for n in range(y.shape[2]):
                spread, miss = 1, y[t, m, n]
                for i in range(size):
                    cross[i] = 0
                for i in range(size):
                    if h[t, n, i]:
                        miss -= h[t, n, i] * step[t, m, i]
                        for j in range(size):
                            cross[j] += h[t, n, i] * (given[t, m, i, j] - less[t, m, i, j])
                for i in range(size):
                    spread += w[t, n] * h[t, n, i] * cross[i]
                gain = w[t, n] / spread
                logs[t, m] -= (gain * miss * miss + log(spread)) / 2
                for i in range(size):
                    step[t, m, i] += gain * miss * cross[i]
                    for j in range(size):
                        less[t, m, i, j] += gain * cross[i] * cross[j]
    return results


def polar_steps(means, covariances, steps, centres, moving, double limit):
    cdef const double[:, :, ::1] step = doubles(steps)
    cdef const double[:, ::1] centre = doubles(centres)
    cdef const double[::1] moves = doubles(moving)
    results = doubles(means).copy(), doubles(covariances).copy()
    cdef double[:, :, ::1] mean = results[0]
    cdef double[:, :, :, ::1] p = results[1]
    cdef Py_ssize_t t, m, i, j, size = mean.shape[2]
    cdef double[6] before, turn
    cdef double square, outward, scale, along
    require(mean.shape[0] == p.shape[0] == step.shape[0] == centre.shape[0] and centre.shape[1] == 6)
    require(mean.shape[1] == p.shape[1] == step.shape[1] == moves.shape[0])
    require(p.shape[2] == p.shape[3] == step.shape[2] == size and size >= 6)
    for t in range(mean.shape[0]):
        for m in range(mean.shape[1]):
            for i in range(6):
                before[i] = (mean[t, m, i] - centre[t, i]) * (1 if i < 3 else moves[m])
            square = before[0] * before[0] + before[1] * before[1] + before[2] * before[2] + 1e-6
            outward = (step[t, m, 0] * before[0] + step[t, m, 1] * before[1] + step[t, m, 2] * before[2]) / square
            scale = 1 / min(max(1 - outward, 1 / limit), limit)
            for i in range(6):
                along = scale * step[t, m, i] + (scale - 1 - scale * outward) * before[i]
                mean[t, m, i] += along
                turn[i] = along * (1 if i < 3 else moves[m]) / square
            for i in range(6, size):
                mean[t, m, i] += step[t, m, i]
            for j in range(size):
                along = before[0] * p[t, m, 0, j] + before[1] * p[t, m, 1, j] + before[2] * p[t, m, 2, j]
                for i in range(6):
                    p[t, m, i, j] = scale * (p[t, m, i, j] + turn[i] * along)
            for j in range(size):
                along = before[0] * p[t, m, j, 0] + before[1] * p[t, m, j, 1] + before[2] * p[t, m, j, 2]
                for i in range(6):
                    p[t, m, j, i] = scale * (p[t, m, j, i] + turn[i] * along)
    return results
