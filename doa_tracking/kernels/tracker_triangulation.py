"""Twins for `trackers/management/triangulation.py`, and for what else works on a track's mean bearings."""

from math import cos, erfc, exp, hypot, log, log1p, pi, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.kernels.arrays import DOUBLE, doubles, empty, flags, zeros
from doa_tracking.kernels.c_types import Bool, Doubles1, Doubles2, Doubles3, Flags1, Index, Vec
from doa_tracking.kernels.vectors import (
    applied,
    clipped,
    combined,
    determinant,
    diagonal,
    dot,
    matrix,
    minus,
    plus,
    plus_matrix,
    plus_outer,
    polar_of,
    product,
    row,
    row_in,
    scaled,
    set_matrix,
    set_row,
    set_row_in,
    symmetric_inverse,
    tangents,
    vector,
    wrapped,
)
from doa_tracking.trackers.management import bearings as plain_bearings
from doa_tracking.trackers.management import deleter, triangulation
from doa_tracking.trackers.management import region as plain_region

TAIL = cython.declare(cython.double, triangulation._TAIL)
HEIGHT_SIGMA = cython.declare(cython.double, plain_region.HEIGHT_SIGMA_M)
MAX_SCORE = cython.declare(cython.double, plain_region._MAX_SCORE)


@twin_of(triangulation._fit)
def fit_hypotheses(measured: Any, hypotheses: Any, starts: Any, region: Any) -> Any:
    origins: Doubles2 = doubles(measured.bearings.origins)
    bases: Doubles3 = doubles(measured.bearings.bases)
    mirror: Flags1 = flags(measured.bearings.mirror)
    coordinates: Doubles2 = doubles(measured.bearings.coordinates)
    sigmas: Doubles2 = doubles(measured.sigmas)
    folds: Doubles1 = doubles(measured.folds)
    centres: Doubles2 = doubles(hypotheses.centres)
    priors: Doubles3 = doubles(hypotheses.information)
    count = centres.shape[0]
    means: Doubles2 = doubles(starts).copy()
    covariances: Doubles3 = empty((count, 3, 3), DOUBLE)
    information: Doubles3 = empty((count, 3, 3), DOUBLE)
    residuals: Doubles3 = empty((count, origins.shape[0], 3), DOUBLE)
    log_likelihoods: Doubles1 = empty(count, DOUBLE)
    level: Bool = region.height is not None
    height: float = region.height if level else 0
    iterations: Index = triangulation._ITERATIONS
    for h in range(count):
        mean, prior, misfit = row(means, h), matrix(priors, h), 0.0
        for iteration in range(iterations + 1):  # the last only finds the residuals
            gained, pull = diagonal(0, 0, 0), applied(prior, minus(row(centres, h), mean))
            for b in range(origins.shape[0]):
                basis, sigma = matrix(bases, b), row(sigmas, b)
                local = applied(basis, minus(mean, row(origins, b)))
                seen = polar_of(local, False)
                folded = hypot(seen.y, folds[b]) if mirror[b] else seen.y
                error = Vec(
                    wrapped(coordinates[b, 0] - seen.x) * cos(seen.y),
                    coordinates[b, 1] - folded,
                    coordinates[b, 2] - seen.z,
                )
                scores = Vec(error.x / sigma.x, error.y / sigma.y, error.z / sigma.z)
                if iteration == iterations:
                    set_row_in(residuals, h, b, scores)
                    misfit += (
                        log1p(scores.x**2 / TAIL) + log1p(scores.y**2 / TAIL) + log1p(scores.z**2 / TAIL)
                    )
                    continue
                rows, near = product(tangents(seen.x, seen.y), basis), exp(-seen.z)
                unfolding = seen.y / (abs(folded) + 1e-9) if mirror[b] else 1
                for i in range(3):
                    slope = scaled(
                        rows.x if i == 0 else scaled(rows.y, unfolding) if i == 1 else rows.z, near
                    )
                    score = component(scores, i)
                    weight: float = 1 / (sigmas[b, i] ** 2 * (1 + (iteration > 0) * score * score / TAIL))
                    gained, pull = (
                        plus_outer(gained, slope, weight),
                        plus(pull, slope, weight * component(error, i)),
                    )
            if iteration < iterations:
                if level:
                    gained = plus_outer(gained, Vec(0, 0, 1), 1 / HEIGHT_SIGMA**2)
                    pull = plus(pull, Vec(0, 0, 1), (height - mean.z) / HEIGHT_SIGMA**2)
                set_matrix(information, h, gained)
                set_matrix(covariances, h, symmetric_inverse(plus_matrix(gained, prior, 1)))
                mean = plus(mean, applied(matrix(covariances, h), pull), 1)
        if level:
            misfit += log1p(((mean.z - height) / HEIGHT_SIGMA) ** 2 / TAIL)
        stray = minus(mean, row(centres, h))
        deviance = (TAIL + 1) * misfit + dot(stray, applied(prior, stray))
        log_likelihoods[h] = (log(abs(determinant(matrix(covariances, h)))) - deviance) / 2
        set_row(means, h, mean)
    return triangulation._Fits(
        means.base, covariances.base, information.base, residuals.base, log_likelihoods.base
    )


