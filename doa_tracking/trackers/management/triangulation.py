"""Where a source is, given its mean bearings: anything from a point to a whole ray or cone.

The belief is a Gaussian sum, as in Peach, "Bearings-only tracking using a set of range-parameterised
extended Kalman filters". Its hypotheses lie at ranges in geometric steps along the best array's
bearing, on both sides of a flat array, and all round a line's cone. Each is fitted to all the bearings
by Gauss-Newton steps, cut to the bounds, and weighed by its fit.
"""

from __future__ import annotations

import math
import operator
from dataclasses import dataclass
from functools import cached_property
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles, unit, wrap
from doa_tracking.trackers.management.bearings import Bearings, Measurements, liveness, polar
from doa_tracking.trackers.management.region import HEIGHT_SIGMA_M, MIN_RANGE_M, Region

_RANGE_STEP = 0.3  # in the logarithm of the range
_TURNS = (np.arange(14) - 3) * np.pi / 7  # about a line from level: the first seven lie on one side
_OVERLAP = 0.6  # a hypothesis' standard deviation, in steps
_FREE = 0.5  # its standard deviation in radians, where the bearing itself decides
_ITERATIONS = 2
_TAIL = 6.0  # the degrees of freedom of a bias, which is Student's t
_PRIOR_DEGREES = 3.0  # how many residuals the expected size of the biases is worth
# Log-odds for the side that an array faces. Without bounds, nothing else stops a slight error in the
# arrays' tilts from putting a drone underground.
_FACING, _FACING_UNBOUNDED = 1.5, 4.0
_LOYALTY = 0.5  # log-odds for the side that the track is on
_OPEN_DOUBT = 3.0  # log-odds below which the choice of a side is an assumption
_LEVEL_SIGMA = 0.45  # radians: of all the directions that a line confuses, level ones are preferred
_MIN_RANGED_M = 1.0
_DISTINCT = 0.15  # radians between two sides, for them to be worth a word


@dataclass(frozen=True, eq=False)
class Fix:
    """The belief on the likelier side."""

    position: NDArray
    covariance: NDArray
    distance: float
    """From the arrays that hear the source."""
    range_error: float
    """The range's relative standard deviation by the bearings alone, with no help from the bounds."""
    anchor: int
    """The row of the bearing that the hypotheses lie along."""
    side_assumed: bool
    residuals: NDArray
    """(B, 3): of each bearing at the best hypothesis, in standard deviations."""

    @cached_property
    def variance(self) -> float:
        return float(self.covariance.trace())


class _Hypotheses(NamedTuple):
    centres: NDArray
    information: NDArray
    sides: NDArray
    """0 for the side that the array faces, 1 for the other."""


class _Fits(NamedTuple):
    means: NDArray
    covariances: NDArray
    information: NDArray
    """That of the bearings alone."""
    residuals: NDArray
    log_likelihoods: NDArray


def triangulate(measured: Measurements, anchor: int, near: NDArray, region: Region) -> Fix:
    """`near` is where the track is now. One hypothesis has its range."""
    bearings = measured.bearings
    view = bearings.select(slice(anchor, anchor + 1))
    hypotheses = _hypotheses(view, float(measured.folds[anchor]), near, region)
    own = int(np.square(hypotheses.centres - near).sum(1).argmin())
    starts = hypotheses.centres.copy()
    if math.dist(starts[own], near) < _RANGE_STEP * math.dist(near, view.origins[0]):
        starts[own] = near  # the best place to linearise, if the filter is right
    fits = _fit(measured, hypotheses, starts, region)

    log_density, slopes = region.log_density(fits.means, bearings.origins)
    # Reflections come from beyond the source, and push a fix outwards by about as much as this takes back.
    slopes *= fmean(liveness(bearings.diffuseness).tolist())
    means = fits.means + (fits.covariances @ slopes[..., None])[..., 0]
    log_mass, means, covariances = region.truncate(means, fits.covariances)
    log_weights = fits.log_likelihoods + log_mass
    if view.cone[0] and region.height is None:
        log_weights -= unit(means - view.origins)[:, 2] ** 2 / (2 * _LEVEL_SIGMA**2)
    # Within bounds, the side with more room is the likelier, however far that room is from the arrays.
    by_room = log_weights if region.bounded else log_weights + log_density
    facing = _FACING_UNBOUNDED if view.mirror[0] and not region.bounded else _FACING
    side, doubtful = _choose_side(hypotheses.sides, by_room, hypotheses.sides[own], facing)
    log_weights = np.where(hypotheses.sides == side, log_weights + log_density, -np.inf)
    best = int(log_weights.argmax())
    position, covariance = _polar_moments(view, means, covariances, log_weights, best)

    outward = unit(position - view.origins[0])
    inflation = _variance_factor(fits.residuals[best], measured.sigmas)
    range_variance = _range_variance(outward, fits.information[best], hypotheses.information[best])
    place, counts = position.tolist(), bearings.counts.tolist()
    distances = [math.dist(place, origin) for origin in bearings.origins.tolist()]
    distance = sum(map(operator.mul, counts, distances)) / sum(counts)
    if min(measured.sigmas[:, 2].tolist()) < 1:  # a source may stand in the very middle of spread microphones
        distance = max(distance, _MIN_RANGED_M)
    distinct = view.cone[0] or abs(outward.dot(view.bases[0, 2])) > _DISTINCT / 2
    return Fix(
        region.confine(position),
        inflation * covariance,
        distance,
        math.sqrt(inflation * range_variance) / distance,
        anchor,
        bool(doubtful and distinct),
        fits.residuals[best],
    )


