"""What the management asks of a filter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from doa_tracking.filters import quadrature
from doa_tracking.geometry import Array
from doa_tracking.trackers.management.association import Association
from doa_tracking.types import Observation

State = TypeVar("State")


class Bank(Protocol):
    """The filters of all T tracks, in the order in which they were added."""

    def add(self, position: Array, covariance: Array) -> None: ...

    def keep(self, indices: list[int]) -> None: ...

    def predict(self, dt: float) -> None: ...

    def clouds(self) -> tuple[Array, Array]:
        """Where each track may be: points (T, P, 3) and their weights (T, P)."""

    def update(self, observations: Sequence[Observation], association: Association) -> None: ...

    def moments(self) -> tuple[Array, Array]:
        """Means (T, 6) and covariances (T, 6, 6) of position and velocity."""

    def snapshot(self, index: int) -> Any:
        """One track's present state, for `smooth`."""

    def smooth(self, snapshots: list[Any], intervals: Array) -> tuple[Array, Array]:
        """The smoothed moments of one track's successive snapshots, `intervals` seconds apart."""


class SourceFilter(Protocol[State]):
    """A filter of one source. Its states are never changed in place."""

    def start(self, position: Array, covariance: Array) -> State: ...

    def predict(self, state: State, dt: float) -> State: ...

    def update(self, state: State, observations: Sequence[Observation], weights: Sequence[Array]) -> State:
        """`weights[i][k]` is the chance that candidate k of `observations[i]` came from this source."""

    def moments(self, state: State) -> tuple[Array, Array]:
        """The mean (6,) and covariance (6, 6) of position and velocity."""

    def smooth(self, states: list[State], intervals: Array) -> list[State]: ...


class SeparateFilters(Generic[State]):
    """A `Bank` that runs one `SourceFilter` per track."""

    def __init__(self, source_filter: SourceFilter[State]) -> None:
        self._filter = source_filter
        self._states: list[State] = []

    def add(self, position: Array, covariance: Array) -> None:
        self._states.append(self._filter.start(position, covariance))

    def keep(self, indices: list[int]) -> None:
        self._states = [self._states[index] for index in indices]

    def predict(self, dt: float) -> None:
        self._states = [self._filter.predict(state, dt) for state in self._states]

    def clouds(self) -> tuple[Array, Array]:
        means, covariances = self.moments()
        powers, axes = np.linalg.eigh(covariances[:, :3, :3])
        points = quadrature.spread(means[:, :3], axes * np.sqrt(np.maximum(powers, 0))[:, None])
        return points, np.full(points.shape[:2], 1 / points.shape[1])

    def update(self, observations: Sequence[Observation], association: Association) -> None:
        strengths = [observation.frame.strengths for observation in observations]
        for index, state in enumerate(self._states):
            shared = [row[: len(own), index] for row, own in zip(association.weights, strengths, strict=True)]
            self._states[index] = self._filter.update(state, observations, shared)

    def moments(self) -> tuple[Array, Array]:
        return self._moments(self._states)

    def snapshot(self, index: int) -> State:
        return self._states[index]

    def smooth(self, snapshots: list[State], intervals: Array) -> tuple[Array, Array]:
        return self._moments(self._filter.smooth(snapshots, intervals))

    def _moments(self, states: list[State]) -> tuple[Array, Array]:
        means, covariances = np.empty((len(states), 6)), np.empty((len(states), 6, 6))
        for index, state in enumerate(states):
            means[index], covariances[index] = self._filter.moments(state)
        return means, covariances
