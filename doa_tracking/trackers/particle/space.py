"""Where the particle tracker searches, and what is known about that space beforehand (eq. 55)."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.rig.model import Rig

_MARGIN_M = np.array([2.0, 2.0, 1.0])
_MAX_LOOKUPS = 20_000_000
_OBSTACLE_ODDS = 100.0


def parse_boxes(text: str, key: str) -> NDArray:
    """(boxes, 2, 3) from corners as in "0 0 0 2 1 1; 3 3 0 4 4 2"."""
    try:
        numbers = [
            [float(word) for word in box.replace(",", " ").split()] for box in text.split(";") if box.strip()
        ]
        boxes = np.array(numbers).reshape(len(numbers), 2, 3)
    except ValueError:
        boxes = np.full((1, 2, 3), np.nan)
    if not np.isfinite(boxes).all():
        raise ValueError(
            f"{key} '{text}' is no list of boxes. Give 'x0 y0 z0 x1 y1 z1', with ';' between boxes."
        )
    return np.sort(boxes, axis=1)


class Space:
    """The grid, and the densities of false and of new peaks over it."""

    def __init__(self, rig: Rig, spacing: float, stage: str, obstacles: str) -> None:
        low, high = _extent(rig)
        self._walls = np.array([[low - 1e-6, high + 1e-6]])
        self.free = np.array([True, True, rig.source_height is None])
        counts = np.floor((high - low) / spacing + 1e-9) + 1
        if counts.prod() * len(rig.arrays) > _MAX_LOOKUPS:
            raise UserError(
                f"the tracker 'particle' would search {counts.prod():.0f} positions for each of"
                f" {len(rig.arrays)} arrays. Raise tracker.spacing_m, or narrow the rig's bounds."
            )
        centre = (low + high) / 2
        axes = [
            middle + spacing * (np.arange(n) - (n - 1) / 2) for middle, n in zip(centre, counts, strict=True)
        ]
        self.nodes = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        self._stage, self._obstacles = parse_boxes(stage, "stage"), parse_boxes(obstacles, "obstacles")
        false, new = self._odds(self.nodes)
        if not new.any():
            raise UserError(
                "tracker.stage and tracker.obstacles leave no place for a source in the rig's bounds."
                " Widen the stage, or give it in the world's coordinates."
            )
        cell = spacing ** self.free.sum()
        self._totals = false.sum() * cell, new.sum() * cell

    def densities(self, points: NDArray) -> tuple[NDArray, NDArray]:
        false, new = self._odds(points)
        return false / self._totals[0], new / self._totals[1]

    def contains(self, points: NDArray) -> NDArray:
        return _inside(points, self._walls)

    def _odds(self, points: NDArray) -> tuple[NDArray, NDArray]:
        blocked = _inside(points, self._obstacles)
        on_stage = _inside(points, self._stage) | (len(self._stage) == 0)
        return np.where(blocked, _OBSTACLE_ODDS, 1.0), (on_stage & ~blocked).astype(float)


def array_spacing(rig: Rig) -> float:
    """The usual distance from an array to its nearest neighbour: 1 m in the paper."""
    positions = np.array([array.pose.position for array in rig.arrays if not array.moves])
    if len(positions) < 2:
        low, high = _extent(rig)
        return float(np.linalg.norm(high - low)) / 2
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    return max(float(np.median(np.sort(distances, axis=1)[:, 1])), 1.0)


def _extent(rig: Rig) -> tuple[NDArray, NDArray]:
    if rig.bounds is not None:
        low, high = np.array(rig.bounds.min, float), np.array(rig.bounds.max, float)
    elif any(array.moves for array in rig.arrays):
        raise UserError(
            "with arrays that move, the tracker 'particle' must be told where to search. Give bounds."
        )
    else:
        positions = np.array([array.pose.position for array in rig.arrays])
        low, high = positions.min(0) - _MARGIN_M, positions.max(0) + _MARGIN_M
    if rig.source_height is not None:
        low[2] = high[2] = rig.source_height
    return low, high


def _inside(points: NDArray, boxes: NDArray) -> NDArray:
    within = (boxes[:, 0] <= points[:, None]) & (points[:, None] <= boxes[:, 1])
    return np.asarray(within.all(-1).any(-1))
