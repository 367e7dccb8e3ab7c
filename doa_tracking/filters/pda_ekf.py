"""The extended Kalman filter with probabilistic data association.

Chakrabarty, Kowalczyk, Taseska and Habets, "Extended Kalman filter with probabilistic data association
for multiple non-concurrent speaker localization in reverberant environments", section 4.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.bearing_ekf import Viewpoints
from doa_tracking.filters.kalman import gain, symmetric
from doa_tracking.geometry import wrap


def association(innovations: NDArray, innovation_covariance: NDArray) -> NDArray:
    """β: the chance that each of one array's candidates is the one that comes from the source."""
    distances = (innovations @ np.linalg.inv(innovation_covariance) * innovations).sum(1)
    likelihoods = np.exp(-0.5 * (distances - distances.min()))
    return likelihoods / likelihoods.sum()


def pda_update(
    mean: NDArray,
    covariance: NDArray,
    views: Viewpoints,
    candidates: Sequence[NDArray],
    noise: NDArray,
    presence: float,
) -> tuple[NDArray, NDArray]:
    """Correct with each array's candidates, rows of azimuth and elevation, as far as speech is present."""
    expected, jacobian = views.linearise(mean[:3])
    cross = covariance[:, :3] @ jacobian.T
    innovation_covariance = jacobian @ cross[:3] + noise
    combined, scatter = np.zeros(len(noise)), np.zeros_like(noise)
    for index, angles in enumerate(candidates):
        own = slice(2 * index, 2 * index + 2)
        innovations = wrap(angles - expected[own])
        shares = association(innovations, innovation_covariance[own, own])
        combined[own] = shares @ innovations
        deviations = innovations - combined[own]
        scatter[own, own] = (deviations.T * shares) @ deviations
    weights = gain(cross, innovation_covariance)
    change = weights @ (scatter - innovation_covariance) @ weights.T
    return mean + presence * weights @ combined, symmetric(covariance + presence * change)
