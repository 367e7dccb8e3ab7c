"""The Kalman correction, which the linear, extended and sigma-point filters share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dgesv


def gain(cross: NDArray, innovation_covariance: NDArray) -> NDArray:
    """K = C S⁻¹, for the covariance C of state and measurement."""
    # At this size, NumPy's checks around the same routine take longer than the routine.
    _, _, transposed, singular = dgesv(innovation_covariance, cross.T)
    if singular:
        return cross @ np.linalg.pinv(innovation_covariance)
    return transposed.T


def linear_update(
    mean: NDArray, covariance: NDArray, innovation: NDArray, jacobian: NDArray, noise: NDArray
) -> tuple[NDArray, NDArray]:
    """Correct with a measurement of the state's leading components: as many as `jacobian` has columns."""
    seen = jacobian.shape[1]
    cross = covariance[:, :seen].dot(jacobian.T)
    weights = gain(cross, jacobian.dot(cross[:seen]) + noise)
    # Joseph's form, (I - KH) P (I - KH)ᵀ + K R Kᵀ, stays positive whatever rounding does to K.
    reduced = covariance - weights.dot(cross.T)
    covariance = reduced - (reduced[:, :seen].dot(jacobian.T) - weights.dot(noise)).dot(weights.T)
    return mean + weights.dot(innovation), symmetric(covariance)


def moment_update(
    mean: NDArray, covariance: NDArray, innovation: NDArray, cross: NDArray, innovation_covariance: NDArray
) -> tuple[NDArray, NDArray]:
    """Correct from the joint moments of state and measurement (Hold et al., eq. 19)."""
    weights = gain(cross, innovation_covariance)
    return mean + weights.dot(innovation), symmetric(covariance - weights.dot(cross.T))


def symmetric(matrix: NDArray) -> NDArray:
    return (matrix + matrix.T) * 0.5
