"""Twins for what `trackers/management` does with a track's mean bearings."""

from math import atan2, cos, sin, sqrt, tanh
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.kernels.arrays import DOUBLE, copied, doubles, empty, flags, zeros
from doa_tracking.kernels.c_types import Bool, Doubles1, Doubles2, Doubles3, Flags1, Index, Mat, Singles2, Vec
from doa_tracking.kernels.tracker_rays import COUNT, DIFFUSENESS, SUPPORT
from doa_tracking.kernels.vectors import (
    applied,
    confined,
    dot,
    listed,
    matrix,
    minus,
    plus,
    polar_of,
    row,
    row_in,
    scaled,
    set_row,
    set_row_in,
    tangents,
    vector,
    wrapped,
)
from doa_tracking.trackers.management import bearings as plain_bearings
from doa_tracking.trackers.management import deleter, reporter
from doa_tracking.trackers.management import residuals as plain_residuals

ROOM_DIFFUSENESS = cython.declare(cython.double, plain_bearings._ROOM_DIFFUSENESS)


@twin_of(plain_residuals.Residuals.bearings)
def mean_bearings(self: Any, views: Any, position: Any) -> Any:
    sums: Doubles2 = self._sums
    means: Singles2 = self.means
    best: Index = self.counts.argmax()
    least: float = plain_residuals._MIN_SHARE * sums[best, COUNT]
    prior: float = plain_residuals._PRIOR_COUNT
    heard = []
    a: Index
    for a in range(sums.shape[0]):
        if a == best or sums[a, SUPPORT] > plain_residuals._MIN_SUPPORT or sums[a, COUNT] > least:
            heard.append(a)
    rows = np.array(heard)
    view = plain_bearings.Bearings(*[column.take(rows, 0) for column in views])
    coordinates: Doubles2 = predict_bearings(view, position)
    scatter: Doubles2 = view.scatter
    counts: Doubles1 = view.counts
    diffuseness: Doubles1 = view.diffuseness
    for b in range(counts.shape[0]):
        a = heard[b]
        count = sums[a, COUNT] + 1e-9
        ranged: Bool = sums[a, 2] > 0
        diffuseness[b] = sums[a, DIFFUSENESS] / count
        counts[b] = min(count, plain_residuals._MAX_RANGED_COUNT) if ranged else count
        stated: float = (plain_residuals._PRIOR_SCATTER + diffuseness[b]) ** 2
        kept: float = 1 - plain_residuals._FILTER_SHARE * tanh(diffuseness[b] / ROOM_DIFFUSENESS)
        for i in range(3):
            variance: float = count / (sums[a, i] + 1e-9)
            found = (sums[a, 6 + i] + prior * stated * variance) / (count + prior)
            scatter[b, i] = min(sqrt(max(found, variance) if ranged else found), 1e3)
            coordinates[b, i] += kept * means[a, i]
    return view._replace(coordinates=coordinates.base)


@twin_of(plain_bearings.measurements)
def measurements(bearings: Any) -> Any:
    scatter: Doubles2 = doubles(bearings.scatter)
    bases: Doubles3 = doubles(bearings.bases)
    counts: Doubles1 = doubles(bearings.counts)
    diffuseness: Doubles1 = doubles(bearings.diffuseness)
    mirror: Flags1 = flags(bearings.mirror)
    cone: Flags1 = flags(bearings.cone)
    biases: Doubles1 = plain_bearings._BIAS_PER_SCATTER
    coordinates: Doubles2 = doubles(bearings.coordinates).copy()
    sigmas: Doubles2 = empty((counts.shape[0], 3), DOUBLE)
    folds: Doubles1 = zeros(counts.shape[0], DOUBLE)
    for b in range(counts.shape[0]):
        live = tanh(diffuseness[b] / ROOM_DIFFUSENESS)
        stretch: float = 1
        if mirror[b]:
            folds[b] = min(plain_bearings._FOLD_PER_SCATTER * scatter[b, 1], plain_bearings._MAX_FOLD)
        elif not cone[b]:
            stretch += (scatter[b, 0] / plain_bearings._HALVING_SCATTER) ** 2
            stretch = min(stretch, 1 / plain_bearings._MIN_FLATTENING)
        direction = tangents(coordinates[b, 0], coordinates[b, 1]).z
        up = Vec(bases[b, 0, 2], bases[b, 1, 2], bases[b, 2, 2])
        seen = polar_of(plus(direction, up, (stretch - 1) * dot(direction, up)), False)
        coordinates[b, 0], coordinates[b, 1] = seen.x, seen.y
        noise: float = plain_bearings._NOISE_PER_SCATTER**2 / counts[b]
        room: float = plain_bearings._MIN_BIAS**2 + (plain_bearings._ROOM_BIAS * live) ** 2
        lift: float = (plain_bearings._FOLD_BIAS * folds[b]) ** 2
        if cone[b]:
            lift += (plain_bearings._LINE_BIAS * live * sin(seen.y)) ** 2 / (1.05 - sin(seen.y) ** 2)
        for i in range(3):
            variance = scatter[b, i] ** 2 * ((biases[i] * live) ** 2 + noise) + room
            sigmas[b, i] = sqrt(variance * stretch**2 + lift if i == 1 else variance)
    return plain_bearings.Measurements(
        bearings._replace(coordinates=coordinates.base), sigmas.base, folds.base
    )


