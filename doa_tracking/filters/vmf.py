"""A Gaussian filter for directions with von Mises-Fisher noise (Hold et al., section 2.4).

The paper only cites the update. This one measures unit vectors and linearises statistically, with
sigma points over the conditional mean and covariance of eq. 21 and 22.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from doa_tracking.filters.bearing_ekf import Viewpoints
from doa_tracking.filters.kalman import moment_update
from doa_tracking.filters.unscented import SigmaPoints, square_root
from doa_tracking.geometry import unit


def vmf_moments(directions: NDArray, concentration: float) -> tuple[NDArray, NDArray]:
    """The mean (..., 3) and covariance (..., 3, 3) of unit vectors drawn around `directions`."""
    length = 1 / np.tanh(concentration) - 1 / concentration
    across = length / concentration
    outer = directions[..., :, None] * directions[..., None, :]
    radial = (1 - length**2 - 3 * across) * outer
    return length * directions, across * np.eye(3) + radial


def vmf_update(
    mean: NDArray,
    covariance: NDArray,
    views: Viewpoints,
    measured: NDArray,
    concentration: float,
    points: SigmaPoints,
    scales: NDArray | float = 1.0,
    blur: NDArray | float = 0.0,
) -> tuple[NDArray, NDArray]:
    """Correct with one unit vector per array, (R, 3), in that array's axes.

    `blur` (R, 3, 3) adds the noise of what an array resolves poorly; `scales` (R,) multiplies the sum.
    """
    deviations = points.deviations(square_root(covariance))
    means, noises = vmf_moments(unit(views.offsets(mean[:3] + deviations[:, :3])), concentration)
    means = means.reshape(len(deviations), -1)
    expected = points.mean_weights @ means
    # A negative weight at the centre could make the average noise negative; the other points suffice then.
    shares = np.maximum(points.mean_weights, 0.0)
    noise = (np.tensordot(shares / shares.sum(), noises, 1) + blur) * np.reshape(scales, (-1, 1, 1))
    spread = means - expected
    weighted = spread * points.covariance_weights[:, None]
    innovation_covariance = spread.T @ weighted + block_diag(*noise)
    return moment_update(
        mean, covariance, measured.ravel() - expected, deviations.T @ weighted, innovation_covariance
    )
