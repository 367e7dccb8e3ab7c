"""Twins for `trackers/management/rays.py` and `residuals.py`."""

from collections.abc import Mapping, Sequence
from math import cbrt, cos, exp, hypot, pow, sqrt
from typing import Any

import cython

from doa_tracking.compiled import plain, twin_of
from doa_tracking.kernels.arrays import (
    DOUBLE,
    FLAG,
    INDEX,
    SINGLE,
    contiguous,
    copied,
    doubles,
    empty,
    flags,
    indices,
    singles,
    zeros,
)
from doa_tracking.kernels.c_types import (
    Bool,
    Doubles2,
    Doubles3,
    Flags1,
    Index,
    Indices1,
    Mat,
    Single,
    Singles1,
    Singles2,
    Singles3,
    Vec,
    atan2f,
    sqrtf,
)
from doa_tracking.kernels.vectors import (
    applied,
    dot,
    minus,
    polar_of,
    row,
    scaled,
    set_matrix,
    set_row,
    set_single_row_in,
    single_matrix,
    single_row,
    single_row_in,
    vector,
    wrapped,
)
from doa_tracking.trackers.management import rays as plain_rays
from doa_tracking.trackers.management import residuals as plain_residuals
from doa_tracking.trackers.management import sensors as plain_sensors
from doa_tracking.types import STEP_S, Ambiguity

MIRROR, CONE = Ambiguity.MIRROR, Ambiguity.CONE
MAX_STRENGTH = cython.declare(cython.double, plain_rays._MAX_STRENGTH)
MAX_SIGMA = cython.declare(cython.double, plain_rays._MAX_SIGMA)
SHARED_AROUND = cython.declare(cython.double, plain_rays._SHARED_SIGMAS[0])
SHARED_TOWARDS = cython.declare(cython.double, plain_rays._SHARED_SIGMAS[1])
SIGMA_PER_DIFFUSENESS = cython.declare(cython.double, plain_rays._SIGMA_PER_DIFFUSENESS)
LINE_SHARE = cython.declare(cython.double, plain_rays._LINE_SHARE)
FEW = cython.declare(cython.double, plain_rays._FEW)
LENGTH_SIGMA = cython.declare(cython.double, plain_rays._LENGTH_SIGMA)
CLEAR = cython.declare(cython.double, plain_residuals._CLEAR)
USUAL = cython.declare(cython.double, plain_residuals._USUAL)
COUNT = cython.declare(cython.int, plain_residuals._COUNT)
DIFFUSENESS = cython.declare(cython.int, plain_residuals._DIFFUSENESS)
SUPPORT = cython.declare(cython.int, plain_residuals._SUPPORT)


@twin_of(plain_rays.pack)
def pack(observations: Sequence[Any], index: Mapping[str, int], solitude: float, unresolved: Any) -> Any:
    count: Index = len(observations)
    most: Index = 0
    for seen in observations:
        if len(seen.frame.ranges):
            return plain(plain_rays.pack)(observations, index, solitude, unresolved)
        most = max(most, len(seen.frame.strengths))
    merged: Singles1 = singles(unresolved)
    arrays: Indices1 = empty(count, INDEX)
    origins: Doubles2 = empty((count, 3), DOUBLE)
    bases: Singles3 = empty((count, 3, 3), SINGLE)
    mirror: Flags1 = empty(count, FLAG)
    cone: Flags1 = empty(count, FLAG)
    diffuseness: Singles1 = empty(count, SINGLE)
    exponents: Singles1 = empty(count, SINGLE)
    coordinates: Singles3 = empty((count, most, 3), SINGLE)
    precisions: Singles3 = empty((count, most, 3), SINGLE)
    strengths: Singles2 = zeros((count, most), SINGLE)
    terms: Singles3 = empty((count, most, 5), SINGLE)
    exponent: float = plain_rays._EXPONENT * (1 + plain_rays._SOLITARY_GAIN * solitude)
    for f in range(count):
        frame, pose = observations[f].frame, observations[f].pose
        directions: Singles2 = copied(frame.directions, SINGLE, order="C")
        sigmas: Singles2 = copied(frame.sigmas, SINGLE, order="C")
        own: Singles1 = copied(frame.strengths, SINGLE, order="C")
        basis: Singles2 = plain_rays._basis(*frame.axis.tolist())
        rotation: Doubles2 = copied(pose.rotation, DOUBLE, order="C")
        axes = Mat(single_row(basis, 0), single_row(basis, 1), single_row(basis, 2))
        turn = Mat(row(rotation, 0), row(rotation, 1), row(rotation, 2))
        for i in range(3):
            set_single_row_in(bases, f, i, applied(turn, single_row(basis, i)))
        set_row(origins, f, vector(contiguous(pose.position)))
        arrays[f] = index[frame.array]
        mirror[f], cone[f] = frame.ambiguity == MIRROR, frame.ambiguity == CONE
        diffuseness[f] = float(frame.diffuseness) * merged[arrays[f]]
        exponents[f] = exponent * min(frame.duration / STEP_S, 1.0) * pow(own.shape[0], -plain_rays._CROWDING)
        strong: float = 0.0
        for k in range(own.shape[0]):
            strengths[f, k] = min(own[k], MAX_STRENGTH)
            strong += own[k] != 0
        spread = diffuseness[f] * (1 - cone[f] * (1 - LINE_SHARE) * exp(-strong / FEW))
        for k in range(most):
            direction, around, towards = Vec(0, 0, 0), 0.0, 0.0
            if k < own.shape[0]:
                direction, around, towards = (
                    applied(axes, single_row(directions, k)),
                    sigmas[k, 0],
                    sigmas[k, 1],
                )
            around = sqrt(around**2 + SHARED_AROUND**2)
            towards = sqrt(towards**2 + (SHARED_TOWARDS + spread * SIGMA_PER_DIFFUSENESS) ** 2)
            place(direction, around, towards, mirror[f], cone[f], f, k, coordinates, precisions, terms)
    return plain_rays.Rays(
        *(arrays.base, origins.base, bases.base, mirror.base, cone.base, diffuseness.base, exponents.base),
        *(coordinates.base, precisions.base, strengths.base, terms.base),
    )


