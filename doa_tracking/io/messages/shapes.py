"""The geometry and the colours of the markers, as plain numbers."""

from __future__ import annotations

import colorsys
import itertools

import numpy as np

from doa_tracking.geometry import Array, Pose, basis_about
from doa_tracking.rig.model import Bounds
from doa_tracking.types import Ambiguity, Observation

Colour = tuple[float, float, float]

_CHI_95 = 2.7955
"""The radius, in standard deviations, that holds 95% of a Gaussian in three dimensions."""
_THINNEST = 0.01
"""Viewers refuse a scale of zero."""


def track_colour(track_id: int) -> Colour:
    """Hues a golden angle apart, so that ids close in number are far apart in colour."""
    return colorsys.hsv_to_rgb((0.07 + 0.381966 * (track_id - 1)) % 1.0, 0.75, 1.0)


def ellipsoid(position: Array, covariance: Array) -> tuple[Pose, Array]:
    """The pose and the diameters of the 95% region."""
    variances, axes = np.linalg.eigh(covariance)
    axes[:, 0] *= np.sign(np.linalg.det(axes))
    return Pose(position, axes), np.maximum(2 * _CHI_95 * np.sqrt(np.maximum(variances, 0.0)), _THINNEST)


def unit_cone(sides: int = 24) -> Array:
    """Triangles from the origin to the unit circle at z = 1, as rows of corners."""
    angles = np.linspace(0.0, 2 * np.pi, sides + 1)
    rim = np.column_stack([np.cos(angles), np.sin(angles), np.ones(sides + 1)])
    return np.stack([np.zeros((sides, 3)), rim[:-1], rim[1:]], axis=1).reshape(-1, 3)


def cone(apex: Array, axis: Array, cosine: float, slant: float) -> tuple[Pose, Array]:
    """The pose and scale that give `unit_cone` the half-angle arccos(`cosine`) about `axis`."""
    radius = slant * np.sqrt(max(1 - cosine**2, 0.0))
    scale = np.maximum([radius, radius, slant * abs(cosine)], _THINNEST)
    return Pose(apex, basis_about(axis if cosine >= 0 else -axis).T), scale


def box_edges(bounds: Bounds) -> Array:
    """The ends of the twelve edges, in pairs."""
    corners = list(itertools.product((False, True), repeat=3))
    pairs = [pair for pair in itertools.combinations(corners, 2) if np.not_equal(*pair).sum() == 1]
    return np.where(np.reshape(pairs, (-1, 3)), bounds.max, bounds.min)


def rays(observation: Observation, chosen: Array) -> tuple[Array, Array]:
    """World directions and strengths of some candidates; a flat array's come with their mirror images."""
    frame = observation.frame
    directions, strengths = frame.directions[chosen], frame.strengths[chosen]
    if frame.ambiguity == Ambiguity.MIRROR:
        mirrored = directions - 2 * np.outer(directions @ frame.axis, frame.axis)
        directions, strengths = np.vstack([directions, mirrored]), np.tile(strengths, 2)
    return directions @ observation.pose.rotation.T, strengths


def reach(origin: Array, directions: Array, bounds: Bounds | None, longest: float) -> Array:
    """How far each ray runs before it leaves the bounds."""
    if bounds is None:
        return np.full(len(directions), longest)
    to_wall = np.where(directions > 0, bounds.max - origin, origin - bounds.min)
    return np.clip((to_wall / np.maximum(np.abs(directions), 1e-9)).min(axis=1), 0.1, longest)
