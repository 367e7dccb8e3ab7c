"""The measurement model: what an array measures of a source at a place, and how it errs.

Reflections scatter an array's votes, and they also bend their mean. So the votes' sigmas tell how large the
bias is likely to be: next to nothing in dry sound, several degrees in a live room.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.kernels.filtering import polar_axes, polar_coordinates
from doa_tracking.trackers.management.rays import Views

_BIAS_PER_SIGMA = np.array([0.19, 0.3, 0.5])  # around the axis, towards it, and in log range
_ROOM_BIAS = 0.03  # radians that a room and a pose measured by hand add, whatever the sigmas
_DRY = 0.25  # below this diffuseness, both fade
_MIN_BIAS = 0.004
_MIN_SLOPE = 0.6  # of a flat array's measured elevation against the true one
# Reflections come from all round, and so draw angles towards the horizon, or towards a line's broadside. At
# this sigma of the votes they halve the slope.
_HALVING_SIGMA = 0.45
_LINE_BIAS = 0.07  # the relative error of a line's delays, which counts most towards its ends


class Sightlines(NamedTuple):
    """From F views to T places. The three coordinates are the arcs around and towards the axis, and the log
    range."""

    axes: NDArray
    """(T, F, 3, 3): as rows, the two tangents and the direction that is expected, in the view's axes."""
    jacobians: NDArray
    """(T, F, 3, 3): of the coordinates, by the place."""
    distances: NDArray
    elevations: NDArray
    drops: NDArray
    """(T, F): how far below its expected value an elevation can be explained. A flat array's plane is the
    limit."""


def liveness(diffuseness: NDArray) -> NDArray:
    """0 for dry sound, and 1 for that of a room."""
    return np.tanh(diffuseness / _DRY)


def bias_sigmas(variances: NDArray, live: NDArray) -> NDArray:
    """For votes of these (..., 3) variances, in sound of that (...) liveness."""
    return np.sqrt((_BIAS_PER_SIGMA**2 * variances + _ROOM_BIAS**2) * (live * live)[..., None] + _MIN_BIAS**2)


def sightlines(places: NDArray, views: Views, variances: NDArray, live: NDArray) -> Sightlines:
    """`variances` (T, F, 3) and `live` (T, F) are the usual ones of each source's votes in each view."""
    azimuths, elevations, distances = polar_coordinates(places, views.origins, views.bases)
    upright = views.bases[:, 2, 2] ** 2 * ~(views.mirror | views.cone)
    reflected = np.where(views.cone, variances[..., 1], variances[..., 0] * upright)
    shrink = live * reflected / (reflected + _HALVING_SIGMA**2)
    bent = elevations - shrink * np.sin(2 * elevations) / 2
    slopes = 1 - shrink * np.cos(2 * elevations)
    # A flat array folds a room's reflections to one side, which lifts a source in its plane by about a sigma.
    lifts = np.sqrt(variances[..., 1]) * np.cos(bent)
    folded = np.hypot(bent, np.sqrt(live) * lifts + 1e-9)
    # In the plane the fold has no slope, and a step along a tangent that flat would overshoot.
    slopes = np.where(views.mirror, np.copysign(np.maximum(np.abs(bent) / folded, _MIN_SLOPE), bent), slopes)
    jacobians = polar_axes(azimuths, elevations) @ views.bases / distances[..., None, None]
    jacobians[..., 1, :] *= slopes[..., None]
    axes = polar_axes(azimuths * ~views.cone, np.where(views.mirror, folded, bent))
    return Sightlines(axes, jacobians, distances, elevations, np.where(views.mirror, slopes * bent, np.inf))


def line_biases(lines: Sightlines, views: Views, variances: NDArray, live: NDArray) -> NDArray:
    """(T, F, 3): the standard deviations of the errors that last. The other arguments are those that made the
    `lines`."""
    biases = bias_sigmas(variances, live) + np.zeros((*lines.distances.shape, 3))
    stretches = _LINE_BIAS * live * np.minimum(np.abs(np.tan(lines.elevations)), 4)
    lifts = np.sqrt(variances[..., 1]) * np.cos(lines.elevations)
    doubts = (1 - live) * lifts * lifts / np.hypot(lines.elevations, lifts)  # noise may lift a source too
    biases[..., 1] = np.hypot(biases[..., 1], views.cone * stretches + views.mirror * doubts)
    return biases
