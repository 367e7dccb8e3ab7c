"""The unscented Kalman filter for angles (Hold et al., eq. 16 to 19), and its square-root form.

The square-root form follows van der Merwe and Wan, "The square-root unscented Kalman filter for state
and parameter-estimation", with one QR factorisation in place of their Cholesky downdates.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from doa_tracking.filters.bearing_ekf import Viewpoints
from doa_tracking.filters.kalman import moment_update
from doa_tracking.filters.motion import LinearMotion
from doa_tracking.geometry import wrap


@dataclass(frozen=True)
class SigmaPoints:
    """The scaled unscented transform for a state of `size` components."""

    size: int
    alpha: float = 1.0
    beta: float = 0.0
    kappa: float = 1.0

    def __post_init__(self) -> None:
        if self._scale <= 0 or self.covariance_weights[0] < 0:
            raise ValueError(
                f"alpha {self.alpha}, beta {self.beta} and kappa {self.kappa} give a sigma point a negative"
                " weight, so that a covariance could turn negative. Raise beta or kappa."
            )

    @property
    def _scale(self) -> float:
        return self.alpha**2 * (self.size + self.kappa)

    @cached_property
    def mean_weights(self) -> NDArray:
        return np.array([1 - self.size / self._scale] + [0.5 / self._scale] * (2 * self.size))

    @cached_property
    def covariance_weights(self) -> NDArray:
        weights = self.mean_weights.copy()
        weights[0] += 1 - self.alpha**2 + self.beta
        return weights

    @cached_property
    def _pattern(self) -> NDArray:
        steps = np.sqrt(self._scale) * np.eye(self.size)
        return np.vstack([np.zeros(self.size), steps, -steps])

    def deviations(self, root: NDArray) -> NDArray:
        """Each point minus the mean, as rows, for the covariance `root @ root.T`."""
        return self._pattern @ root.T


def square_root(covariance: NDArray) -> NDArray:
    """L with L Lᵀ = `covariance`: Cholesky's, where there is one."""
    root, singular = dpotrf(covariance, lower=True)
    if singular:
        values, vectors = np.linalg.eigh(covariance)
        return vectors * np.sqrt(np.maximum(values, 0.0))
    return root


def unscented_update(
    mean: NDArray,
    covariance: NDArray,
    views: Viewpoints,
    measured: NDArray,
    noise: NDArray,
    points: SigmaPoints,
    circular: bool = True,
) -> tuple[NDArray, NDArray]:
    """The UKF's correction. Without `circular`, angles count as plain numbers: the paper's naive baseline."""
    deviations = points.deviations(square_root(covariance))
    innovation, spread = _transform(views.angles(mean[:3] + deviations[:, :3]), measured, points, circular)
    weighted = spread * points.covariance_weights[:, None]
    return moment_update(
        mean, covariance, innovation, deviations.T.dot(weighted), spread.T.dot(weighted) + noise
    )


def root_predict(mean: NDArray, root: NDArray, motion: LinearMotion, dt: float) -> tuple[NDArray, NDArray]:
    """The prediction, on a square root of the covariance."""
    transition = motion.transition(dt)
    return transition @ mean, _triangle(np.hstack([transition @ root, square_root(motion.process_noise(dt))]))


def root_update(
    mean: NDArray, root: NDArray, views: Viewpoints, measured: NDArray, noise: NDArray, points: SigmaPoints
) -> tuple[NDArray, NDArray]:
    """`unscented_update` on a square root of the covariance, which no rounding can make negative."""
    deviations = points.deviations(root)
    innovation, spread = _transform(views.angles(mean[:3] + deviations[:, :3]), measured, points, True)
    count = len(measured)
    joint = np.hstack([spread, deviations]).T * np.sqrt(points.covariance_weights)
    factor = _triangle(np.hstack([joint, np.vstack([square_root(noise), np.zeros((len(mean), count))])]))
    whitened = solve_triangular(factor[:count, :count], innovation, lower=True, check_finite=False)
    return mean + factor[count:, :count] @ whitened, factor[count:, count:]


def _transform(
    angles: NDArray, measured: NDArray, points: SigmaPoints, circular: bool
) -> tuple[NDArray, NDArray]:
    """The innovation, and how far each sigma point's angles lie from their mean (eq. 12, 13 and 16)."""
    weights = points.mean_weights
    if not circular:
        expected = weights.dot(angles)
        return measured - expected, angles - expected
    expected = np.arctan2(weights.dot(np.sin(angles)), weights.dot(np.cos(angles)))
    return wrap(measured - expected), wrap(angles - expected)


def _triangle(columns: NDArray) -> NDArray:
    """The lower triangle L with L Lᵀ = `columns @ columns.T`."""
    return np.asarray(np.linalg.qr(columns.T, mode="r")).T