def _fit(measured: Measurements, hypotheses: _Hypotheses, means: NDArray, region: Region) -> _Fits:
    precisions = measured.sigmas**-2
    for iteration in range(_ITERATIONS):
        errors, jacobians = _linearise(measured, means)
        weights = precisions / (1 + bool(iteration) * precisions * errors**2 / _TAIL)
        means, covariances, information = _update(hypotheses, means, errors, jacobians, weights, region)
    residuals, strays = _linearise(measured, means)[0] / measured.sigmas, means - hypotheses.centres
    misfits = np.log1p(residuals**2 / _TAIL).sum((1, 2))
    if region.height is not None:
        misfits += np.log1p(((means[:, 2] - region.height) / HEIGHT_SIGMA_M) ** 2 / _TAIL)
    deviances = (_TAIL + 1) * misfits + np.einsum("hi,hij,hj->h", strays, hypotheses.information, strays)
    return _Fits(
        means, covariances, information, residuals, (np.linalg.slogdet(covariances)[1] - deviances) / 2
    )


def _range_variance(outward: NDArray, information: NDArray, hypothesis: NDArray) -> float:
    """By the bearings' `information` alone. Only across the ray does the hypothesis hold the place, since
    turning about a line changes no range."""
    held = information + hypothesis @ (np.eye(3) - np.outer(outward, outward))
    return abs(float(outward @ np.linalg.solve(held + 1e-9 * np.eye(3), outward)))


def _hypotheses(view: Bearings, fold: float, near: NDArray, region: Region) -> _Hypotheses:
    (origin,), (basis,), ((azimuth, elevation, _),) = view.origins, view.bases, view.coordinates.tolist()
    own = math.log(max(math.dist(near, origin), 0.01))
    nearest = min(math.log(MIN_RANGE_M), own) if view.scatter[0, 2] < 1 else math.log(MIN_RANGE_M)
    first, last = (round((end - own) / _RANGE_STEP) for end in (nearest, math.log(region.reach(origin))))
    ranges = np.exp(own + _RANGE_STEP * np.arange(first, last + 1))

    around = _FREE
    if view.cone[0]:
        # A line faces the way that its axis, turned a quarter about z, points.
        azimuths = _level_azimuth(basis) + _TURNS
        elevations, sides = np.full(len(_TURNS), elevation), np.arange(len(_TURNS)) * 2 // len(_TURNS)
        around = _OVERLAP * (_TURNS[1] - _TURNS[0]) * max(math.cos(elevation), 0.1)
    elif view.mirror[0]:
        lift = math.sqrt(max(elevation * abs(elevation) - fold**2, fold**2 / 16, 1e-6))
        azimuths, elevations, sides = np.full(2, azimuth), np.array([lift, -lift]), np.arange(2)
    else:
        azimuths, elevations, sides = np.array([azimuth]), np.array([elevation]), np.zeros(1, int)
    return _along(origin, basis, ranges, azimuths, elevations, sides, around)


def _along(
    origin: NDArray,
    basis: NDArray,
    ranges: NDArray,
    azimuths: NDArray,
    elevations: NDArray,
    sides: NDArray,
    around: float,
) -> _Hypotheses:
    """One at each range in each direction. `around` is their standard deviation about the axis."""
    axes = _tangents(azimuths, elevations) @ basis
    precisions = np.array([around, _FREE, _OVERLAP * _RANGE_STEP]) ** -2
    information = (axes.swapaxes(1, 2) * precisions) @ axes
    return _Hypotheses(
        (origin + ranges[:, None, None] * axes[:, 2]).reshape(-1, 3),
        (information / ranges[:, None, None, None] ** 2).reshape(-1, 3, 3),
        np.tile(sides, len(ranges)),
    )


def _level_azimuth(basis: NDArray) -> float:
    """The azimuth about a line at which it is level, on the side of its own x (or y, for a line along x)."""
    x, y = -float(basis[1, 2]), float(basis[0, 2])
    return math.atan2(math.copysign(1, x) * y, abs(x))


