"""Fixed points that stand for a Gaussian in three dimensions, and its moments once they are reweighted."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.kernels.rays import weighted_moments


def _standard_points() -> NDArray:
    """A dodecahedron inside an icosahedron. With equal weights, these 32 points have every moment of
    a standard Gaussian up to the fifth, so a gentle likelihood gives the Kalman update."""
    golden = (1 + np.sqrt(5)) / 2

    def cycled(a: float, b: float) -> list[NDArray]:
        return [np.roll((0, y, z), k) for y, z in product((a, -a), (b, -b)) for k in range(3)]

    cube = np.array(list(product((1, -1), repeat=3)))
    inner, outer = unit(np.vstack([cube, *cycled(golden, 1 / golden)])), unit(cycled(1, golden))
    # The squared radius must have the mean 3 and the variance 6.
    return np.vstack([np.sqrt(3 - np.sqrt(6 * 12 / 20)) * inner, np.sqrt(3 + np.sqrt(6 * 20 / 12)) * outer])


POINTS = _standard_points()
_NEIGHBOURHOOD = 0.25 * np.eye(3)


def spread(means: NDArray, roots: NDArray) -> NDArray:
    """The points, shaped (..., points, 3), of Gaussians with the covariances `roots @ rootsᵀ`."""
    return means[..., None, :] + POINTS @ roots.swapaxes(-1, -2)


def reweigh(likelihoods: NDArray) -> tuple[NDArray, NDArray]:
    """The posterior's mean and covariance, in the units of `POINTS`."""
    total = likelihoods.sum(-1, keepdims=True)
    weights = likelihoods / total
    mean, covariance = weighted_moments(weights.reshape(-1, len(POINTS)), POINTS)
    mean, covariance = mean.reshape(*total.shape[:-1], 3), covariance.reshape(*total.shape[:-1], 3, 3)
    # When a few points take all the weight, each stands for its neighbourhood and not for itself alone.
    coarseness = np.maximum((weights * weights).sum(-1) - 2 / len(POINTS), 0)
    covariance += coarseness[..., None, None] * _NEIGHBOURHOOD
    return mean, covariance