@twin_of(plain_bearings.Bearings.predict)
def predict_bearings(self: Any, points: Any) -> Any:
    places: Doubles2 = doubles(points.reshape(-1, 3))
    origins: Doubles2 = doubles(self.origins)
    bases: Doubles3 = doubles(self.bases)
    mirror: Flags1 = flags(self.mirror)
    seen: Doubles3 = empty((places.shape[0], origins.shape[0], 3), DOUBLE)
    for p in range(places.shape[0]):
        for b in range(origins.shape[0]):
            local = applied(matrix(bases, b), minus(row(places, p), row(origins, b)))
            set_row_in(seen, p, b, polar_of(local, mirror[b]))
    return seen.base.reshape(*points.shape[: points.ndim - 1], -1, 3)


@twin_of(reporter.bearing_from)
def bearing_from(origin: Any, position: Any, covariance: Any) -> Any:
    offset, rows = minus(vector(position), vector(origin)), covariance.tolist()
    spread = Mat(listed(rows[0]), listed(rows[1]), listed(rows[2]))
    distance = max(sqrt(dot(offset, offset)), 1e-9)
    v = scaled(offset, 1 / distance)
    across = max(spread.x.x + spread.y.y + spread.z.z - dot(v, applied(spread, v)), 0)
    return copied([v.x, v.y, v.z]), atan2(sqrt(across), distance)


@twin_of(reporter.Report.moments)
def reported_moments(self: Any, mean: Any, covariance: Any) -> Any:
    mean, covariance = mean.copy(), covariance.copy()
    if self.correction:
        offset, bias, delay, region = self.correction
        state: Doubles1 = mean
        spread: Doubles2 = covariance
        added: Doubles2 = doubles(bias)
        moved = plus(Vec(state[0], state[1], state[2]), Vec(state[3], state[4], state[5]), delay)
        moved = confined(plus(moved, vector(offset), 1), vector(region.low), vector(region.high))
        state[0], state[1], state[2] = moved.x, moved.y, moved.z
        for a in range(3):
            set_row(spread, a, plus(row(spread, a), row(added, a), 1))
    return mean, covariance


@twin_of(deleter._resolution_cells)
def resolution_cells(record: Any, place: Any) -> float:
    bearings = record.belief.bearings
    seen: Doubles3 = predict_bearings(bearings, np.array([record.mean[:3], place]))
    resolution: Doubles2 = doubles(
        np.hypot(deleter._MIN_RESOLUTION, deleter._RESOLUTION_PER_SCATTER * bearings.scatter)
    )
    cone: Flags1 = flags(bearings.cone)
    counts: Doubles1 = doubles(bearings.counts)
    least: float = deleter._WITNESS * max(bearings.counts.tolist())
    coarsest: float = deleter._MAX_RESOLUTION
    of_line: float = deleter._LINE_RESOLUTION
    widest = 0.0
    for b in range(counts.shape[0]):
        gap, cell = minus(row_in(seen, 0, b), row_in(seen, 1, b)), row(resolution, b)
        around = wrapped(gap.x) * cos(seen[0, b, 1]) / (cell.x if cone[b] else min(cell.x, coarsest))
        cells = Vec(around, gap.y / (cell.y * (of_line if cone[b] else 1)), gap.z / cell.z)
        if counts[b] >= least:
            widest = max(widest, dot(cells, cells))
    return sqrt(widest)
