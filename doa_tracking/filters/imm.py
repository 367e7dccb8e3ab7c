"""The mixing step of the interacting multiple model (IMM) filter, for many tracks at once.

It follows Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with Markovian switching
coefficients".
"""

from __future__ import annotations

from numpy.typing import NDArray

from doa_tracking.kernels.rays import mixture_moments


def mixed(
    probabilities: NDArray, means: NDArray, covariances: NDArray, switches: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """The modes' probabilities (T, M), means (T, M, D) and covariances (T, M, D, D), after each mode (row of
    `switches`) has had its chance to become each other."""
    joint = switches.swapaxes(-1, -2) * probabilities[:, None] + 1e-12
    predicted = joint.sum(2)
    return predicted, *mixture_moments(joint / predicted[..., None], means, covariances)