@cython.cfunc
def place(
    direction: Vec,
    around_sigma: float,
    towards_sigma: float,
    mirror: Bool,
    cone: Bool,
    f: Index,
    k: Index,
    coordinates: Singles3,
    precisions: Singles3,
    terms: Singles3,
) -> cython.void:
    v = scaled(direction, 1 / sqrt(dot(direction, direction) + 1e-12))
    z, flat = abs(v.z) if mirror else v.z, sqrt(v.x * v.x + v.y * v.y)
    if cone:
        towards_sigma = hypot(towards_sigma, LENGTH_SIGMA * z / (flat + 0.15))
    around_sigma, towards_sigma = min(around_sigma, MAX_SIGMA), min(towards_sigma, MAX_SIGMA)
    around, towards = 0.0 if cone else 1 / (around_sigma * around_sigma), 1 / (towards_sigma * towards_sigma)
    set_single_row_in(coordinates, f, k, Vec(atan2f(v.y, v.x), atan2f(z, flat), 0))
    set_single_row_in(precisions, f, k, Vec(around, towards, 0))
    chance = hypot(flat, towards_sigma) / 1.2 if cone else around_sigma * (0.5 if mirror else 0.25)
    root = cbrt(chance * towards_sigma)
    set_single_row_in(terms, f, k, scaled(Vec(around * v.x, around * v.y, towards * z), -root))
    terms[f, k, 3], terms[f, k, 4] = root * (around - towards) * flat, root * (1 + towards)


@twin_of(plain_rays.Rays.ratios)
def ray_ratios(rays: Any, points: Any) -> Any:
    precisions: Singles3 = singles(rays.precisions)
    for f in range(precisions.shape[0]):
        for k in range(precisions.shape[1]):
            if precisions[f, k, 2]:
                return plain(plain_rays.Rays.ratios)(rays, points)
    places: Doubles2 = doubles(points.T)
    origins: Doubles2 = doubles(rays.origins)
    bases: Singles3 = singles(rays.bases)
    mirror: Flags1 = flags(rays.mirror)
    terms: Singles3 = singles(rays.terms)
    seen: Singles2 = empty((4, places.shape[1]), SINGLE)
    ratios: Singles3 = empty((terms.shape[0], terms.shape[1], places.shape[1]), SINGLE)
    assert places.shape[0] == 3 and terms.shape[2] == 5
    for f in range(terms.shape[0]):
        direction_terms(places, row(origins, f), single_matrix(bases, f), mirror[f], seen)
        likelihood_ratios(terms, seen, f, ratios)
    return ratios.base


@cython.cfunc
@cython.boundscheck(False)
def direction_terms(places: Doubles2, origin: Vec, basis: Mat, mirror: Bool, seen: Singles2) -> cython.void:
    for p in range(places.shape[1]):
        dx, dy, dz = places[0, p] - origin.x, places[1, p] - origin.y, places[2, p] - origin.z
        x: Single = basis.x.x * dx + basis.x.y * dy + basis.x.z * dz
        y: Single = basis.y.x * dx + basis.y.y * dy + basis.y.z * dz
        z: Single = basis.z.x * dx + basis.z.y * dy + basis.z.z * dz
        scale: Single = sqrtf(x * x + y * y + z * z + 1e-12)
        seen[0, p], seen[1, p] = x / scale, y / scale
        seen[2, p], seen[3, p] = (abs(z) if mirror else z) / scale, sqrtf(x * x + y * y) / scale


