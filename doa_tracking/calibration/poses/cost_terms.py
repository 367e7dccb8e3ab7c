"""The errors that the adjustment minimises, with their derivatives, weighted to be robust."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.poses.grid_search import NEAREST_M, SourcePositions, angular_residuals, paths
from doa_tracking.calibration.poses.mean_directions import MeanDirections
from doa_tracking.calibration.poses.pose_variables import (
    BEND,
    CLOCK,
    DRIFT,
    HEIGHT,
    POSITION,
    VALUES,
    Layout,
    bends,
    yawed,
)
from doa_tracking.geometry import from_angles, to_angles, unit
from doa_tracking.rig.model import Rig

UNKNOWNS = 4
"""Per spot: its point, and the length that its arrivals have in common."""

_SYSTEMATIC = 1.6  # directions err alike from window to window, so they count for less than their scatter
_MEDIAN_SIZE = 0.6  # of an error in sigmas, once a fit has taken some of it
_ARRIVAL_SIGMA_M = 0.02
_USUAL_RANGE_M = 3.0
_HEIGHT_SIGMA_M = 0.08
_WALL_SIGMA_M = 0.1


@dataclass(frozen=True, eq=False)
class Rows:
    """Shaped (spots, arrays, errors, ...). An error depends on one spot and one array."""

    errors: NDArray
    by_spot: NDArray
    by_value: NDArray

    @classmethod
    def zeros(cls, spots: SourcePositions, count: int) -> Rows:
        shape = (*spots.chosen.shape, count)
        return cls(np.zeros(shape), np.zeros((*shape, UNKNOWNS)), np.zeros((*shape, VALUES)))

    def scaled(self, scale: NDArray) -> Rows:
        return Rows(self.errors * scale, self.by_spot * scale[..., None], self.by_value * scale[..., None])


def all_rows(rig: Rig, seen: MeanDirections, layout: Layout, spots: SourcePositions, widening: float) -> Rows:
    """`widening`, in radians, softens the errors while the layout is still far off."""
    parts = [
        _directions(seen, layout, spots, widening),
        _arrivals(seen, layout, spots, widening),
        _whereabouts(rig, layout, spots, widening),
    ]
    return Rows(*(np.concatenate([vars(part)[name] for part in parts], axis=2) for name in vars(parts[0])))


def _directions(seen: MeanDirections, layout: Layout, spots: SourcePositions, widening: float) -> Rows:
    rows = Rows.zeros(spots, 2)
    origins, to_local = (part[spots.windows] for part in layout.placed(seen))
    offsets = spots.points[:, None] - origins
    ranges = np.linalg.norm(offsets, axis=-1)
    around, towards = to_angles((to_local @ offsets[..., None])[..., 0])
    tangents = np.stack([from_angles(around + np.pi / 2, 0.0), from_angles(around, towards + np.pi / 2)], -2)
    measured = spots.pick(seen.angles[spots.windows])[..., 1]
    tangents[..., 0, :] *= (~seen.cone * np.cos(measured) / np.maximum(np.cos(towards), 0.1))[..., None]
    tangents[..., 1, :] *= np.where(seen.mirror & (towards < 0), -1.0, 1.0)[..., None]
    by_point = tangents @ to_local / np.maximum(ranges, NEAREST_M)[..., None, None]
    turns = seen.turns[spots.windows]
    rows.errors[:], rows.by_spot[..., :3] = spots.pick(angular_residuals(seen, layout, spots)), by_point
    rows.by_value[..., :3] = np.cross(by_point, offsets[:, :, None]) @ turns @ yawed(layout.yaws)
    rows.by_value[..., POSITION] = -by_point @ turns
    rows.by_value[..., BEND] = bends(np.stack([around, towards], axis=-1), ranges, seen.mirror)
    sigmas = spots.pick(seen.sigmas[spots.windows])
    sigmas = np.hypot(
        _SYSTEMATIC * sigmas * _excess(rows.errors / np.hypot(sigmas, widening), spots), widening
    )
    weights = (spots.chosen >= 0) / (1 + ((rows.errors / sigmas) ** 2).sum(-1) / 4)
    return rows.scaled(np.sqrt(weights)[..., None] / sigmas)


def _excess(errors: NDArray, spots: SourcePositions) -> NDArray | float:
    """How much more each array's directions scatter than their sigmas say. Only arrivals can show it."""
    if np.isnan(spots.arrivals).all():
        return 1.0
    sizes = np.ma.array(np.abs(errors), mask=np.repeat(spots.chosen[..., None] < 0, 2, axis=2))
    return np.maximum(np.ma.median(sizes, axis=0).filled(0.0) / _MEDIAN_SIZE, 1.0)


def _arrivals(seen: MeanDirections, layout: Layout, spots: SourcePositions, widening: float) -> Rows:
    rows = Rows.zeros(spots, 1)
    timed = np.isfinite(spots.arrivals)
    if not timed.any():
        return rows
    errors = np.where(timed, paths(seen, layout, spots) - spots.arrivals, 0.0)
    sigma = np.hypot(_ARRIVAL_SIGMA_M, _USUAL_RANGE_M * widening)
    weights = timed * 1.0
    for _ in range(5):
        errors -= (weights * errors).sum(1, keepdims=True) / (weights.sum(1, keepdims=True) + 1e-9)
        weights = timed / (1 + (errors / sigma) ** 2 / 4) ** 2
    outward = unit(spots.points[:, None] - layout.placed(seen)[0][spots.windows])[:, :, None]
    rows.errors[..., 0], rows.by_spot[..., :3], rows.by_spot[..., 3] = errors, outward, 1.0
    rows.by_value[..., POSITION] = -outward @ seen.turns[spots.windows]
    rows.by_value[..., CLOCK] = 1.0
    rows.by_value[..., DRIFT] = seen.times[spots.windows, None, None] - seen.times.mean()
    return rows.scaled(np.sqrt(weights)[..., None] / sigma)


def _whereabouts(rig: Rig, layout: Layout, spots: SourcePositions, widening: float) -> Rows:
    """Talkers are in the room, and most are at one height. Others may sit, or climb stairs."""
    rows, points = Rows.zeros(spots, 4), spots.points
    if rig.bounds:
        beyond = points - np.clip(points, rig.bounds.min, rig.bounds.max)
        rows.errors[:, 0, :3] = beyond / _WALL_SIGMA_M
        rows.by_spot[:, 0, :3, :3] = (beyond != 0)[..., None] * np.eye(3) / _WALL_SIGMA_M
    above = points[:, 2] - layout.values[HEIGHT]
    scale = 1 / np.hypot(np.hypot(_HEIGHT_SIGMA_M, widening), above * (rig.source_height is None))
    rows.errors[:, 0, 3], rows.by_spot[:, 0, 3, 2] = above * scale, scale
    rows.by_value[:, 0, 3, HEIGHT[1]] = -scale
    return rows
