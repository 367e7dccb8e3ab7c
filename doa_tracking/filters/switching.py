"""Interacting multiple models for sources that stand still or walk, for many tracks at once.

Means are shaped (tracks, modes, 6), covariances (tracks, modes, 6, 6) and chances (tracks, modes).
The mixing follows Blom and Bar-Shalom, "The interacting multiple model algorithm for systems with
Markovian switching coefficients".
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from doa_tracking.filters.motion import PINNED, Motion
from doa_tracking.geometry import Array

STILL, WALKING = 0, 1


@dataclass(frozen=True)
class Gait:
    sway: float
    """How fast a still source drifts, in m/√s."""
    speed: float
    """The standard deviation of the speed, per axis, at which a source sets off."""
    slowing_per_s: float
    """The rate at which a walker's velocity is forgotten."""
    starts_per_s: float
    stops_per_s: float
    acceleration: float = 0.2
    """The spectral density of a walker's acceleration, in m²/s³."""
    axes: tuple[float, float, float] = (1.0, 1.0, 1.0)
    """The share of all these variances along x, y and z."""

    def matrices(self, dt: float) -> tuple[Array, Array, Array]:
        """The chances of going from each mode to each, and each mode's transition and process noise."""
        return _matrices(self, round(dt, 6))


@lru_cache(maxsize=64)
def _matrices(gait: Gait, dt: float) -> tuple[Array, Array, Array]:
    axes = np.array(gait.axes)
    walk = Motion(tuple(gait.acceleration * axes))
    # A still source's velocity moves nothing. It is the velocity that it would set off with.
    still_noise = np.diag(np.concatenate([gait.sway**2 * dt * axes, gait.speed**2 * axes]))
    starts, stops = -np.expm1(-dt * np.array([gait.starts_per_s, gait.stops_per_s]))
    return (
        np.array([[1 - starts, starts], [stops, 1 - stops]]),
        np.array(
            [
                np.diag([1.0, 1, 1, 0, 0, 0]),
                walk.transition(dt) * np.repeat([1, np.exp(-gait.slowing_per_s * dt)], 3)[:, None],
            ]
        ),
        np.array([still_noise, walk.process_noise(dt)]) + PINNED * np.eye(6),
    )


def mix(weights: Array, means: Array, covariances: Array) -> tuple[Array, Array]:
    """The moments of each mixture of the two modes that a row of `weights`, (tracks, rows, 2), gives."""
    gap = means[:, STILL] - means[:, WALKING]
    between = (weights[..., 0] * weights[..., 1])[..., None, None] * (gap[:, :, None] * gap[:, None])[:, None]
    within = weights @ covariances.reshape(-1, 2, 36)
    return weights @ means, within.reshape(between.shape) + between


def predict(
    gait: Gait, chances: Array, means: Array, covariances: Array, dt: float
) -> tuple[Array, Array, Array]:
    switches, transitions, noises = gait.matrices(dt)
    predicted = chances @ switches + 1e-12
    means, covariances = mix(chances[:, None] * switches.T / predicted[..., None], means, covariances)
    means = (transitions @ means[..., None])[..., 0]
    return predicted, means, transitions @ covariances @ transitions.swapaxes(1, 2) + noises
