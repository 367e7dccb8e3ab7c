"""Where sources can be, before anything is heard: the rig's `bounds` and `source_height`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.modes import LEVEL

MIN_RANGE_M, USUAL_RANGE_M, MAX_RANGE_M = 0.3, 2.2, 120.0
RANGE_SIGMA = 0.7
"""The relative standard deviation of a range that nothing measures."""
_HEIGHT_SIGMA_M = 0.03  # how far sources stray from a given `source_height`
_HEIGHT_SHARE = 0.17  # of the bounds' height, as the standard deviation about their middle
_USUAL_SHARE = 0.85  # of a room's sources are near its middle height
_CORE = 0.09  # their standard deviation about it, over the room's height
_MARGIN_M = 0.58  # a source has a body, so sources thin out within about this distance of the bounds
_AT_WALL = 4.0  # log-odds against a source on the bounds, where reflections cross


@dataclass(frozen=True, eq=False)
class Region:
    low: NDArray
    high: NDArray
    height: float | None = None

    @classmethod
    def of(cls, rig: Rig) -> Region:
        low = np.array(rig.bounds.min, float) if rig.bounds else np.full(3, -np.inf)
        high = np.array(rig.bounds.max, float) if rig.bounds else np.full(3, np.inf)
        if rig.source_height is not None:
            low[2] = high[2] = rig.source_height
        return cls(low, high, rig.source_height)

    @cached_property
    def bounded(self) -> bool:
        return bool(np.isfinite(self.low[0]))

    @cached_property
    def heights(self) -> tuple[float, float]:
        """The mean and the standard deviation of a source's height. The latter may be infinite."""
        if not np.isfinite(self.low[2]):
            return 0.0, math.inf
        low, high = float(self.low[2]), float(self.high[2])
        return (low + high) / 2, max(_HEIGHT_SHARE * (high - low), _HEIGHT_SIGMA_M)

    @cached_property
    def free_axes(self) -> NDArray:
        """The projection onto the axes along which a source can move."""
        return np.diag([1.0, 1.0, float(self.height is None)])

    def confine(self, points: NDArray) -> NDArray:
        return np.minimum(np.maximum(points, self.low), self.high)

    def reach(self, origin: NDArray) -> float:
        """The farthest that a source can be from `origin`."""
        farthest = math.hypot(*np.maximum(origin - self.low, self.high - origin).tolist())
        return min(max(farthest, 2 * MIN_RANGE_M), MAX_RANGE_M)

    def log_prior(self, points: NDArray, origins: NDArray) -> NDArray:
        """Of (n, 3) points, at most 0. It falls towards the bounds and beyond, and gently with the distance
        from the usual one to the nearest of the arrays at `origins`."""
        nearest = np.square(points[:, None] - origins).sum(2).min(1)
        prior = -np.log1p(np.log(nearest / USUAL_RANGE_M**2 + 1e-9) ** 2 / 4)
        if self.bounded:
            gaps = np.minimum(points - self.low, self.high - points)[:, : 3 if self.height is None else 2]
            prior -= _AT_WALL * np.maximum(1 - gaps.min(1) / _MARGIN_M, 0)
        return prior

    def lean(
        self, mean: NDArray, covariance: NDArray, origins: NDArray, live: float
    ) -> tuple[NDArray, NDArray]:
        """Weigh a Gaussian of position and velocity by the prior of the height. In sound of the liveness
        `live`, most sources are near the bounds' middle, or else the arrays' level. The others are
        anywhere."""
        if self.height is not None:
            return mean, covariance
        if self.bounded:
            middle, span = self.heights[0], self.high.item(2) - self.low.item(2)
        else:
            middle, span = float(origins[:, 2].mean()), math.sqrt(np.square(mean[:3] - origins).sum(1).mean())
        variance, miss = covariance.item(2, 2) + (_CORE * span) ** 2, middle - mean.item(2)
        usual = (
            _USUAL_SHARE * live * math.exp(-miss * miss / variance / 2) / math.sqrt(2 * math.pi * variance)
        )
        share = usual / (usual + (1 - _USUAL_SHARE * live) / span)
        gains = covariance[2] / variance
        spread = share * ((1 - share) * miss * miss - variance)
        return mean + share * miss * gains, covariance + spread * gains[:, None] * gains

    def truncate(self, mean: NDArray, covariance: NDArray, live: float) -> tuple[NDArray, NDArray]:
        """A Gaussian of position and velocity, cut to the bounds one axis after another (Simon and Simon,
        "Constrained Kalman filtering via density function truncation for turbofan engine health
        estimation")."""
        for axis, low, high in self._walls:
            margin = live * min(_MARGIN_M * math.sqrt(LEVEL[axis]), (high - low) / 5)
            sigma = math.sqrt(covariance.item(axis, axis) + margin * margin / 3 + 1e-9)
            below, above = (low + margin - mean.item(axis)) / sigma, (high - margin - mean.item(axis)) / sigma
            if below < -3 and above > 3:
                continue
            outside = max(below - 4, 0) + min(above + 4, 0)  # further out, the tail would underflow
            below, above = below - outside, above - outside
            mass = (math.erf(above / math.sqrt(2)) - math.erf(below / math.sqrt(2))) / 2 + 1e-12
            first, last = (math.exp(-end * end / 2) / math.sqrt(2 * math.pi) / mass for end in (below, above))
            shrink = min(max((first - last) ** 2 - below * first + above * last, 0), 1)
            gains = covariance[axis] / sigma
            mean, covariance = (
                mean + gains * (first - last + outside),
                covariance - shrink * gains[:, None] * gains,
            )
        return mean, covariance

    @cached_property
    def _walls(self) -> list[tuple[int, float, float]]:
        walls = zip(range(3), self.low.tolist(), self.high.tolist(), strict=True)
        return [(axis, low, high) for axis, low, high in walls if 0 < high - low < math.inf]
