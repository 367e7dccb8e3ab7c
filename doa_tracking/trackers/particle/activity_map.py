"""The arrays' maps over directions, joined into one over positions, and its peaks (sections 3.2 and 3.3)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.special import eval_legendre

from doa_tracking.geometry import Pose, basis_about, from_angles, to_angles, unit
from doa_tracking.harmonics import degrees, real_harmonics
from doa_tracking.types import Ambiguity, DoaFrame, Observation

ORDER = 9
"""Of the maps made here from candidates. A map that an estimator sends is cut or padded to it."""

_TABLE_ROWS = 60  # the peak search reads maps from a table of directions 3° apart
_RING_POINTS = 32
_BLUR = np.array([-1.2, 0.0, 1.2])


@dataclass(frozen=True, eq=False)
class ActivityMap:
    names: tuple[str, ...]
    poses: tuple[Pose, ...]
    harmonics: NDArray
    """(arrays, coefficients), each in its array's frame."""
    decay: float
    """δ of eq. 31, in m²."""
    norm: float
    """l of eq. 32."""

    @classmethod
    def of(cls, observations: Sequence[Observation], decay: float, norm: float) -> ActivityMap:
        latest = {observation.frame.array: observation for observation in observations}
        harmonics = np.array([direction_map(each.frame) for each in latest.values()], np.float32)
        return cls(tuple(latest), tuple(each.pose for each in latest.values()), harmonics, decay, norm)

    def offsets(self, points: NDArray) -> NDArray:
        """(arrays, points, 3), in each array's frame."""
        return np.array([(points - pose.position) @ pose.rotation for pose in self.poses], np.float32)

    def at(self, points: NDArray) -> NDArray:
        """Eq. 28 to 32."""
        offsets = self.offsets(points)
        values = np.einsum("apc,ac->ap", real_harmonics(ORDER, unit(offsets)), self.harmonics)
        fades = np.exp(-(offsets**2).sum(-1) / self.decay)
        return (np.maximum(fades * values, 0.0, dtype=float) ** self.norm).sum(0) ** (1 / self.norm)


class PeakSearch:
    """Algorithm 2 on a fixed grid of `nodes`."""

    def __init__(self, nodes: NDArray) -> None:
        self.nodes = nodes
        self._views: dict[str, tuple[bytes, NDArray, NDArray]] = {}

    def activities(self, activity: ActivityMap, harmonics: NDArray) -> NDArray:
        """`activity.at(nodes)` for the given maps, to the table's resolution."""
        tables = np.maximum(harmonics @ _table(), 0.0) ** activity.norm
        total = np.zeros(len(self.nodes), np.float32)
        for name, pose, table in zip(activity.names, activity.poses, tables, strict=True):
            cells, fades = self._view(name, pose, activity.decay / activity.norm)
            total += fades * table.take(cells)
        return total.astype(float) ** (1 / activity.norm)

    def peaks(self, activity: ActivityMap, count: int, threshold: float) -> tuple[NDArray, NDArray]:
        """Up to `count` positions, and their prominences (eq. 49), which are at least `threshold`."""
        harmonics, positions = activity.harmonics, []
        heights: list[float] = []
        for _ in range(count):
            values = self.activities(activity, harmonics)
            best = int(values.argmax())
            if values[best] <= (threshold * heights[0] if heights else 0.0):
                break
            positions.append(self.nodes[best])
            heights.append(values[best])
            harmonics = delete_peak(harmonics, unit(activity.offsets(self.nodes[best, None])[:, 0]))
        return np.reshape(positions, (-1, 3)), np.minimum(np.array(heights) / np.array(heights[:1]), 1.0)

    def _view(self, name: str, pose: Pose, decay: float) -> tuple[NDArray, NDArray]:
        """Each node's cell in the table and its distance weight, kept while the array stands still."""
        key = np.concatenate([pose.position, pose.rotation.ravel(), [decay]]).tobytes()
        if name not in self._views or self._views[name][0] != key:
            offsets = (self.nodes - pose.position) @ pose.rotation
            azimuths, elevations = to_angles(offsets)
            rows = np.minimum(((elevations / np.pi + 0.5) * _TABLE_ROWS).astype(int), _TABLE_ROWS - 1)
            columns = ((azimuths / np.pi + 1) * _TABLE_ROWS).astype(int) % (2 * _TABLE_ROWS)
            fades = np.exp(-(offsets**2).sum(1) / decay) * offsets.any(axis=1)
            self._views[name] = key, rows * 2 * _TABLE_ROWS + columns, fades.astype(np.float32)
        return self._views[name][1:]


def delete_peak(harmonics: NDArray, directions: NDArray) -> NDArray:
    """Zero each map in its own direction, by taking away a max-rE beam of a lower order (eq. 35 to 37)."""
    encoded = real_harmonics(ORDER, directions)
    beams = encoded * _max_re(ORDER - 2)
    return harmonics - beams * ((encoded * harmonics).sum(1) / (encoded * beams).sum(1))[:, None]


def direction_map(frame: DoaFrame) -> NDArray:
    """The frame's own map, or one of its candidates with all the directions that they could stand for."""
    size = (ORDER + 1) ** 2
    if len(frame.harmonics):
        return np.pad(frame.harmonics[:size], (0, max(size - len(frame.harmonics), 0)))
    basis = basis_about(frame.axis)
    local = (frame.directions @ basis.T)[:, None]
    if frame.ambiguity == Ambiguity.MIRROR:
        azimuths, elevations = to_angles(local)
        elevations = elevations + frame.sigmas[:, 1:] * _BLUR  # it resolves elevation worse than the map does
        local = from_angles(azimuths, np.hstack([elevations, -elevations]))
    elif frame.ambiguity == Ambiguity.CONE:
        local = from_angles(np.arange(_RING_POINTS) * 2 * np.pi / _RING_POINTS, to_angles(local)[1])
    return frame.strengths @ real_harmonics(ORDER, local @ basis).mean(1) * _max_re(ORDER)


@lru_cache
def _max_re(order: int) -> NDArray:
    degree = degrees(ORDER)
    weights = eval_legendre(degree, np.cos(np.radians(137.9) / (order + 1.51))) * (degree <= order)
    return weights.astype(np.float32)


@lru_cache
def _table() -> NDArray:
    azimuths = (np.arange(2 * _TABLE_ROWS) + 0.5) * np.pi / _TABLE_ROWS - np.pi
    elevations = azimuths[:_TABLE_ROWS, None] + np.pi / 2
    directions = from_angles(azimuths, elevations).reshape(-1, 3).astype(np.float32)
    return np.ascontiguousarray(real_harmonics(ORDER, directions).T)
