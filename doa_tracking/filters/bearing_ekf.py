"""Angles from several arrays to one point, and the extended Kalman filter that measures them.

Hold, Politis and Särkkä, "Sound-source position tracking from direction-of-arrival measurements",
eq. 5, 14 and 15. A measurement stacks azimuth and elevation, array after array.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import atan2, hypot

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.kalman import linear_update
from doa_tracking.geometry import wrap

NEAR_M = 0.02
"""Angles have no derivative on an array or on its polar axis. Within this distance, it fades to zero."""


@dataclass(frozen=True, eq=False)
class Viewpoints:
    """Where R arrays stand, and the axes that their angles refer to."""

    origins: NDArray
    """(R, 3)."""
    bases: NDArray
    """(R, 3, 3): each array's x, y and z axes in the world, as rows."""

    def offsets(self, points: NDArray) -> NDArray:
        """(N, R, 3): N points in each array's axes."""
        return ((points - self.origins[:, None]) @ self.bases.transpose(0, 2, 1)).transpose(1, 0, 2)

    def angles(self, points: NDArray) -> NDArray:
        """(N, 2R): the measurement that each of N points would cause."""
        x, y, z = self.offsets(points).T
        angles = np.empty((len(self.origins), 2, len(points)))
        np.arctan2(y, x, out=angles[:, 0])
        np.arctan2(z, np.hypot(x, y), out=angles[:, 1])
        return angles.reshape(-1, len(points)).T

    def linearise(self, point: NDArray) -> tuple[NDArray, NDArray]:
        """The measurement (2R,) of one point, and its Jacobian (2R, 3).

        The paper's eq. 14 has x and y where the offsets from the array belong.
        """
        angles, rows = [], []
        # For a handful of arrays, plain floats are several times faster than NumPy.
        for (x,), (y,), (z,) in (self.bases @ (point - self.origins)[:, :, None]).tolist():
            flat = hypot(x, y)
            angles += [atan2(y, x), atan2(z, flat)]
            safe = max(flat, NEAR_M)
            around, squared = 1 / (safe * safe), safe * safe + z * z
            down = -z / (safe * squared)
            rows += [-y * around, x * around, 0.0, x * down, y * down, flat / squared]
        return np.array(angles), (np.array(rows).reshape(-1, 2, 3) @ self.bases).reshape(-1, 3)


def extended_update(
    mean: NDArray, covariance: NDArray, views: Viewpoints, measured: NDArray, noise: NDArray
) -> tuple[NDArray, NDArray]:
    """The EKF's correction, with the innovation taken the short way round the circle."""
    expected, jacobian = views.linearise(mean[:3])
    return linear_update(mean, covariance, wrap(measured - expected), jacobian, noise)
