"""Linear motion models for every Kalman filter.

A state lists its coordinates, then their velocities, then their accelerations if it has them:
x, y, z, vx, vy, vz for three axes at constant velocity.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from math import factorial

import numpy as np
from numpy.typing import NDArray

MODELS = {"random_walk": 0, "one_axis": 1, "constant_velocity": 1, "constant_acceleration": 2}
"""Each model's name, and how many derivatives of the position it keeps."""

PINNED = 1e-10
"""The variance of what is known exactly. Above zero, so that a covariance keeps its Cholesky factor."""


@dataclass(frozen=True)
class LinearMotion:
    """White noise drives the highest derivative along each axis."""

    noise: tuple[float, ...]
    """Per axis: a spectral density, or with `stepwise` a variance per step. Zero holds the axis still."""
    derivatives: int = 1
    """0 for a random walk, 1 for constant velocity, 2 for constant acceleration."""
    stepwise: bool = False
    """One kick per step (Shahid, section 3.3) in place of continuous noise (Hold et al., eq. 6)."""

    @property
    def size(self) -> int:
        return len(self.noise) * (self.derivatives + 1)

    def transition(self, dt: float) -> NDArray:
        return _matrices(self, round(dt, 6))[0]

    def process_noise(self, dt: float) -> NDArray:
        return _matrices(self, round(dt, 6))[1]

    def predict(self, mean: NDArray, covariance: NDArray, dt: float) -> tuple[NDArray, NDArray]:
        # Rounding lets steps that differ only by a stamp's last digits share their matrices.
        transition, noise = _matrices(self, round(dt, 6))
        return transition @ mean, transition @ covariance @ transition.T + noise

    def at_rest(
        self, position: NDArray, covariance: NDArray, speed_sigma: float = 1.0
    ) -> tuple[NDArray, NDArray]:
        """The state of a source that has just been found, and that may be moving along the free axes."""
        axes = len(self.noise)
        rates = np.where(np.array(self.noise) > 0, speed_sigma**2, PINNED)
        full = np.diag(np.tile(rates, self.derivatives + 1))
        full[:axes, :axes] = covariance + PINNED * np.eye(axes)
        return np.concatenate([position, np.zeros(self.size - axes)]), full


def named_motion(
    model: str, noise: float, *, axis: str = "y", planar: bool = False, stepwise: bool = False
) -> LinearMotion:
    """One of `MODELS` in three dimensions. `one_axis` moves along `axis` only; `planar` keeps the height."""
    free = axis if model == "one_axis" else "xy" if planar else "xyz"
    per_axis = tuple(noise if name in free else 0.0 for name in "xyz")
    return LinearMotion(per_axis, MODELS[model], stepwise)


@lru_cache(maxsize=256)
def _matrices(motion: LinearMotion, dt: float) -> tuple[NDArray, NDArray]:
    count = motion.derivatives + 1
    transition = sum(np.eye(count, k=k) * dt**k / factorial(k) for k in range(count)) + np.zeros(
        (count, count)
    )
    kick = transition[:, -1]
    noise = np.outer(kick, kick)
    if not motion.stepwise:  # the integral of that product over the step
        powers = np.arange(count)[::-1]
        noise = noise * dt / (powers[:, None] + powers + 1)
    matrices = np.kron(transition, np.eye(len(motion.noise))), np.kron(noise, np.diag(motion.noise))
    for matrix in matrices:
        matrix.flags.writeable = False
    return matrices
