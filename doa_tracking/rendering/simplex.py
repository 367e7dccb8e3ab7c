"""Which arrays surround a point, and how much each counts."""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls
from scipy.spatial import Delaunay

# Against the arrays' longest extent, the least width of a plane and the least depth of a volume.
_WIDE, _DEEP = 0.05, 0.35
_APART_M = 1e-3
_NEGLIGIBLE = 1e-4


def barycentric(positions: NDArray, point: NDArray) -> NDArray:
    """A weight for each position, summing to one (eq. 7 to 9). Only the corners of one simplex count.

    The simplex is a tetrahedron if the positions fill a volume, a triangle if they are about in a
    plane, and a segment if they are on a line. A point outside counts as the nearest point inside,
    so the weights are continuous everywhere.
    """
    return _mesh(np.ascontiguousarray(positions, float).tobytes()).weights(point)


@lru_cache(maxsize=16)
def _mesh(positions: bytes) -> _Mesh:
    return _Mesh(np.frombuffer(positions).reshape(-1, 3))


class _Mesh:
    def __init__(self, positions: NDArray) -> None:
        self._centre = positions.mean(axis=0)
        self._axes = _spanning_axes(positions - self._centre)
        self._corners = (positions - self._centre) @ self._axes.T
        self._cells = Delaunay(self._corners) if len(self._axes) > 1 else None

    def weights(self, point: NDArray) -> NDArray:
        count, point = len(self._corners), self._axes @ (point - self._centre)
        if not len(self._axes):
            return np.full(count, 1 / count)
        if self._cells is None:
            order = np.argsort(self._corners[:, 0], kind="stable")
            place = np.interp(point[0], self._corners[order, 0], np.arange(count))
            return np.maximum(1 - np.abs(np.argsort(order) - place), 0)
        cell = int(self._cells.find_simplex(point))
        if cell < 0:
            weights = self._nearest_blend(point)
            # The blend may skip corners on the same face. Just inside, it has a simplex of its own.
            point = (1 - 1e-6) * weights @ self._corners
            cell = int(self._cells.find_simplex(point))
        if cell >= 0:
            transform = self._cells.transform[cell]
            shares = transform[:-1] @ (point - transform[-1])
            weights = np.zeros(count)
            weights[self._cells.simplices[cell]] = np.append(shares, 1 - shares.sum())
        weights[weights < _NEGLIGIBLE] = 0
        return weights / weights.sum()

    def _nearest_blend(self, point: NDArray) -> NDArray:
        """The hull's nearest point, as weights. The last row only keeps them from vanishing."""
        system = np.vstack([(self._corners - point).T, np.ones(len(self._corners))])
        weights = nnls(system, np.append(np.zeros(len(point)), 1.0))[0]
        return weights / weights.sum()


def _spanning_axes(offsets: NDArray) -> NDArray:
    _, extents, axes = np.linalg.svd(np.vstack([offsets, np.zeros((2, 3))]), full_matrices=False)
    if extents[0] < _APART_M:
        return axes[:0]
    if extents[1] < _WIDE * extents[0]:
        return axes[:1]
    if extents[2] >= _DEEP * extents[0]:
        return np.eye(3)
    on_a_wall = abs(axes[2, 2]) < 0.7
    return axes[:2] if on_a_wall else np.eye(3)[:2]
