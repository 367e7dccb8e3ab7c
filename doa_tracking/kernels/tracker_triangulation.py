"""Twins for `trackers/management/triangulation.py` and `region.py`."""

from math import cos, erfc, exp, hypot, log, log1p, pi, sqrt
from typing import Any

import cython
import numpy as np

from doa_tracking.compiled import twin_of
from doa_tracking.kernels.arrays import DOUBLE, doubles, empty, flags, indices, zeros
from doa_tracking.kernels.c_types import Bool, Doubles1, Doubles2, Doubles3, Flags1, Index, Indices1, Vec
from doa_tracking.kernels.vectors import (
    applied,
    clipped,
    combined,
    determinant,
    diagonal,
    dot,
    log_add_exp,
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
    tangents,
    transposed_inverse,
    vector,
    wrapped,
)
from doa_tracking.trackers.management import region as plain_region
from doa_tracking.trackers.management import triangulation

TAIL = cython.declare(cython.double, triangulation._TAIL)
HEIGHT_SIGMA = cython.declare(cython.double, plain_region.HEIGHT_SIGMA_M)
MAX_SCORE = cython.declare(cython.double, plain_region._MAX_SCORE)


@twin_of(triangulation._along)
def hypotheses_along(
    origin: Any, basis: Any, ranges: Any, azimuths: Any, elevations: Any, sides: Any, around: float
) -> Any:
    distances: Doubles1 = doubles(ranges)
    start, turn = vector(origin), matrix(doubles(basis[None]), 0)
    ways: Index = len(sides)
    centres: Doubles2 = empty((distances.shape[0] * ways, 3), DOUBLE)
    information: Doubles3 = empty((centres.shape[0], 3, 3), DOUBLE)
    for way in range(ways):
        axes = product(tangents(azimuths[way], elevations[way]), turn)
        held = plus_outer(diagonal(0, 0, 0), axes.x, 1 / around**2)
        held = plus_outer(held, axes.y, triangulation._FREE**-2)
        held = plus_outer(held, axes.z, (triangulation._OVERLAP * triangulation._RANGE_STEP) ** -2)
        for r in range(distances.shape[0]):
            set_row(centres, r * ways + way, plus(start, axes.z, distances[r]))
            set_matrix(
                information, r * ways + way, plus_matrix(diagonal(0, 0, 0), held, 1 / distances[r] ** 2)
            )
    return triangulation._Hypotheses(centres.base, information.base, np.array(sides.tolist() * len(ranges)))


@twin_of(triangulation._choose_side)
def choose_side(sides: Any, log_weights: Any, present: Index, facing: float) -> Any:
    behind: Indices1 = indices(sides)
    logs: Doubles1 = doubles(log_weights)
    front: float = -1e300
    back: float = front
    for h in range(logs.shape[0]):
        if behind[h]:
            back = log_add_exp(back, logs[h])
        else:
            front = log_add_exp(front, logs[h])
    return triangulation._side(front - back, present, facing) if any(sides.tolist()) else (0, False)


@twin_of(triangulation._range_variance)
def range_variance(outward: Any, information: Any, hypothesis: Any) -> float:
    out = vector(outward)
    across = product(matrix(doubles(hypothesis[None]), 0), plus_outer(diagonal(1, 1, 1), out, -1))
    held = plus_matrix(plus_matrix(matrix(doubles(information[None]), 0), across, 1), diagonal(1, 1, 1), 1e-9)
    return abs(dot(out, applied(transposed_inverse(held), out)))


@twin_of(triangulation._variance_factor)
def variance_factor(residuals: Any, sigmas: Any) -> float:
    scores: Doubles2 = doubles(residuals)
    spreads: Doubles2 = doubles(sigmas)
    prior: float = triangulation._PRIOR_DEGREES
    counts, squares = Vec(1e-9, 1e-9, 1e-9), Vec(prior, prior, prior)
    for b in range(scores.shape[0]):
        counts = plus(counts, Vec(spreads[b, 0] < 1, spreads[b, 1] < 1, spreads[b, 2] < 1), 1)
        squares = plus(squares, Vec(scores[b, 0] ** 2, scores[b, 1] ** 2, scores[b, 2] ** 2), 1)
    degrees = plus(Vec(prior, prior, prior), counts, max(1 - 3 / (counts.x + counts.y + counts.z), 0))
    return max(squares.x / degrees.x, squares.y / degrees.y, squares.z / degrees.z, 1)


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
                set_matrix(covariances, h, transposed_inverse(plus_matrix(gained, prior, 1)))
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


@twin_of(plain_region.Region.log_density)
def log_density(self: Any, points: Any, origins: Any) -> Any:
    places: Doubles2 = doubles(points)
    arrays: Doubles2 = doubles(origins)
    centre = Vec(0, 0, 0)
    for f in range(arrays.shape[0]):
        centre = plus(centre, row(arrays, f), 1.0 / arrays.shape[0])
    extent: float = 0
    for i in range(3):
        low: float = arrays[0, i]
        high: float = low
        for f in range(arrays.shape[0]):
            low, high = min(low, arrays[f, i]), max(high, arrays[f, i])
        extent = max(extent, high - low)
    scale: float = max(plain_region._SCALE_PER_EXTENT * extent, plain_region._MIN_SCALE_M)
    logs: Doubles1 = empty(places.shape[0], DOUBLE)
    slopes: Doubles2 = empty((places.shape[0], 3), DOUBLE)
    for p in range(places.shape[0]):
        offset = minus(row(places, p), centre)
        square = scale * scale + dot(offset, offset)
        logs[p] = -2 * log(square / (scale * scale))
        set_row(slopes, p, scaled(offset, -4 / square))
    return logs.base, slopes.base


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
