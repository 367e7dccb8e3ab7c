"""The geometry and the colours of the markers, as plain numbers."""

from __future__ import annotations

import colorsys
import itertools

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose, basis_about
from doa_tracking.io.messages.markers.pen import Colour
from doa_tracking.rig.model import Bounds

# The radii, in standard deviations, that hold 95% of a Gaussian.
CHI_95_2D, CHI_95_3D = 2.4477, 2.7955

_THINNEST = 0.01  # Viewers refuse a scale of zero.
_CONE_SIDES = 16


def track_colour(track_id: int) -> Colour:
    """Hues a golden angle apart, so that ids close in number are far apart in colour."""
    return colorsys.hsv_to_rgb((0.07 + 0.381966 * (track_id - 1)) % 1.0, 0.75, 1.0)


def ellipsoid(position: NDArray, covariance: NDArray) -> tuple[Pose, NDArray]:
    """The pose and the diameters of the 95% region."""
    variances, axes = np.linalg.eigh(covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return Pose(position, axes), np.maximum(2 * CHI_95_3D * np.sqrt(np.maximum(variances, 0.0)), _THINNEST)


def wire_cone(apex: NDArray, axis: NDArray, angle: float, slant: float) -> NDArray:
    """A rim and four ribs, as pairs of ends. Lines, since RViz shades a surface almost black."""
    turns = np.linspace(0.0, 2 * np.pi, _CONE_SIDES, endpoint=False)
    local = np.column_stack([np.cos(turns), np.sin(turns), np.zeros(_CONE_SIDES)]) * np.sin(angle)
    rim = apex + slant * (local + np.array([0.0, 0.0, np.cos(angle)])) @ basis_about(axis)
    ribs = rim[:: _CONE_SIDES // 4]
    starts, ends = np.vstack([np.tile(apex, (len(ribs), 1)), rim]), np.vstack([ribs, np.roll(rim, -1, 0)])
    return np.stack([starts, ends], axis=1).reshape(-1, 3)


def box_edges(bounds: Bounds) -> NDArray:
    """The twelve edges, as pairs of ends, the floor's four first."""
    corners = itertools.product((False, True), repeat=3)
    pairs = [pair for pair in itertools.combinations(corners, 2) if np.not_equal(*pair).sum() == 1]
    pairs.sort(key=lambda pair: pair[1][2])
    return np.where(np.reshape(pairs, (-1, 3)), bounds.max, bounds.min)
