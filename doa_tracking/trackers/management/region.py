"""Where sources can be, before anything is heard: the rig's `bounds` and `source_height`."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from doa_tracking.rig.model import Rig

MIN_RANGE_M, MAX_RANGE_M = 0.3, 120.0
HEIGHT_SIGMA_M = 0.05
"""How far sources stray from a given `source_height`."""

_MIN_SCALE_M = 1.0
_SCALE_PER_EXTENT = 0.5
_MARGIN_M = 0.3  # a source has a body, so sources thin out within about this distance of the bounds
_MARGIN_BLUR = 0.6  # the standard deviation of that edge, over the margin
_MAX_SCORE = 5.0  # standard deviations; beyond this the normal distribution's tail underflows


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

    @property
    def free_axes(self) -> NDArray:
        """The projection onto the axes along which a source can move."""
        return np.diag([1.0, 1.0, float(self.height is None)])

    def confine(self, points: NDArray) -> NDArray:
        return np.minimum(np.maximum(points, self.low), self.high)

    def clearance(self, points: NDArray) -> NDArray:
        """The distance to the nearest bound; negative outside."""
        gaps = np.minimum(points - self.low, self.high - points)
        return gaps[..., : 3 if self.height is None else 2].min(-1)

    def reach(self, origin: NDArray) -> float:
        """The farthest that a source can be from `origin`."""
        farthest = math.hypot(*np.maximum(origin - self.low, self.high - origin).tolist())
        return min(max(farthest, 2 * MIN_RANGE_M), MAX_RANGE_M)

    def log_density(self, points: NDArray, origins: NDArray) -> tuple[NDArray, NDArray]:
        """The prior and its gradient: even among the arrays at `origins`, and beyond them even in inverse
        range, as it must be to reach far without favouring the far."""
        scale = max(_SCALE_PER_EXTENT * float(np.ptp(origins, axis=0).max()), _MIN_SCALE_M)
        offsets = points - origins.mean(0)
        squares = scale**2 + np.square(offsets).sum(-1)
        return -2 * np.log(squares / scale**2), -4 * offsets / squares[..., None]

    def truncate(self, means: NDArray, covariances: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Gaussians (n, 3) cut to the bounds, one axis after another: the logarithm of the probability
        that is left, and its mean and covariance (Simon and Simon, "Constrained Kalman filtering via
        density function truncation for turbofan engine health estimation")."""
        log_mass = np.zeros(len(means))
        for axis in range(self.bounded * (3 if self.height is None else 2)):
            margin = min(_MARGIN_M, (self.high[axis] - self.low[axis]) / 8) + 1e-3
            sigmas = np.sqrt(covariances[:, axis, axis] + (_MARGIN_BLUR * margin) ** 2)
            limits = np.array([[self.low[axis] + margin], [self.high[axis] - margin]])
            scores = (limits - means[:, axis]) / sigmas
            if scores[0].max() < -3 and scores[1].min() > 3:
                continue
            outside = np.maximum(scores[0] - _MAX_SCORE, 0) + np.minimum(scores[1] + _MAX_SCORE, 0)
            scores -= outside
            below, densities = ndtr(scores), np.exp(-scores * scores / 2) / np.sqrt(2 * np.pi)
            mass = below[1] - below[0] + 1e-12
            shift = (densities[0] - densities[1]) / mass
            shrink = np.clip(
                shift * shift - (scores[0] * densities[0] - scores[1] * densities[1]) / mass, 0, 1
            )
            gains = covariances[:, axis] / sigmas[:, None]
            log_mass += np.log(mass) - _MAX_SCORE * np.abs(outside)
            means = means + gains * (shift + outside)[:, None]
            covariances = covariances - shrink[:, None, None] * gains[:, :, None] * gains[:, None]
        return log_mass, means, covariances
