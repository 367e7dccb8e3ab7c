"""What the management asks of a filter."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters import quadrature
from doa_tracking.trackers.management.association import Association
from doa_tracking.types import Observation

State = TypeVar("State")

_MIN_VARIANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Relocation:
    """A move of a track along what the arrays cannot observe: its range, or its side of a mirror or cone."""

    source: NDArray
    target: NDArray
    matrix: NDArray
    """What becomes of offsets from `source`, and of velocities relative to the array."""
    array_velocity: NDArray
    noise: NDArray
    """The covariance to add to the position's."""

    def apply(self, mean: NDArray, covariance: NDArray) -> tuple[NDArray, NDArray]:
        """For states (..., 3n) of a position and its derivatives."""
        count = mean.shape[-1] // 3
        before, after = np.zeros((2, 3 * count + 3))
        before[:3], after[:3], before[3:6], after[3:6] = self.source, self.target, *[self.array_velocity] * 2
        matrix = np.kron(np.eye(count), self.matrix)
        covariance = matrix @ covariance @ matrix.T + _MIN_VARIANCE * np.eye(3 * count)
        covariance[..., :3, :3] += self.noise
        return after[:-3] + (mean - before[:-3]) @ matrix.T, covariance


class Bank(Protocol):
    """The filters of all T tracks, in the order in which they were added."""

    def add(self, position: NDArray, covariance: NDArray) -> None: ...

    def keep(self, indices: list[int]) -> None: ...

    def predict(self, dt: float) -> None: ...

    def sigma_points(self) -> tuple[NDArray, NDArray]:
        """Where each track may be: points (T, P, 3) and their weights (T, P)."""

    def update(self, observations: Sequence[Observation], association: Association) -> None: ...

    def relocate(self, index: int, move: Relocation) -> None: ...

    def positions(self) -> NDArray:
        """The first three columns of the means."""

    def moments(self) -> tuple[NDArray, NDArray]:
        """Means (T, 6) and covariances (T, 6, 6) of position and velocity."""

    def snapshots(self) -> list[Any]:
        """Each track's present state, for `smooth`."""

    def smooth(self, snapshots: list[Any], intervals: NDArray) -> tuple[NDArray, NDArray]:
        """The smoothed moments of one track's successive snapshots, `intervals` seconds apart."""


class SourceFilter(Protocol[State]):
    """A filter of one source. Its states are never changed in place."""

    def start(self, position: NDArray, covariance: NDArray) -> State: ...

    def predict(self, state: State, dt: float) -> State: ...

    def update(self, state: State, observations: Sequence[Observation], weights: Sequence[NDArray]) -> State:
        """`weights[i][k]` is the chance that candidate k of `observations[i]` came from this source."""

    def relocate(self, state: State, move: Relocation) -> State: ...

    def moments(self, state: State) -> tuple[NDArray, NDArray]:
        """The mean (6,) and covariance (6, 6) of position and velocity."""

    def smooth(self, states: list[State], intervals: NDArray) -> list[State]: ...


class SeparateFilters(Generic[State]):
    """A `Bank` that runs one `SourceFilter` per track."""

    def __init__(self, source_filter: SourceFilter[State]) -> None:
        self._filter = source_filter
        self._states: list[State] = []

    def add(self, position: NDArray, covariance: NDArray) -> None:
        self._states.append(self._filter.start(position, covariance))

    def keep(self, indices: list[int]) -> None:
        self._states = [self._states[index] for index in indices]

    def predict(self, dt: float) -> None:
        self._states = [self._filter.predict(state, dt) for state in self._states]

    def sigma_points(self) -> tuple[NDArray, NDArray]:
        means, covariances = self.moments()
        powers, axes = np.linalg.eigh(covariances[:, :3, :3])
        points = quadrature.spread(means[:, :3], axes * np.sqrt(np.maximum(powers, 0))[:, None])
        return points, np.full(points.shape[:2], 1 / points.shape[1])

    def update(self, observations: Sequence[Observation], association: Association) -> None:
        strengths = [observation.frame.strengths for observation in observations]
        for index, state in enumerate(self._states):
            shared = [row[: len(own), index] for row, own in zip(association.weights, strengths, strict=True)]
            self._states[index] = self._filter.update(state, observations, shared)

    def relocate(self, index: int, move: Relocation) -> None:
        self._states[index] = self._filter.relocate(self._states[index], move)

    def positions(self) -> NDArray:
        return self.moments()[0][:, :3]

    def moments(self) -> tuple[NDArray, NDArray]:
        return self._moments(self._states)

    def snapshots(self) -> list[State]:
        return list(self._states)

    def smooth(self, snapshots: list[State], intervals: NDArray) -> tuple[NDArray, NDArray]:
        return self._moments(self._filter.smooth(snapshots, intervals))

    def _moments(self, states: list[State]) -> tuple[NDArray, NDArray]:
        means, covariances = np.empty((len(states), 6)), np.empty((len(states), 6, 6))
        for index, state in enumerate(states):
            means[index], covariances[index] = self._filter.moments(state)
        return means, covariances
