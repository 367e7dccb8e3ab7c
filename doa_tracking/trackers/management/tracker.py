"""The base of every tracker that leaves its track management to this package."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from doa_tracking.geometry import Array, angle_between, unit
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.bank import Bank
from doa_tracking.trackers.management.listeners import Listeners
from doa_tracking.trackers.management.manager import Manager
from doa_tracking.trackers.management.spaces import SPHERE_RADIUS, Room, Space, Sphere
from doa_tracking.types import STEP_S, Observation, Track

_SAME_DIRECTION = 0.4  # radians within which a direction track is taken for a track with a position


class Estimate(NamedTuple):
    id: int
    active: bool
    existence: float
    mean: Array
    covariance: Array


class ManagedTracker(ABC):
    """Tracks positions, and directions while all listening arrays are in one place.

    A subclass gives `Params`, derived from `ManagementParams`, and `make_bank`.
    """

    directions_only = False
    """For a method that never gives a position."""

    def __init__(self, params: Any, rig: Rig) -> None:
        self.params, self.rig = params, rig
        self.listeners = Listeners(rig)
        self._ids = itertools.count(1)
        self._t: float | None = None
        self._viewpoint: Observation | None = None
        self._viewpoints: dict[float, Observation | None] | None = None
        arrays = {array.name: index for index, array in enumerate(rig.arrays)}
        room, sphere = Room.of(rig), Sphere(np.eye(3))
        self._directions = Manager(sphere, self.make_bank(sphere), arrays, lambda _: next(self._ids))
        self._positions = Manager(room, self.make_bank(room), arrays, self._position_id)
        self._ranged = not self.directions_only and (len(rig.arrays) > 1 or rig.arrays[0].moves)

    @abstractmethod
    def make_bank(self, space: Space) -> Bank:
        """The filters for a `Room`, or for directions as points on a `Sphere` about the origin."""

    def final_estimates(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        """The moments to report for positions. A subclass may know of errors that its filter does not."""
        return means.copy(), covariances

    def step(self, t: float, observations: Sequence[Observation]) -> list[Track]:
        dt, self._t = STEP_S if self._t is None else t - self._t, t
        sounding = self.listeners.hear(t, observations)
        alone = self.directions_only or self.listeners.in_one_place
        self._viewpoint = self.listeners.current[0] if alone and self.listeners.current else None
        if self._ranged:
            self._positions.step(t, dt, sounding, alone, self.params)
        if alone:
            self._directions.step(t, dt, sounding, alone, self.params)
        elif self._directions.lives:
            self._directions.end_all()
        if self._viewpoints is not None:
            self._viewpoints[t] = self._viewpoint
        placed, directed = self._confirmed(t, self._positions), self._confirmed(t, self._directions)
        return self._tracks(placed, directed, self._viewpoint)

    def keep_history(self) -> None:
        self._viewpoints, self._positions.ended, self._directions.ended = {}, [], []

    def smoothed(self) -> Iterator[tuple[float, list[Track]]]:
        """Every step again, with each track smoothed and shown from its birth instead of its confirmation."""
        placed, directed = self._smooth(self._positions), self._smooth(self._directions)
        for t, viewpoint in (self._viewpoints or {}).items():
            yield t, self._tracks(list(placed[t].values()), directed[t].values(), viewpoint)

    def _confirmed(self, t: float, manager: Manager) -> list[Estimate]:
        if not manager.lives:
            return []
        moments = manager.means, manager.covariances
        if manager is self._positions:
            moments = self.final_estimates(*moments)
        return [
            Estimate(life.id, life.is_active(t), life.existence(t, self.params), mean, covariance)
            for life, mean, covariance in zip(manager.lives, *moments, strict=True)
            if life.id is not None
        ]

    def _smooth(self, manager: Manager) -> dict[float, dict[int, Estimate]]:
        """By time and id. Where two lives of one id overlap, the later one stands."""
        estimates: dict[float, dict[int, Estimate]] = defaultdict(dict)
        for life in sorted([*(manager.ended or ()), *manager.lives], key=lambda life: life.born):
            if life.id is None or not life.history:
                continue
            times, active, existence, snapshots = zip(*life.history, strict=True)
            moments = manager.bank.smooth(list(snapshots), np.diff(times))
            if manager is self._positions:
                moments = self.final_estimates(*moments)
            for t, *estimate in zip(times, active, existence, *moments, strict=True):
                estimates[t][life.id] = Estimate(life.id, *estimate)
        return estimates

    def _position_id(self, position: Array) -> int:
        """A source that gains range keeps the id that it had as a direction."""
        for life, mean in zip(self._directions.lives, self._directions.means, strict=True):
            free = life.id is not None and not self._positions.knows(life.id)
            if life.id and free and self._viewpoint and self._aligned(position, mean, self._viewpoint):
                return life.id
        return next(self._ids)

    def _aligned(self, place: Array, direction: Array, viewpoint: Observation) -> bool:
        seen = self._directions.space.confine(place[:3] - viewpoint.pose.position)
        return bool(angle_between(seen, direction[:3]) < _SAME_DIRECTION)

    def _tracks(
        self, placed: list[Estimate], directed: Iterable[Estimate], viewpoint: Observation | None
    ) -> list[Track]:
        # A masked fan is tracked, so that its sound is accounted for, but it is not shown.
        tracks = [
            Track(each.id, each.mean[:3], each.mean[3:], each.covariance, each.active, each.existence)
            for each in placed
            if not self.listeners.is_masked(each.mean)
        ]
        if viewpoint:
            tracks += [
                _direction_track(each, viewpoint)
                for each in directed
                if not any(o.id == each.id or self._aligned(o.mean, each.mean, viewpoint) for o in placed)
            ]
        return sorted(tracks[: self.params.max_sources], key=lambda track: track.id)


def _direction_track(estimate: Estimate, viewpoint: Observation) -> Track:
    return Track(
        estimate.id,
        active=estimate.active,
        existence=estimate.existence,
        array=viewpoint.frame.array,
        origin=viewpoint.pose.position,
        direction=unit(estimate.mean[:3]),
        direction_sigma=float(np.sqrt(np.trace(estimate.covariance[:3, :3]))) / SPHERE_RADIUS,
    )
