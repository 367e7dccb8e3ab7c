"""Ignoring directions, such as that of a fan on the same robot."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from doa_tracking.geometry import Array, sphere_points
from doa_tracking.harmonics import real_harmonics
from doa_tracking.rig.model import Mask
from doa_tracking.types import Ambiguity, DoaFrame


def apply_masks(frame: DoaFrame, masks: Sequence[Mask]) -> DoaFrame:
    """The frame without what lies in a mask, or sounds the same to this array as what does."""
    if not masks:
        return frame
    keep = ~_masked(frame.directions, frame, masks)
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


def _masked(directions: Array, frame: DoaFrame, masks: Sequence[Mask]) -> Array:
    centres = np.array([mask.direction for mask in masks])
    cosines = directions @ centres.T
    if frame.ambiguity != Ambiguity.NONE:
        heights, centre_heights = (directions @ frame.axis)[:, None], centres @ frame.axis
        along = heights * centre_heights
        if frame.ambiguity == Ambiguity.MIRROR:
            cosines = np.maximum(cosines, cosines - 2 * along)
        else:  # the cosine of the difference between the two angles to the axis
            cosines = along + np.sqrt(np.abs((1 - heights**2) * (1 - centre_heights**2)))
    return (cosines >= np.cos([mask.radius for mask in masks])).any(axis=1)


def _masked_map(frame: DoaFrame, masks: Sequence[Mask]) -> Array:
    if not len(frame.harmonics):
        return frame.harmonics
    points, basis = _sampling(math.isqrt(len(frame.harmonics)) - 1)
    inside = basis[_masked(points, frame, masks)]
    return (frame.harmonics - inside.T @ (inside @ frame.harmonics) / len(points)).astype(np.float32)


@lru_cache(maxsize=4)
def _sampling(order: int) -> tuple[Array, Array]:
    points = sphere_points(max(500, 8 * (order + 1) ** 2))
    return points, real_harmonics(order, points)
