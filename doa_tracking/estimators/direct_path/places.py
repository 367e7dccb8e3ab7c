"""The place whose delays best fit the correlations between microphones that are far apart.

All of space is folded into a ball, `position = scale q / (1 - |q|²)`, so that one search covers a talker
among the microphones and one at any distance. A cell of that ball scores the highest correlations that
any of its points could have. The best cells are split, until they are as fine as the delays.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import basis_about, from_angles, to_angles
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_FIRST_CELLS, _KEPT = 6000, 40
_SCALE = 0.6  # of the aperture
_MAX_RADIUS = 0.995
_SLACK_M, _SLACK_SHARE = 0.01, 0.004  # a pair's path is off by this, and by this share of the aperture
# What delays leave open is taken to be usual: a distance within a factor of e of this one, or of the array's
# radius; and a height off the array's plane within about this share of the distance.
_USUAL_M, _OFF_PLANE = 2.5, 0.4


@dataclass(frozen=True, eq=False)
class Place:
    direction: NDArray
    distance: float
    sigmas: NDArray
    """Around the axis and towards it, as arcs; and along the ray, as a share of the distance."""
    heights: NDArray
    """Each pair's correlation there."""
    lags: NDArray
    """Where in each pair's correlation that is."""
    misfit: float
    """The root-mean-square miss of the pairs' delays, over the expected one."""
    among: bool
    """Whether it lies among microphones that are enough to fix it."""


