# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The kernels of matching.py, as loops."""

from libc.math cimport sqrt

include "arrays.pxi"

REFERENCE = 263296167  # the checksum of matching.py


def patch_means(values, rows, firsts, shares):
    cdef const float[:, :, ::1] x = singles(values)
    cdef const Py_ssize_t[::1] row = indices(rows), first = indices(firsts)
    cdef const float[:, ::1] share = singles(shares)
    cdef Py_ssize_t layer, n, j
    cdef float total
    require(row.shape[0] == first.shape[0] == share.shape[0])
    result = empty((x.shape[0], row.shape[0]), SINGLE)
    cdef float[:, ::1] out = result
    for n in range(row.shape[0]):
        require(0 <= row[n] < x.shape[1] and 0 <= first[n] <= x.shape[2] - share.shape[1])
        for layer in range(x.shape[0]):
            total = 0
            for j in range(share.shape[1]):
                total += share[n, j] * x[layer, row[n], first[n] + j]
            out[layer, n] = total
    return result


def whitened_outers(spectra, modes, powers, places, loading, shares):
    cdef const float[:, :, ::1] x = pairs(spectra), axes = pairs(modes)
    cdef const float[:, ::1] power = singles(powers), added = singles(loading), share = singles(shares)
    cdef const Py_ssize_t[:, ::1] place = indices(places)
    cdef Py_ssize_t n, j, m, k, w, b, size = x.shape[1], bins = x.shape[2] // 2, width = share.shape[1]
    cdef float gain, energy, scale, real, imaginary
    require(axes.shape[0] == power.shape[0] == bins and axes.shape[2] == 2 * size and place.shape[0] == 2)
    require(axes.shape[1] == power.shape[1] == size and added.shape[1] == width)
    require(place.shape[1] == added.shape[0] == share.shape[0])
    results = zeros((share.shape[0], width * size * size), SINGLE), zeros((share.shape[0], width * size), SINGLE)
    cdef float[:, ::1] outers = results[0], gains = results[1], z = empty((4, size), SINGLE)
    for n in range(share.shape[0]):
        require(0 <= place[0, n] < x.shape[0] and 0 <= place[1, n] <= bins - width)
        for j in range(width):
            if share[n, j] == 0:
                continue
            w, b, energy = place[0, n], place[1, n] + j, 1e-30
            for m in range(size):
                gain = (power[b, 0] + added[n, j]) / (power[b, m] + added[n, j])
                z[0, m], z[1, m] = gain * x[w, m, 2 * b], gain * x[w, m, 2 * b + 1]
                energy += z[0, m] * x[w, m, 2 * b] + z[1, m] * x[w, m, 2 * b + 1]
                gains[n, j * size + m] = gain * share[n, j]
            scale = sqrt(share[n, j] / energy)
            for m in range(size):
                real = imaginary = 0
                for k in range(size):
                    real += axes[b, m, 2 * k] * z[0, k] - axes[b, m, 2 * k + 1] * z[1, k]
                    imaginary += axes[b, m, 2 * k] * z[1, k] + axes[b, m, 2 * k + 1] * z[0, k]
                z[2, m], z[3, m] = scale * real, scale * imaginary
            for m in range(size):
                real, imaginary = z[2, m] + z[3, m], z[3, m] - z[2, m]
                for k in range(size):
                    outers[n, (j * size + m) * size + k] = real * z[2, k] + imaginary * z[3, k]
    return results


def band_products(rows, bands, tables):
    cdef const float[:, ::1] x = singles(rows)
    cdef const Py_ssize_t[::1] band = indices(bands)
    cdef const float[:, :, ::1] table = singles(tables)
    cdef Py_ssize_t n, j, g, columns = table.shape[2]
    cdef float a, b, c, d
    cdef const float *t
    cdef float *total
    require(x.shape[0] == band.shape[0] and x.shape[1] == table.shape[1])
    result = zeros((x.shape[0], columns), SINGLE)
    cdef float[:, ::1] out = result
    for n in range(x.shape[0]):
        require(0 <= band[n] < table.shape[0])
    for j in range(0, x.shape[1] - 3, 4):  # outermost, so that a table is read from memory once
        for n in range(x.shape[0]):
            a, b, c, d = x[n, j], x[n, j + 1], x[n, j + 2], x[n, j + 3]
            if a or b or c or d:
                t, total = &table[band[n], j, 0], &out[n, 0]
                for g in range(columns):
                    total[g] += a * t[g] + b * t[g + columns] + c * t[g + 2 * columns] + d * t[g + 3 * columns]
    for j in range(x.shape[1] - x.shape[1] % 4, x.shape[1]):
        for n in range(x.shape[0]):
            for g in range(columns):
                out[n, g] += x[n, j] * table[band[n], j, g]
    return result


def group_means(rows, groups, weights, Py_ssize_t count):
    cdef const float[:, ::1] x = singles(rows)
    cdef const Py_ssize_t[::1] group = indices(groups)
    cdef const float[::1] weight = singles(weights)
    cdef float[::1] totals = zeros(count, SINGLE)
    cdef Py_ssize_t n, g
    cdef float share
    require(x.shape[0] == group.shape[0] == weight.shape[0])
    result = zeros((count, x.shape[1]), SINGLE)
    cdef float[:, ::1] out = result
    for n in range(x.shape[0]):
        require(0 <= group[n] < count)
        totals[group[n]] += weight[n]
    for n in range(x.shape[0]):
        share = weight[n] / (totals[group[n]] + 1e-9)
        for g in range(x.shape[1]):
            out[group[n], g] += share * x[n, g]
    return result


def local_fits(maps, cells, neighbours, operators):
    cdef const float[:, ::1] x = singles(maps)
    cdef const Py_ssize_t[::1] cell = indices(cells)
    cdef const Py_ssize_t[:, ::1] near = indices(neighbours)
    cdef const float[:, :, ::1] fit = singles(operators)
    cdef Py_ssize_t n, k, j
    require(x.shape[0] == cell.shape[0] and near.shape[0] == fit.shape[0])
    require(near.shape[1] == fit.shape[2])
    result = zeros((fit.shape[1], x.shape[0]), SINGLE)
    cdef float[:, ::1] out = result
    for n in range(x.shape[0]):
        require(0 <= cell[n] < near.shape[0])
        for j in range(near.shape[1]):
            require(0 <= near[cell[n], j] < x.shape[1])
            for k in range(fit.shape[1]):
                out[k, n] += fit[cell[n], k, j] * x[n, near[cell[n], j]]
    return result
