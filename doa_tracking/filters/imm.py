"""The interacting multiple model (IMM) filter's prediction, for many tracks at once.

Means are shaped (tracks, modes, 6), covariances (tracks, modes, 6, 6), and mode probabilities
(tracks, modes). The mixing follows Blom and Bar-Shalom, "The interacting multiple model algorithm
for systems with Markovian switching coefficients".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.motion import PINNED, LinearMotion
from doa_tracking.kernels.rays import mixture_moments


@dataclass(frozen=True)
class MotionModel:
    """Nearly constant velocity. With no `acceleration`, a source that stands still."""

    acceleration: float
    """Its spectral density, in m²/s³."""
    speed: float
    """The standard deviation of a new source's speed along each axis."""
    damping_per_s: float = 0.0
    """The rate at which the velocity is forgotten."""
    vertical: float = 1.0
    """The share of these variances along z."""
    sway: float = 0.0
    """How fast the position drifts by itself, in m/√s."""

    @property
    def axes(self) -> NDArray:
        return np.array([1.0, 1.0, self.vertical])

    def matrices(self, dt: float) -> tuple[NDArray, NDArray]:
        """The transition and the process noise."""
        if not self.acceleration:
            # A still source's velocity moves nothing. It is the velocity that it would set off with.
            variances = np.concatenate([self.sway**2 * dt * self.axes, self.speed**2 * self.axes])
            return np.diag([1.0, 1, 1, 0, 0, 0]), np.diag(variances)
        motion = LinearMotion(tuple(self.acceleration * self.axes))
        damping = np.repeat([1, np.exp(-self.damping_per_s * dt)], 3)[:, None]
        return motion.transition(dt) * damping, motion.process_noise(dt)


@dataclass(frozen=True, eq=False)
class ModelSet:
    models: tuple[MotionModel, ...]
    rates: tuple[tuple[float, ...], ...]
    """How often per second a source in each mode (row) changes to each other mode (column)."""

    def matrices(self, dt: float) -> tuple[NDArray, NDArray, NDArray]:
        """The probabilities of going from each mode to each, and each mode's transition and noise."""
        return _matrices(self, round(dt * 1e6) / 1e6)


@lru_cache(maxsize=64)
def _matrices(modes: ModelSet, dt: float) -> tuple[NDArray, NDArray, NDArray]:
    rates = np.array(modes.rates, float)
    leaving = rates.sum(1, keepdims=True) + 1e-12
    stays = np.exp(-dt * leaving)
    transitions, noises = map(np.array, zip(*(model.matrices(dt) for model in modes.models), strict=True))
    return np.diag(stays[:, 0]) + (1 - stays) * rates / leaving, transitions, noises + PINNED * np.eye(6)


def predict(
    probabilities: NDArray,
    means: NDArray,
    covariances: NDArray,
    switches: NDArray,
    transitions: NDArray,
    noises: NDArray,
) -> tuple[NDArray, NDArray, NDArray]:
    """The last three are those of `ModelSet.matrices`, for all tracks alike or stacked per track."""
    joint = probabilities[..., None] * switches + 1e-12
    predicted = joint.sum(1)
    means, covariances = mixture_moments(joint.swapaxes(1, 2) / predicted[..., None], means, covariances)
    means = (transitions @ means[..., None])[..., 0]
    return predicted, means, transitions @ covariances @ transitions.swapaxes(-1, -2) + noises
