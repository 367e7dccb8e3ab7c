"""A tracker's own filter rides on the management's belief: it gets that track's votes, and is kept near it.

Such a filter holds a Cartesian Gaussian, which cannot be a ray or a cone. So along whatever the arrays cannot
observe, it is moved to where the belief is centred.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.trackers.management.review import REVIEW_S
from doa_tracking.trackers.management.sources import Sources
from doa_tracking.types import Observation

State = TypeVar("State")

_UNOBSERVED = (0.25, 0.5)  # the sigma over the distance, across which the belief takes over from the filter
_KEPT = 0.3  # of the filter's velocity and spread along what is unobserved, at each relocation
_RELOCATED_SIGMA = 0.2  # of the distance: with less, a filter takes a better range for motion


@dataclass(frozen=True, eq=False)
class Relocation:
    """A move of a filter along what the arrays cannot observe: its range, or its side of a mirror or cone."""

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
        covariance = matrix @ covariance @ matrix.T + 1e-8 * np.eye(3 * count)
        covariance[..., :3, :3] += self.noise
        return after[:-3] + (mean - before[:-3]) @ matrix.T, covariance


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


class Riders:
    """One `filter` state per source, kept in its record."""

    def __init__(self, source_filter: SourceFilter, sources: Sources) -> None:
        self.filter, self._sources = source_filter, sources

    def predict(self, dt: float) -> None:
        for record in self._sources.records:
            record.rider = self.filter.predict(record.rider, dt)

    def update(self, observations: Sequence[Observation], weights: NDArray) -> None:
        for record, own in zip(self._sources.records, weights, strict=True):
            shared = [row[: len(seen.frame.strengths)] for row, seen in zip(own, observations, strict=True)]
            record.rider = self.filter.update(record.rider, observations, shared)

    def follow(self, t: float, as_published: bool) -> None:
        """Start the filters of new sources, and relocate the others unless they run `as_published`."""
        beliefs, arrays = self._sources.beliefs, self._sources.anchors()
        for row, record in enumerate(self._sources.records):
            place, covariance = beliefs.mean[row, :3].copy(), beliefs.covariance[row, :3, :3]
            distance = math.dist(place, arrays[row, :3])
            if record.rider is None:
                record.rider = self.filter.start(place, (_RELOCATED_SIGMA / 2 * distance) ** 2 * np.eye(3))
            elif t - record.heard < REVIEW_S:
                own = self.filter.moments(record.rider)[0][:3]
                if move := relocation(own, place, covariance, arrays[row]):
                    record.rider = self.filter.relocate(record.rider, move)
                    record.stretch += math.dist(own, move.target) > _RELOCATED_SIGMA / 2 * distance


def relocation(position: NDArray, belief: NDArray, covariance: NDArray, array: NDArray) -> Relocation | None:
    """The move that takes a filter at `position` to the `belief`, as far as it cannot get there itself.
    `array` is the position and the velocity of the one that hears the source best."""
    distance = math.dist(belief, array[:3])
    variances, axes = np.linalg.eigh(covariance)
    unobserved = np.interp(np.sqrt(np.abs(variances)) / distance, _UNOBSERVED, (0, 1))
    gap = (belief - position) @ axes
    if np.linalg.norm(gap * (1 - unobserved)) > _UNOBSERVED[1] * max(distance, 1):
        # What the filter had learnt of the motion was learnt in the wrong place.
        noise = (_RELOCATED_SIGMA / 2 * distance) ** 2 * np.eye(3)
        return Relocation(position, belief, _KEPT * np.eye(3), np.zeros(3), noise)
    if not unobserved.any():
        return None
    target = position + axes @ (unobserved * gap)
    before, after = position - array[:3], target - array[:3]
    scale = math.hypot(*after) / max(math.hypot(*before), 1e-3)
    damping = (axes * (1 - (1 - _KEPT) * unobserved)) @ axes.T
    noise = (axes * unobserved * (_RELOCATED_SIGMA * distance) ** 2) @ axes.T
    return Relocation(position, target, scale * damping @ _turn(before, after), array[3:], noise)


def _turn(before: NDArray, after: NDArray) -> NDArray:
    """The least rotation that takes one direction to another, as two reflections."""
    middle, end = unit(unit(before) + unit(after)), unit(after)
    return (np.eye(3) - 2 * np.outer(end, end)) @ (np.eye(3) - 2 * np.outer(middle, middle))