def _tangents(azimuths: NDArray, elevations: NDArray) -> NDArray:
    """(..., 3, 3): as rows, the unit vectors around the axis, towards it, and outwards."""
    ca, sa, ce, se = np.cos(azimuths), np.sin(azimuths), np.cos(elevations), np.sin(elevations)
    rows = np.array([-sa, ca, 0 * ca, -se * ca, -se * sa, ce, ce * ca, ce * sa, se])
    return np.moveaxis(rows, 0, -1).reshape(*ca.shape, 3, 3)


def _linearise(measured: Measurements, points: NDArray) -> tuple[NDArray, NDArray]:
    """Each bearing's errors (H, B, 3) at each point, as arcs, and their Jacobians (H, B, 3, 3)."""
    bearings = measured.bearings
    predicted = polar(bearings.local(points), False)
    azimuths, elevations, log_ranges = predicted.transpose(2, 0, 1)
    jacobians = _tangents(azimuths, elevations) @ bearings.bases / np.exp(log_ranges)[..., None, None]
    folded = np.where(bearings.mirror, np.hypot(elevations, measured.folds), elevations)
    jacobians[:, :, 1] *= np.where(bearings.mirror, elevations / (np.abs(folded) + 1e-9), 1)[..., None]
    errors = bearings.coordinates - predicted
    errors[..., 0] = wrap(errors[..., 0]) * np.cos(elevations)
    errors[..., 1] = bearings.coordinates[:, 1] - folded
    return errors, jacobians


def _update(
    hypotheses: _Hypotheses,
    points: NDArray,
    errors: NDArray,
    jacobians: NDArray,
    weights: NDArray,
    region: Region,
) -> tuple[NDArray, NDArray, NDArray]:
    """One Gauss-Newton step: the means, the covariances, and the information that the bearings gave."""
    rows = jacobians.reshape(len(points), -1, 3)
    weighted = (jacobians * weights[..., None]).reshape(rows.shape).swapaxes(1, 2)
    gained, pull = weighted @ rows, weighted @ errors.reshape(len(points), -1, 1)
    pull += hypotheses.information @ (hypotheses.centres - points)[..., None]
    if region.height is not None:
        gained[:, 2, 2] += HEIGHT_SIGMA_M**-2
        pull[:, 2, 0] += (region.height - points[:, 2]) / HEIGHT_SIGMA_M**2
    covariances = np.linalg.inv(gained + hypotheses.information)
    return points + (covariances @ pull)[..., 0], covariances, gained


def _choose_side(sides: NDArray, log_weights: NDArray, present: int, facing: float) -> tuple[int, bool]:
    """The side to report, and whether the sound and the bounds leave the other one open."""
    if not sides.any():
        return 0, False
    front, back = (np.logaddexp.reduce(log_weights[sides == side]) for side in (0, 1))
    return _side(front - back, present, facing)


def _side(log_odds: float, present: int, facing: float) -> tuple[int, bool]:
    """From the `log_odds` for the front."""
    behind = log_odds + facing + _LOYALTY * (1 - 2 * present) < 0
    return int(behind), bool(-_OPEN_DOUBT - facing + _FACING < log_odds < _OPEN_DOUBT)


def _polar_moments(
    view: Bearings, means: NDArray, covariances: NDArray, log_weights: NDArray, best: int
) -> tuple[NDArray, NDArray]:
    """A Gaussian sum's moments in angles and log range. The plain mean would leave a cone, and the plain
    covariance would be ruled by the farthest hypotheses."""
    shares = np.exp(log_weights - log_weights[best])
    shares /= shares.sum()
    coordinates = polar(view.local(means)[:, 0], False)
    coordinates[:, 0] = coordinates[best, 0] + wrap(coordinates[:, 0] - coordinates[best, 0])
    azimuth, elevation, log_range = shares @ coordinates
    offset = math.exp(log_range) * from_angles(azimuth, elevation) @ view.bases[0]
    scales = np.exp(log_range - coordinates[:, 2])
    gaps = (means - view.origins) * scales[:, None] - offset * (1 + np.log(scales))[:, None]
    return view.origins[0] + offset, np.tensordot(shares * scales**2, covariances, 1) + (
        gaps.T * shares
    ) @ gaps


def _variance_factor(residuals: NDArray, sigmas: NDArray) -> float:
    """How much larger than expected the biases are, by how well the arrays agree."""
    measured = (sigmas < 1).sum(0) + 1e-9
    # By coordinate, or a flat array's vague elevations would hide its wrong yaw.
    redundancy = measured * max(1 - 3 / measured.sum(), 0)
    return max(
        float(((_PRIOR_DEGREES + np.square(residuals).sum(0)) / (_PRIOR_DEGREES + redundancy)).max()), 1.0
    )
