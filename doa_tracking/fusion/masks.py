"""Ignoring directions, such as that of a fan on the same robot."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import sphere_points, unit
from doa_tracking.harmonics import real_harmonics
from doa_tracking.rig.cones import in_cones
from doa_tracking.rig.model import Mask
from doa_tracking.types import Ambiguity, DoaFrame

_LIFT = 2.5  # sigmas


def apply_masks(frame: DoaFrame, masks: Sequence[Mask]) -> DoaFrame:
    """The frame without what lies in a mask, or sounds the same to this array as what does."""
    if not masks:
        return frame
    keep = ~in_cones(frame.directions, masks, frame.ambiguity, frame.axis)
    if frame.ambiguity == Ambiguity.MIRROR:
        keep &= ~in_cones(_lowered(frame), masks, frame.ambiguity, frame.axis)
    if keep.all() and not len(frame.harmonics):
        return frame
    return dataclasses.replace(
        frame,
        directions=frame.directions[keep],
        strengths=frame.strengths[keep],
        sigmas=frame.sigmas[keep],
        frequencies=frame.frequencies[keep] if len(frame.frequencies) else frame.frequencies,
        ranges=frame.ranges[keep] if len(frame.ranges) else frame.ranges,
        harmonics=_masked_map(frame, masks),
    )


def _lowered(frame: DoaFrame) -> NDArray:
    """A flat array's directions, each nearer to its plane by as much as it may be too steep.

    The floor and the ceiling lift a masked source's vague votes out of its cone.
    """
    heights = frame.directions @ frame.axis
    level = unit(frame.directions - heights[:, None] * frame.axis)
    angles = np.maximum(np.arcsin(np.minimum(np.abs(heights), 1)) - _LIFT * frame.sigmas[:, 1], 0)[:, None]
    return np.cos(angles) * level + np.sin(angles) * frame.axis


def _masked_map(frame: DoaFrame, masks: Sequence[Mask]) -> NDArray:
    if not len(frame.harmonics):
        return frame.harmonics
    points, basis = _sampling(math.isqrt(len(frame.harmonics)) - 1)
    inside = basis[in_cones(points, masks, frame.ambiguity, frame.axis)]
    return (frame.harmonics - inside.T @ (inside @ frame.harmonics) / len(points)).astype(np.float32)


@lru_cache(maxsize=4)
def _sampling(order: int) -> tuple[NDArray, NDArray]:
    points = sphere_points(max(500, 8 * (order + 1) ** 2))
    return points, real_harmonics(order, points)
