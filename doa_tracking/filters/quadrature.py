"""Fixed points that stand for a Gaussian in three dimensions, and its moments once they are reweighted."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from doa_tracking.geometry import Array, sphere_points


def _standard_points(pairs: int) -> Array:
    """Opposite pairs, at even quantiles of the radius, with a mean of zero and unit covariance exactly."""
    radii = np.sqrt(chdtri(3, (np.arange(pairs) + 0.5) / pairs))
    half = sphere_points(2 * pairs)[:pairs] * radii[np.argsort(np.arange(pairs) * 0.7548776662 % 1), None]
    points = np.vstack([half, -half])
    return points @ np.linalg.inv(np.linalg.cholesky(points.T @ points / len(points))).T


POINTS = _standard_points(24)
_PRODUCTS = (POINTS[:, :, None] * POINTS[:, None]).reshape(-1, 9)
_NEIGHBOURHOOD = 0.25 * np.eye(3)


def spread(means: Array, roots: Array) -> Array:
    """The points, shaped (..., points, 3), of Gaussians with the covariances `roots @ rootsᵀ`."""
    return means[..., None, :] + POINTS @ roots.swapaxes(-1, -2)


def reweigh(likelihoods: Array) -> tuple[Array, Array, Array]:
    """The posterior's mean and covariance, in the units of `POINTS`, and the sum of the likelihoods."""
    total = likelihoods.sum(-1, keepdims=True)
    weights = likelihoods / total
    mean = weights @ POINTS
    covariance = (weights @ _PRODUCTS).reshape(*mean.shape, 3) - mean[..., None] * mean[..., None, :]
    # When a few points take all the weight, each stands for its neighbourhood and not for itself alone.
    coarseness = np.maximum((weights * weights).sum(-1) - 2 / len(POINTS), 0)
    covariance += coarseness[..., None, None] * _NEIGHBOURHOOD
    return mean, covariance, total[..., 0]
