"""What each array says about one track, in the form that the papers' filters measure."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.bearing_ekf import Viewpoints
from doa_tracking.geometry import basis_about, from_angles, to_angles, unit
from doa_tracking.types import Ambiguity, DoaFrame, Observation

UNKNOWN = 1e4
"""The variance of an angle that an array cannot measure."""

_MIN_WEIGHT = 0.02


@dataclass(frozen=True, eq=False)
class Measurement:
    """One array's candidates for one track, the strongest first, in axes whose z is the array's own axis."""

    frame: DoaFrame
    origin: NDArray
    basis: NDArray
    """Those axes in the world, as rows."""
    chosen: NDArray
    """(I,) which of the frame's candidates these are."""
    directions: NDArray
    """(I, 3). Of the directions that the array confuses, each is the one nearest to the track."""
    weights: NDArray

    @property
    def chance(self) -> float:
        """That the array heard this track at all."""
        return min(float(self.weights.sum()), 1.0)

    @property
    def direction(self) -> NDArray:
        return unit(self.weights @ self.directions)

    def variances(self, sigma: float) -> tuple[float, float]:
        """Of azimuth and elevation. The papers give `sigma` to both, as their arrays resolve both alike."""
        if self.frame.ambiguity == Ambiguity.NONE:
            return sigma**2, sigma**2
        towards = float(self.weights @ self.frame.sigmas[self.chosen, 1] / self.weights.sum())
        return UNKNOWN if self.frame.ambiguity == Ambiguity.CONE else sigma**2, max(towards, sigma) ** 2


def measure(observation: Observation, weights: NDArray, position: NDArray) -> Measurement | None:
    """None if no candidate has any weight."""
    chosen = np.flatnonzero(weights > _MIN_WEIGHT)
    if not len(chosen):
        return None
    frame, pose = observation.frame, observation.pose
    axes = basis_about(frame.axis)
    origin, basis = pose.position, axes @ pose.rotation.T
    directions, expected = frame.directions[chosen] @ axes.T, basis @ (position - origin)
    if frame.ambiguity == Ambiguity.MIRROR:
        directions[:, 2] = np.copysign(directions[:, 2], expected[2])
    elif frame.ambiguity == Ambiguity.CONE:
        directions = from_angles(to_angles(expected)[0], to_angles(directions)[1])
    return Measurement(frame, origin, basis, chosen, directions, weights[chosen].astype(float))


def viewpoints(measurements: Sequence[Measurement]) -> Viewpoints:
    return Viewpoints(
        np.array([each.origin for each in measurements]), np.array([each.basis for each in measurements])
    )


def stacked_angles(measurements: Sequence[Measurement]) -> NDArray:
    return np.column_stack(to_angles([each.direction for each in measurements])).ravel()


def world_rays(measurements: Sequence[Measurement]) -> tuple[NDArray, NDArray]:
    """Origins and directions."""
    views = viewpoints(measurements)
    return views.origins, np.einsum("ri,rij->rj", [each.direction for each in measurements], views.bases)