@cython.cfunc
@cython.boundscheck(False)
def likelihood_ratios(terms: Singles3, seen: Singles2, f: Index, ratios: Singles3) -> cython.void:
    one: Single = 1
    for k in range(terms.shape[1]):
        a, b, c, d, e = terms[f, k, 0], terms[f, k, 1], terms[f, k, 2], terms[f, k, 3], terms[f, k, 4]
        for p in range(seen.shape[1]):
            base = a * seen[0, p] + b * seen[1, p] + c * seen[2, p] + d * seen[3, p] + e
            ratios[f, k, p] = one / (base * base * base)


@twin_of(plain_residuals.residual_sums)
def residual_sums(
    rays: Any, weights: Any, support: Any, leads: Any, positions: Any, tracks: Sequence[Any]
) -> Any:
    shares: Doubles3 = doubles(weights)
    supports: Doubles2 = doubles(support)
    places: Doubles2 = doubles(positions)
    arrays: Indices1 = indices(rays.arrays)
    origins: Doubles2 = doubles(rays.origins)
    bases: Singles3 = singles(rays.bases)
    mirror: Flags1 = flags(rays.mirror)
    diffuseness: Singles1 = singles(rays.diffuseness)
    coordinates: Singles3 = singles(rays.coordinates)
    precisions: Singles3 = singles(rays.precisions)
    sums: Doubles3 = zeros((len(tracks), len(tracks[0].means), 12), DOUBLE)
    for t in range(sums.shape[0]):
        means: Singles2 = tracks[t].means
        lead: float = leads[t]
        for f in range(arrays.shape[0]):
            a = arrays[f]
            local = applied(single_matrix(bases, f), minus(row(places, t), row(origins, f)))
            predicted, mean = polar_of(local, mirror[f]), single_row(means, a)
            level, worth = cos(predicted.y), lead * (CLEAR + USUAL) / (CLEAR + diffuseness[f])
            for k in range(coordinates.shape[1]):
                error = minus(minus(single_row_in(coordinates, f, k), predicted), mean)
                turn, precision = wrapped(error.x), single_row_in(precisions, f, k)
                squares = Vec(turn * turn * level * level, error.y * error.y, error.z * error.z)
                count = worth * shares[f, k, t] / (1 + dot(squares, precision) / 2)
                add_coordinate(sums, t, a, 0, count, precision.x, turn + mean.x, squares.x)
                add_coordinate(sums, t, a, 1, count, precision.y, error.y + mean.y, squares.y)
                add_coordinate(sums, t, a, 2, count, precision.z, error.z + mean.z, squares.z)
                sums[t, a, COUNT] += count
                sums[t, a, DIFFUSENESS] += count * diffuseness[f]
            sums[t, a, SUPPORT] += lead * supports[t, f]
    return sums.base


@cython.cfunc
def add_coordinate(
    sums: Doubles3, t: Index, a: Index, i: Index, count: float, precision: float, value: float, square: float
) -> cython.void:
    sums[t, a, i] += count * precision
    sums[t, a, 3 + i] += count * precision * value
    sums[t, a, 6 + i] += count * square


@twin_of(plain_residuals.Residuals.add)
def add_residuals(self: Any, step: Any) -> None:
    sums: Doubles2 = self._sums
    means: Singles2 = self.means
    added: Doubles2 = doubles(step)
    most: float = 0.0
    for a in range(sums.shape[0]):
        most = max(most, added[a, COUNT])
    kept: float = 1 - min(most / plain_residuals._FULL_STEP, 1) / plain_residuals._MEMORY_STEPS
    for a in range(sums.shape[0]):
        for i in range(sums.shape[1]):
            sums[a, i] = kept * sums[a, i] + added[a, i]
        for i in range(3):
            means[a, i] = sums[a, 3 + i] / (sums[a, i] + 1e-9)


@twin_of(plain_sensors.Sensors.face)
def face(self: Any, rays: Any) -> None:
    origins: Doubles2 = self.views.origins
    bases: Doubles3 = self.views.bases
    mirror: Flags1 = self.views.mirror
    cone: Flags1 = self.views.cone
    arrays: Indices1 = indices(rays.arrays)
    new_origins: Doubles2 = doubles(rays.origins)
    new_bases: Singles3 = singles(rays.bases)
    new_mirror: Flags1 = flags(rays.mirror)
    new_cone: Flags1 = flags(rays.cone)
    for f in range(arrays.shape[0]):
        set_row(origins, arrays[f], row(new_origins, f))
        set_matrix(bases, arrays[f], single_matrix(new_bases, f))
        mirror[arrays[f]], cone[arrays[f]] = new_mirror[f], new_cone[f]
