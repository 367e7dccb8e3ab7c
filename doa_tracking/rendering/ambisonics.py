"""Encoding and rotating AmbiX: channels in ACN order, scaled as SN3D."""

from __future__ import annotations

from functools import cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import sphere_points
from doa_tracking.harmonics import degrees, real_harmonics

MAX_ORDER = 5


def encoder(order: int, directions: NDArray) -> NDArray:
    """Eq. 1: the (channels, directions) gains of plane waves."""
    return (real_harmonics(order, directions) / np.sqrt(2 * degrees(order) + 1)).T


def rotation_matrix(order: int, rotation: NDArray) -> NDArray:
    """Eq. 2: the matrix that moves a sound from each direction `u` to `rotation @ u`."""
    points, inverse = _samples(order)
    return encoder(order, points @ rotation.T) @ inverse


@cache
def _samples(order: int) -> tuple[NDArray, NDArray]:
    """A rotation keeps each degree to itself, so its effect on a few directions fixes it exactly."""
    points = sphere_points(2 * (order + 1) ** 2)
    return points, np.linalg.pinv(encoder(order, points))
