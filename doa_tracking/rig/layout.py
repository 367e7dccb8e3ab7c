"""How much of the world a rig hears, for the views of it."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.model import Rig

_MIN_BASELINE_M = 1.0
_MARGIN_M = np.array([2.0, 2.0, 1.0])  # round the arrays, in a rig with no `bounds`
_BEARINGS_M, _ROBOT_M = 1.85, 2.5  # to be seen round one array: its arrows and their labels, and its path


def stand_apart(rig: Rig) -> bool:
    """Whether the arrays' bearings cross, in a part of the world that the rig fixes."""
    fixed = _fixed_places(rig)
    if len(fixed) < len(rig.arrays):
        return len(fixed) > 0
    return bool(np.linalg.norm(np.ptp(fixed, axis=0)) >= _MIN_BASELINE_M)


def room_corners(rig: Rig) -> tuple[NDArray, NDArray]:
    """`bounds`, or else a box round the arrays that stand still. There must be one or the other."""
    if rig.bounds:
        return rig.bounds.min, rig.bounds.max
    fixed = _fixed_places(rig)
    return fixed.min(0) - _MARGIN_M, fixed.max(0) + _MARGIN_M


def floor_height(rig: Rig) -> float:
    return float(rig.bounds.min[2]) if rig.bounds else 0.0


def view_ball(rig: Rig) -> tuple[NDArray, float]:
    """The centre and the radius of what is to be seen. If every array moves, the first is the origin."""
    fixed = _fixed_places(rig)
    if not len(fixed):
        return np.zeros(3), _ROBOT_M
    if not stand_apart(rig) and rig.source_height is None:
        return fixed.mean(0), _BEARINGS_M
    corners = np.vstack([*room_corners(rig), fixed])
    low, high = corners.min(0), corners.max(0)
    return (low + high) / 2, float(np.linalg.norm(high - low)) / 2


def _fixed_places(rig: Rig) -> NDArray:
    return np.array([array.pose.position for array in rig.arrays if not array.moves]).reshape(-1, 3)