@cython.cfunc
def component(v: Vec, i: Index) -> float:
    return v.x if i == 0 else v.y if i == 1 else v.z


@twin_of(triangulation._polar_moments)
def polar_moments(view: Any, means: Any, covariances: Any, log_weights: Any, best: Index) -> Any:
    places: Doubles2 = doubles(means)
    spreads: Doubles3 = doubles(covariances)
    logs: Doubles1 = doubles(log_weights)
    origin, basis = row(doubles(view.origins), 0), matrix(doubles(view.bases), 0)
    azimuth = polar_of(applied(basis, minus(row(places, best), origin)), False).x
    total, centre = 0.0, Vec(0, 0, 0)
    for h in range(places.shape[0]):
        seen, share = (
            polar_of(applied(basis, minus(row(places, h), origin)), False),
            exp(logs[h] - logs[best]),
        )
        total, centre = (
            total + share,
            plus(centre, Vec(azimuth + wrapped(seen.x - azimuth), seen.y, seen.z), share),
        )
    centre = scaled(centre, 1 / total)
    offset, spread = scaled(combined(tangents(centre.x, centre.y).z, basis), exp(centre.z)), diagonal(0, 0, 0)
    for h in range(places.shape[0]):
        ray, share = minus(row(places, h), origin), exp(logs[h] - logs[best]) / total
        local = applied(basis, ray)
        scale = exp(centre.z) / (sqrt(dot(local, local)) + 1e-9)
        gap = plus(scaled(ray, scale), offset, -1 - log(scale))
        spread = plus_outer(plus_matrix(spread, matrix(spreads, h), share * scale * scale), gap, share)
    position, covariance = empty((1, 3), DOUBLE), empty((1, 3, 3), DOUBLE)
    set_row(position, 0, plus(origin, offset, 1))
    set_matrix(covariance, 0, spread)
    return position[0], covariance[0]


@twin_of(plain_region.Region.truncate)
def truncate(self: Any, means: Any, covariances: Any) -> Any:
    places: Doubles2 = doubles(means).copy()
    spreads: Doubles3 = doubles(covariances).copy()
    log_mass: Doubles1 = zeros(places.shape[0], DOUBLE)
    axes: Index = self.bounded * (3 if self.height is None else 2)
    for axis in range(axes):
        low, high = component(vector(self.low), axis), component(vector(self.high), axis)
        margin: float = min(plain_region._MARGIN_M, (high - low) / 8) + 1e-3
        blur: float = (plain_region._MARGIN_BLUR * margin) ** 2
        low, high, near = low + margin, high - margin, False
        for h in range(places.shape[0]):
            reach = 3 * sqrt(spreads[h, axis, axis] + blur)
            near = near or not low + reach < places[h, axis] < high - reach
        for h in range(places.shape[0] * near):
            sigma = sqrt(spreads[h, axis, axis] + blur)
            lower: float = (low - places[h, axis]) / sigma
            upper: float = (high - places[h, axis]) / sigma
            outside: float = max(lower - MAX_SCORE, 0) + min(upper + MAX_SCORE, 0)
            lower, upper = lower - outside, upper - outside
            mass = (erfc(-upper / sqrt(2)) - erfc(-lower / sqrt(2))) / 2 + 1e-12
            at_lower, at_upper = (
                exp(-lower * lower / 2) / sqrt(2 * pi),
                exp(-upper * upper / 2) / sqrt(2 * pi),
            )
            shift = (at_lower - at_upper) / mass
            shrink = clipped(shift * shift - (lower * at_lower - upper * at_upper) / mass, 0, 1)
            gains = scaled(row_in(spreads, h, axis), 1 / sigma)
            log_mass[h] += log(mass) - MAX_SCORE * abs(outside)
            set_row(places, h, plus(row(places, h), gains, shift + outside))
            set_matrix(spreads, h, plus_outer(matrix(spreads, h), gains, -shrink))
    return log_mass.base, places.base, spreads.base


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
