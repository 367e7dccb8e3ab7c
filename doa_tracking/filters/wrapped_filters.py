"""Filters for an azimuth and its rate: Traa and Smaragdis, "A wrapped Kalman filter for azimuthal
speaker tracking". Each function also takes a batch of states: means (..., n) and covariances (..., n, n).
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.filters.unscented import SigmaPoints
from doa_tracking.geometry import wrap

_TURNS = 2 * np.pi * np.array([-1.0, 0.0, 1.0])


def wrapped_predict(
    mean: NDArray, covariance: NDArray, transition: NDArray, noise: NDArray
) -> tuple[NDArray, NDArray]:
    return _rewrapped(mean @ transition.T), transition @ covariance @ transition.T + noise


def wrapped_update(
    mean: NDArray, covariance: NDArray, azimuth: ArrayLike, variance: float
) -> tuple[NDArray, NDArray]:
    """Algorithm 1: the innovation is a weighted mean over three copies of the measurement, a turn apart."""
    innovations = (wrap(azimuth) - mean[..., 0])[..., None] + _TURNS
    exponents = -0.5 * innovations**2 / variance
    shares = np.exp(exponents - exponents.max(-1, keepdims=True))  # eq. 16
    innovation = (shares * innovations).sum(-1) / shares.sum(-1)
    gain = covariance[..., 0] / (covariance[..., :1, 0] + variance)
    # The paper wraps the predicted mean here; it is the corrected one that can leave the circle.
    return _rewrapped(mean + gain * innovation[..., None]), covariance - gain[..., None] * covariance[
        ..., :1, :
    ]


def rotating_ekf_update(
    mean: NDArray, covariance: NDArray, vector: NDArray, variance: float
) -> tuple[NDArray, NDArray]:
    """The baseline of eq. 4, which measures (cos, sin) with noise on both, linearised at the mean."""
    tangent = _on_circle(mean[..., 0] + np.pi / 2)
    cross = covariance[..., :1] * tangent[..., None, :]
    spread = tangent[..., None] * cross[..., :1, :]
    return _correct(mean, covariance, vector - _on_circle(mean[..., 0]), cross, spread + variance * np.eye(2))


def rotating_ukf_update(
    mean: NDArray, covariance: NDArray, vector: NDArray, variance: float
) -> tuple[NDArray, NDArray]:
    """The same baseline with sigma points."""
    points = SigmaPoints(mean.shape[-1])
    deviations = points.deviations(np.eye(points.size)) @ np.linalg.cholesky(covariance).swapaxes(-1, -2)
    vectors = _on_circle(mean[..., :1] + deviations[..., 0])
    expected = points.mean_weights @ vectors
    offsets = vectors - expected[..., None, :]
    weighted = offsets * points.covariance_weights[:, None]
    cross, spread = deviations.swapaxes(-1, -2) @ weighted, offsets.swapaxes(-1, -2) @ weighted
    return _correct(mean, covariance, vector - expected, cross, spread + variance * np.eye(2))


def _correct(
    mean: NDArray, covariance: NDArray, innovation: NDArray, cross: NDArray, spread: NDArray
) -> tuple[NDArray, NDArray]:
    gain = cross @ np.linalg.inv(spread)
    return _rewrapped(mean + (gain @ innovation[..., None])[..., 0]), covariance - gain @ cross.swapaxes(
        -1, -2
    )


def _on_circle(azimuth: NDArray) -> NDArray:
    return np.stack([np.cos(azimuth), np.sin(azimuth)], axis=-1)


def _rewrapped(mean: NDArray) -> NDArray:
    return np.concatenate([wrap(mean[..., :1]), mean[..., 1:]], axis=-1)
