"""The Kalman correction, which the linear, extended and sigma-point filters share."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgesv

from doa_tracking.geometry import Array


def gain(cross: Array, innovation_covariance: Array) -> Array:
    """K = C S⁻¹, for the covariance C of state and measurement."""
    # At this size, NumPy's checks around the same routine take longer than the routine.
    _, _, transposed, singular = dgesv(innovation_covariance, cross.T)
    if singular:
        return cross @ np.linalg.pinv(innovation_covariance)
    return transposed.T


def linear_update(
    mean: Array, covariance: Array, innovation: Array, jacobian: Array, noise: Array
) -> tuple[Array, Array]:
    """Correct with a measurement of the state's leading components: as many as `jacobian` has columns."""
    seen = jacobian.shape[1]
    cross = covariance[:, :seen].dot(jacobian.T)
    weights = gain(cross, jacobian.dot(cross[:seen]) + noise)
    # Joseph's form, (I - KH) P (I - KH)ᵀ + K R Kᵀ, stays positive whatever rounding does to K.
    reduced = covariance - weights.dot(cross.T)
    covariance = reduced - (reduced[:, :seen].dot(jacobian.T) - weights.dot(noise)).dot(weights.T)
    return mean + weights.dot(innovation), symmetric(covariance)


def moment_update(
    mean: Array, covariance: Array, innovation: Array, cross: Array, innovation_covariance: Array
) -> tuple[Array, Array]:
    """Correct from the joint moments of state and measurement (Hold et al., eq. 19)."""
    weights = gain(cross, innovation_covariance)
    return mean + weights.dot(innovation), symmetric(covariance - weights.dot(cross.T))


def symmetric(matrix: Array) -> Array:
    return (matrix + matrix.T) * 0.5
