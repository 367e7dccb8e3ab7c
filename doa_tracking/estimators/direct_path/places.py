"""The place whose delays best fit the correlations between microphones that are far apart.

All of space is folded into a ball, `position = scale q / (1 - |q|²)`, so that one search covers a talker
among the microphones and one at any distance. A cell of that ball scores the highest correlations that
any of its points could have. The best cells are split, until they are as fine as the delays.
"""

from __future__ import annotations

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
_SLACK_M = 0.015  # per pair: positions are measured with a tape
_PRIOR_SIGMA = 0.3  # in the ball
_OFF_PLANE_M = (0.5, 0.8)  # where delays cannot tell: the mean and sigma of the height over a flat array
_NUDGE = 1e-4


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
    """The root-mean-square miss of the pairs' delays, in metres."""


class PlaceSearch:
    def __init__(self, microphones: Microphones, metres_per_lag: float) -> None:
        self.pairs = np.triu_indices(len(microphones), 1)
        self._basis, self._unit = basis_about(microphones.axis), metres_per_lag
        self._spots = (microphones.positions - microphones.centre) @ self._basis.T
        self._scale, self._ambiguity = _SCALE * microphones.aperture, microphones.ambiguity
        self.reach = int((microphones.aperture + 4 * _SLACK_M) / metres_per_lag) + 2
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
        self._splits = max(int(np.ceil(np.log2(4 * self._scale * self._half / _SLACK_M))), 1)

    def best(self, correlations: NDArray) -> Place:
        """`correlations` is (pairs, lags): a lag is positive where the sound reaches the first one later."""
        start = self._highest(correlations)
        return self._fit(start, *self._peaks(correlations, self._paths(start[None])[0]))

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
        width = np.abs(paths[1:] - paths[0]).sum(0) + _SLACK_M / 2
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
        span, rows = int(2 * _SLACK_M / self._unit) + 1, np.arange(len(paths))
        near = np.rint(paths / self._unit).astype(int)[:, None] + self.reach + np.arange(-span, span + 1)
        near = near.clip(1, 2 * self.reach - 1)
        lags = near[rows, correlations[rows[:, None], near].argmax(1)]
        left, top, right = (correlations[rows, lags + k] for k in (-1, 0, 1))
        shift = np.clip((right - left) / (2 * np.maximum(2 * top - left - right, 1e-9)), -1, 1)
        return (lags + shift - self.reach) * self._unit, top

    def _fit(self, folded: NDArray, paths: NDArray, heights: NDArray) -> Place:
        """Gauss-Newton, with a weak prior for what the delays leave open."""
        weights = (
            np.clip(heights / max(heights.max(), 1e-9), 0.1, 1) ** 2 * 2 / len(self._spots) / _SLACK_M**2
        )
        prior, mean = np.full(3, _PRIOR_SIGMA**-2), folded.copy()
        if self._hidden is not None and folded @ folded < 0.4:
            height, sigma = np.array(_OFF_PLANE_M) * (1 - folded @ folded) / self._scale
            prior[self._hidden], mean[self._hidden] = sigma**-2, min(height, 0.5)
        for _ in range(4):
            at = self._paths(folded + np.vstack([np.zeros(3), _NUDGE * np.eye(3)]))
            slopes, residuals = (at[1:] - at[0]) / _NUDGE, paths - at[0]
            covariance = np.linalg.inv((slopes * weights) @ slopes.T + np.diag(prior))
            step = covariance @ (slopes @ (weights * residuals) + prior * (mean - folded))
            folded = folded + step.clip(-0.05, 0.05)
            folded *= min(1, _MAX_RADIUS / (np.linalg.norm(folded) + 1e-12))
            if self._hidden is not None:
                folded[self._hidden] = abs(folded[self._hidden])
        radius = max(float(np.linalg.norm(folded)), 1e-6)
        azimuth, elevation = to_angles(folded)
        ray = from_angles(azimuth, elevation)
        frame = np.array(
            [from_angles(azimuth + np.pi / 2, 0.0), from_angles(azimuth, elevation + np.pi / 2), ray]
        )
        misfit = float(np.sqrt(weights @ residuals**2 / weights.sum()))
        sigmas = (
            np.sqrt(np.einsum("kc,cd,kd->k", frame, covariance, frame)) / radius * max(1, misfit / _SLACK_M)
        )
        sigmas[2] *= (1 + radius**2) / (1 - radius**2)
        lags = np.rint(paths / self._unit).astype(int) + self.reach
        return Place(ray @ self._basis, self._scale * radius / (1 - radius**2), sigmas, heights, lags, misfit)


def _maxima(values: NDArray) -> NDArray:
    """(levels, pairs, lags): the maximum over 2^level lags from each one on."""
    table = np.empty((values.shape[1].bit_length(), *values.shape), np.float32)
    table[:] = values
    for level in range(1, len(table)):
        span = 1 << (level - 1)
        np.maximum(table[level - 1, :, :-span], table[level - 1, :, span:], out=table[level, :, :-span])
    return table
