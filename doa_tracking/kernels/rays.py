"""Kernels of the trackers: directions seen from arrays, and moments of weighted points and of mixtures."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.kernels.dispatch import kernel


@kernel
def seen_from(points: NDArray, origins: NDArray, bases: NDArray, mirror: NDArray) -> NDArray:
    """(F, 5, P): (P, 3) points in the axes `bases` (F, 3, 3) about `origins` (F, 3), as a unit vector's x, y,
    z and √(x² + y²), and then the distance. Where `mirror` (F,) holds, z is made positive."""
    # Single precision only once the offset is taken: a map's origin may be far away.
    x, y, z = (bases @ (points.T - origins[:, :, None])).astype(np.float32).swapaxes(0, 1)
    flat = x * x + y * y
    distance = np.sqrt(flat + z * z + 1e-12)
    terms = np.array([x, y, np.where(mirror[:, None], np.abs(z), z), np.sqrt(flat), distance * distance])
    return np.ascontiguousarray((terms / distance).swapaxes(0, 1))


@kernel
def inverse_cubes(rows: NDArray, seen: NDArray) -> NDArray:
    """(F, K, P): (r₀ s₀ + r₁ s₁ + r₂ s₂ + r₃ s₃ + r₄)⁻³, for (F, K, 5) `rows` and (F, 5, P) `seen`."""
    base = rows[..., :4] @ seen[:, :4] + rows[..., 4:]
    return 1 / (base * base * base)


@kernel
def weighted_moments(weights: NDArray, points: NDArray) -> tuple[NDArray, NDArray]:
    """The means (n, D) and covariances (n, D, D) of (P, D) points, under (n, P) weights that sum to one."""
    means = weights @ points
    gaps = points - means[:, None]
    return means, (gaps * weights[..., None]).swapaxes(1, 2) @ gaps


@kernel
def mixture_moments(weights: NDArray, means: NDArray, covariances: NDArray) -> tuple[NDArray, NDArray]:
    """The means (T, R, D) and covariances (T, R, D, D) of the mixtures that (T, R, M) `weights` make of
    Gaussians with (T, M, D) `means` and (T, M, D, D) `covariances`."""
    mixed = weights @ means
    gaps = means[:, None] - mixed[:, :, None]
    within = (weights @ covariances.reshape(*means.shape[:2], means.shape[2] ** 2)).reshape(
        *mixed.shape, means.shape[2]
    )
    return mixed, within + (gaps * weights[..., None]).swapaxes(2, 3) @ gaps