class PlaceSearch:
    def __init__(self, microphones: Microphones, metres_per_lag: float) -> None:
        self.pairs = np.triu_indices(len(microphones), 1)
        self._basis, self._unit = basis_about(microphones.axis), metres_per_lag
        self._spots = (microphones.positions - microphones.centre) @ self._basis.T
        self._scale, self._ambiguity = _SCALE * microphones.aperture, microphones.ambiguity
        self._slack = _SLACK_M + _SLACK_SHARE * microphones.aperture
        self._radius = microphones.aperture / 2
        self._normal = np.linalg.svd(self._spots - self._spots.mean(0))[2][-1]
        """Of the plane that the microphones lie nearest to."""
        self.reach = int((microphones.aperture + 4 * self._slack) / metres_per_lag) + 2
        """Correlations are given for the lags from minus this to plus this."""
        # What the shape hides is not searched: a flat array's far side, and the turn about a line.
        self._axes = [0, 2] if self._ambiguity is Ambiguity.CONE else [0, 1, 2]
        self._hidden = {Ambiguity.NONE: None, Ambiguity.MIRROR: 2, Ambiguity.CONE: 0}[self._ambiguity]
        count = 2 * round((_FIRST_CELLS / (6 if len(self._axes) == 2 else 1)) ** (1 / len(self._axes)) / 2)
        self._half = 1 / count
        cells = self._lattice((2 * np.arange(count) + 1) / count - 1)
        cells = cells[np.linalg.norm(cells, axis=1) < 1 + self._half]
        self._cells = cells if self._hidden is None else cells[cells[:, self._hidden] > 0]
        self._first = self._lookups(self._cells, self._half)
        self._corners = self._lattice(np.array([-1.0, 1.0]))
        self._splits = max(int(np.ceil(np.log2(4 * self._scale * self._half / self._slack))), 1)

    def best(self, correlations: NDArray, past: NDArray) -> Place:
        """`correlations` is (pairs, lags): a lag is positive where the sound reaches the first one later.

        Those of the `past` help to choose the peaks. Without them, a reflection at one microphone and the
        direct sound at the others often make a place of their own.
        """
        start = self._highest(correlations + past)
        return self._fit(self._positions(start), *self._peaks(correlations, self._paths(start[None])[0]))

    def _highest(self, correlations: NDArray) -> NDArray:
        table = _maxima(correlations).ravel()
        cells, half, lookups = self._cells, self._half, self._first
        for split in range(self._splits + 1):
            scores = np.maximum(table[lookups[0]], table[lookups[1]]).sum(1)
            if split < self._splits:
                half /= 2
                kept = cells[np.argpartition(-scores, _KEPT)[:_KEPT]]
                cells = (kept[:, None] + half * self._corners).reshape(-1, 3)
                lookups = self._lookups(cells, half)
        return cells[scores.argmax()]

    def _lattice(self, line: NDArray) -> NDArray:
        points = np.zeros((len(line) ** len(self._axes), 3))
        points[:, self._axes] = list(product(line, repeat=len(self._axes)))
        return points

    def _positions(self, folded: NDArray) -> NDArray:
        radius = np.sqrt(np.einsum("...c,...c->...", folded, folded))[..., None] + 1e-12
        inside = np.minimum(radius, _MAX_RADIUS)
        return folded * (self._scale * inside / radius / (1 - inside * inside))

    def _paths(self, folded: NDArray) -> NDArray:
        """(points, pairs): how much further the first microphone of each pair is than the second."""
        points = self._positions(folded)
        squares = np.einsum("nc,nc->n", points, points)[:, None] - 2 * points @ self._spots.T
        distances = np.sqrt(np.maximum(squares + (self._spots**2).sum(1), 0))
        return distances[:, self.pairs[0]] - distances[:, self.pairs[1]]

    def _lookups(self, cells: NDArray, half: float) -> NDArray:
        """Per cell and pair, the two entries of `_maxima` that cover the cell's lags."""
        moved = cells + np.vstack([np.zeros(3), half * np.eye(3)[self._axes]])[:, None]
        paths = self._paths(moved.reshape(-1, 3)).reshape(len(moved), len(cells), -1)
        width = np.abs(paths[1:] - paths[0]).sum(0) + self._slack / 2
        count = 2 * self.reach + 1
        low, high = (
            ((paths[0] + np.array([-width, width])) / self._unit + self.reach + 0.5)
            .clip(0, count - 1)
            .astype(int)
        )
        level = np.frexp(high - low + 1)[1] - 1
        rows = (level * paths.shape[2] + np.arange(paths.shape[2])) * count
        return np.array([rows + low, rows + high + 1 - (1 << level)])

    def _peaks(self, correlations: NDArray, paths: NDArray) -> tuple[NDArray, NDArray]:
        """Each pair's peak near its path: where it is, in metres, and how high."""
        span, rows = int(2 * self._slack / self._unit) + 1, np.arange(len(paths))
        near = np.rint(paths / self._unit).astype(int)[:, None] + self.reach + np.arange(-span, span + 1)
        near = near.clip(1, 2 * self.reach - 1)
        lags = near[rows, correlations[rows[:, None], near].argmax(1)]
        left, top, right = (correlations[rows, lags + k] for k in (-1, 0, 1))
        shift = np.clip((right - left) / (2 * np.maximum(2 * top - left - right, 1e-9)), -1, 1)
        return (lags + shift - self.reach) * self._unit, top

    def _fit(self, point: NDArray, paths: NDArray, heights: NDArray) -> Place:
        """Gauss-Newton steps in the two angles and the log range, with a prior for what the delays leave
        open.

        So a pair gives its cone, and the range comes in as far as the wavefront's curvature shows.
        """
        weights = (
            np.clip(heights / max(heights.max(), 1e-9), 0.1, 1) ** 2 * 2 / len(self._spots) / self._slack**2
        )
        usual, (first, second) = math.hypot(_USUAL_M, self._radius), self.pairs
        if len(self._spots) == 2:  # all of a hyperboloid fits, and its vertex is no direction
            sine = np.clip(paths[0] / (self._spots[1, 2] - self._spots[0, 2]), -0.999, 0.999)
            point = usual * from_angles(0.0, np.arcsin(sine))
        (azimuth, elevation), distance = to_angles(point), max(float(np.linalg.norm(point)), self._slack)
        for _ in range(6):
            elevations = np.array([0, elevation + np.pi / 2, elevation])
            frame = from_angles(azimuth + np.array([np.pi / 2, 0, 0]), elevations)
            offsets = distance * frame[2] - self._spots
            lengths = np.sqrt(np.square(offsets).sum(1)) + 1e-9
            slopes = distance * frame @ (offsets / lengths[:, None]).T
            slopes, residuals = slopes[:, first] - slopes[:, second], paths - lengths[first] + lengths[second]
            # Among the microphones, the prior is even: it neither pulls nor pushes.
            information, pull = (
                np.eye(3),
                np.array([0, 0, min(math.log(usual / distance), distance > self._radius)]),
            )
            if self._ambiguity is not Ambiguity.CONE:
                sigma, rises = _OFF_PLANE * max(distance, _USUAL_M / 2), distance * frame @ self._normal
                # A flat array's two sides are one, and the mean of the folded prior is off its plane.
                mean = math.copysign(0.8 * sigma, rises[2]) * (self._ambiguity is Ambiguity.MIRROR)
                information += np.outer(rises, rises) / sigma**2
                pull = pull + rises * (mean - rises[2]) / sigma**2
            covariance = np.linalg.inv((slopes * weights) @ slopes.T + information)
            step = covariance @ (slopes @ (weights * residuals) + pull)
            step /= max(np.abs(step).max(), 1)
            azimuth, elevation = to_angles(frame[2] + step[:2] @ frame[:2])
            distance *= math.exp(step[2])
        ray = from_angles(azimuth, elevation)
        if self._hidden is not None:
            ray[self._hidden] = abs(ray[self._hidden])
        misfit = math.sqrt(weights @ residuals**2 / weights.sum()) / self._slack
        sigmas = np.sqrt(covariance.diagonal()) * max(1, misfit)
        lags = np.rint(paths / self._unit).astype(int) + self.reach
        among = distance < self._radius and len(self._spots) > len(self._axes)
        return Place(ray @ self._basis, distance, sigmas, heights, lags, misfit, among)


def _maxima(values: NDArray) -> NDArray:
    """(levels, pairs, lags): the maximum over 2^level lags from each one on."""
    table = np.empty((values.shape[1].bit_length(), *values.shape), np.float32)
    table[:] = values
    for level in range(1, len(table)):
        span = 1 << (level - 1)
        np.maximum(table[level - 1, :, :-span], table[level - 1, :, span:], out=table[level, :, :-span])
    return table
