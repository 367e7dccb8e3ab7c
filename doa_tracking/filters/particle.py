"""A particle filter that follows one peak of an activity map.

Blochberger and Zotter, "Particle-filter tracking of sounds for frequency-independent 3D audio rendering
from distributed B-format recordings", section 3.5.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Swarm:
    states: NDArray
    """(N, 6): x, y, z, vx, vy, vz."""
    weights: NDArray

    @classmethod
    def around(cls, position: NDArray, sigmas: NDArray, count: int, random: np.random.Generator) -> Swarm:
        """Particles at rest, scattered by `sigmas` along x, y and z (eq. 38 to 40)."""
        positions = position + sigmas * random.standard_normal((count, 3))
        return cls(np.hstack([positions, np.zeros((count, 3))]), np.full(count, 1 / count))

    @property
    def positions(self) -> NDArray:
        return self.states[:, :3]

    @property
    def mean(self) -> NDArray:
        return self.weights @ self.states

    @property
    def covariance(self) -> NDArray:
        deviations = self.states - self.mean
        return (deviations.T * self.weights) @ deviations

    def predicted(self, dt: float, damping: float, speeds: NDArray, random: np.random.Generator) -> Swarm:
        """Eq. 43 to 48; a negative `dt` runs backwards. Velocities settle at the deviations `speeds`.

        The paper calls the kick's size a covariance; it is a standard deviation.
        """
        kept = np.exp(-damping * abs(dt))
        velocities = self.states[:, 3:]
        kicks = speeds * np.sqrt(1 - kept**2) * random.standard_normal(velocities.shape)
        return Swarm(np.hstack([self.positions + dt * velocities, kept * velocities + kicks]), self.weights)

    def weighted(self, activities: NDArray) -> Swarm:
        """Eq. 41. A map that is empty at every particle says nothing."""
        total = activities.sum()
        return Swarm(self.states, activities / total) if total > 0 else self

    def resampled(self, random: np.random.Generator) -> Swarm:
        """Systematic resampling: one random offset, then even steps through the summed weights."""
        count = len(self.weights)
        chosen = np.searchsorted(np.cumsum(self.weights), (random.random() + np.arange(count)) / count)
        return Swarm(self.states[np.minimum(chosen, count - 1)], np.full(count, 1 / count))
