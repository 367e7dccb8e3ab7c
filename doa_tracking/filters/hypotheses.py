"""Is a peak false, new, or a known source? Blochberger and Zotter, section 3.7."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

FALSE, NEW, FIRST_SOURCE = 0, 1, 2
"""The columns of a table of hypotheses."""

_FALSE_FACTOR, _NEW_FACTOR = 0.8, 0.2
_STAYS_ACTIVE, _TURNS_ACTIVE = 0.95, 0.05
_EXISTENCE_MEMORY = 0.5
_EPSILON = 1e-9


@dataclass(frozen=True)
class Presence:
    """What is believed about one source, as probabilities."""

    tracked: float
    """That some peak of the last step came from it (eq. 60)."""
    activity: float
    existence: float

    @property
    def observability(self) -> float:
        return self.activity * self.existence

    def advanced(self) -> Presence:
        """Eq. 51 to 53, with the previous step's activity on the right side of eq. 52."""
        against = (1 - self.activity) * (1 - self.tracked) + _EPSILON
        fused = 1 / (1 + against / (self.activity * self.tracked + _EPSILON))
        activity = _STAYS_ACTIVE * fused + _TURNS_ACTIVE * (1 - fused)
        remembered = _EXISTENCE_MEMORY * self.existence
        existence = self.tracked + (1 - self.tracked) * remembered / (1 - remembered)
        return Presence(self.tracked, activity, existence)


def hypothesis_weights(
    prominences: NDArray,
    false_density: NDArray,
    new_density: NDArray,
    densities: NDArray,
    observabilities: NDArray,
) -> NDArray:
    """(Q, 2 + S): likelihood times prior (eq. 55 and 58), for Q peaks and S sources' `densities`."""
    return np.column_stack(
        [
            _FALSE_FACTOR * (1 - prominences) * false_density,
            _NEW_FACTOR * prominences * new_density,
            prominences[:, None] * observabilities * densities,
        ]
    )


def marginals(weights: NDArray) -> NDArray:
    """Eq. 59 without its (S + 2)^Q terms: eq. 54 is a product over peaks, so each row normalises alone."""
    totals = weights.sum(1, keepdims=True)
    unexplained = np.eye(weights.shape[1])[FALSE]
    return np.where(totals > 0, weights / np.maximum(totals, 1e-300), unexplained)


def gaussian_density(points: NDArray, mean: NDArray, covariance: NDArray) -> NDArray:
    offsets = points - mean
    distances = (offsets @ np.linalg.inv(covariance) * offsets).sum(1)
    return np.exp(-0.5 * distances) / np.sqrt(np.linalg.det(2 * np.pi * covariance))
