# cython: language_level=3, boundscheck=False, wraparound=False, cdivision=True, initializedcheck=False
"""The kernels of matching.py, as loops."""

from libc.math cimport sqrt

include "arrays.pxi"

REFERENCE = 2136367959  # the checksum of matching.py

cdef enum:
    LANES = 16  # maxima that run side by side, so that the compiler vectorises across them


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
    if x.shape[0] >= 8 * table.shape[0]:  # with so many rows to a band, BLAS is worth its calls
        edges = np.searchsorted(bands, np.arange(table.shape[0] + 1)).tolist()
        for j in range(table.shape[0]):
            np.matmul(rows[edges[j] : edges[j + 1]], tables[j], out=result[edges[j] : edges[j + 1]])
        return result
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


def newton_peaks(maps, cells, neighbours, operators, axes, limits):
    cdef const float[:, ::1] x = singles(maps)
    cdef const Py_ssize_t[::1] cell = indices(cells)
    cdef const Py_ssize_t[:, ::1] near = indices(neighbours)
    cdef const float[:, :, ::1] fit = singles(operators), axis = singles(axes)
    cdef Py_ssize_t n, k, j, c
    cdef float least_bend, least_share, longest, determinant, length
    cdef float terms[5]
    cdef float step[2]
    least_bend, least_share, longest = limits
    require(x.shape[0] == cell.shape[0] and near.shape[0] == fit.shape[0] == axis.shape[0])
    require(near.shape[1] == fit.shape[2] and fit.shape[1] == 5 and axis.shape[1] == axis.shape[2] == 3)
    results = empty((x.shape[0], 3), SINGLE), empty((x.shape[0], 2), SINGLE)
    cdef float[:, ::1] moved = results[0], bends = results[1]
    for n in range(x.shape[0]):
        c, length = cell[n], 0
        require(0 <= c < near.shape[0])
        for k in range(5):
            terms[k] = 0
        for j in range(near.shape[1]):
            require(0 <= near[c, j] < x.shape[1])
            for k in range(5):
                terms[k] += fit[c, k, j] * x[n, near[c, j]]
        bends[n, 0], bends[n, 1] = max(terms[2], least_bend), max(terms[3], least_bend)
        determinant = bends[n, 0] * bends[n, 1]
        determinant = max(determinant - terms[4] * terms[4], least_share * determinant)
        for k in range(2):
            step[k] = (bends[n, 1 - k] * terms[k] - terms[4] * terms[1 - k]) / determinant
            step[k] = min(max(step[k], -longest), longest)
        for k in range(3):
            moved[n, k] = axis[c, 0, k] + step[0] * axis[c, 1, k] + step[1] * axis[c, 2, k]
            length += moved[n, k] * moved[n, k]
        for k in range(3):
            moved[n, k] /= sqrt(length)
    return results


cdef inline float largest(const float *x, Py_ssize_t size):
    cdef float tops[LANES]
    cdef Py_ssize_t i, j
    for j in range(LANES):
        tops[j] = x[0]
    for i in range(size // LANES):
        for j in range(LANES):
            tops[j] = max(tops[j], x[i * LANES + j])
    for i in range(size - size % LANES, size):
        tops[0] = max(tops[0], x[i])
    for j in range(LANES):
        tops[0] = max(tops[0], tops[j])
    return tops[0]


def row_readings(table, rows, columns):
    cdef const float[:, ::1] x = singles(table)
    cdef const Py_ssize_t[:, ::1] row = indices(rows)
    cdef const Py_ssize_t[::1] column = indices(columns)
    cdef Py_ssize_t r, k, n, g, size = x.shape[1]
    cdef float total
    require(row.shape[1] == column.shape[0] and size > 0)
    result = empty((3, row.shape[0], row.shape[1]), SINGLE)
    cdef float[:, :, ::1] out = result
    cdef float[:, ::1] whole = empty((x.shape[0], 2), SINGLE)
    for r in range(x.shape[0]):
        total = 0
        for g in range(size):
            total += x[r, g]
        whole[r, 0], whole[r, 1] = largest(&x[r, 0], size), total / size
    for k in range(row.shape[0]):
        for n in range(row.shape[1]):
            r = row[k, n]
            require(0 <= r < x.shape[0] and 0 <= column[n] < size)
            out[0, k, n], out[1, k, n], out[2, k, n] = x[r, column[n]], whole[r, 0], whole[r, 1]
    return result


def far_margins(maps, cells, grid, limits):
    cdef const float[:, :, ::1] x = singles(maps)
    cdef const Py_ssize_t[::1] cell = indices(cells)
    cdef const float[:, ::1] at = singles(grid)
    cdef const float[::1] limit = singles(limits)
    cdef Py_ssize_t layer, n, g, size = x.shape[2]
    cdef float a, b, c, bound, value
    require(x.shape[1] == cell.shape[0] == limit.shape[0] and at.shape[0] == 3 and at.shape[1] == size)
    result = empty((x.shape[0], x.shape[1]), SINGLE)
    cdef float[:, ::1] out = result
    cdef float[::1] far = zeros(size + 1, SINGLE)
    for n in range(x.shape[1]):
        require(0 <= cell[n] < size)
        a, b, c, bound = at[0, cell[n]], at[1, cell[n]], at[2, cell[n]], limit[n]
        for layer in range(x.shape[0]):
            for g in range(size):
                value = x[layer, n, g]
                far[g] = value if a * at[0, g] + b * at[1, g] + c * at[2, g] < bound else <float>0
            out[layer, n] = largest(&far[0], size + 1) - x[layer, n, cell[n]]
    return result
