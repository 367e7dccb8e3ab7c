"""The base of every tracker that leaves its track management to this package."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from doa_tracking.geometry import Array, Pose, angle_between, unit
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.bank import Bank
from doa_tracking.trackers.management.lifecycle import Life
from doa_tracking.trackers.management.manager import Manager
from doa_tracking.trackers.management.spaces import SPHERE_RADIUS, Room, Space, Sphere
from doa_tracking.types import STEP_S, Observation, Track

_LISTENING_S = 1.0  # an array that has sent no sound for this long is not counted on
_SILENT_DB = -150.0
_SAME_PLACE_M = 0.25  # arrays closer than this see no parallax
_SAME_DIRECTION = 0.4
_FAN_M = 0.6

Estimate = tuple[Life, bool, Array, Array]
"""A track's life, whether it is active, and its mean and covariance."""


class ManagedTracker(ABC):
    """Tracks positions, and directions while all listening arrays are in one place.

    A subclass gives `Params`, derived from `ManagementParams`, and `make_bank`.
    """

    directions_only = False
    """For a method that never gives a position."""

    def __init__(self, params: Any, rig: Rig) -> None:
        self.params, self.rig = params, rig
        self._ids = itertools.count(1)
        self._t: float | None = None
        self._started: float | None = None
        self._handed_over: set[int] = set()
        self.listening: dict[str, Observation] = {}
        self._viewpoint: Observation | None = None
        self._steps: dict[float, Observation | None] | None = None
        arrays = {array.name: index for index, array in enumerate(rig.arrays)}
        self._centres = {
            array.name: Pose(array.microphones.centre)
            for array in rig.arrays
            if array.microphones and np.abs(array.microphones.centre).max() > 1e-3
        }
        room, sphere = Room.of(rig), Sphere(np.eye(3))
        self._directions = Manager(sphere, self.make_bank(sphere), arrays, lambda _: next(self._ids))
        self._positions = Manager(room, self.make_bank(room), arrays, self._position_id)
        self._ranged = not self.directions_only and (len(rig.arrays) > 1 or rig.arrays[0].moves)

    @abstractmethod
    def make_bank(self, space: Space) -> Bank:
        """The filters for a `Room`, or for directions as points on a `Sphere` about the origin."""

    def final_estimates(self, means: Array, covariances: Array) -> tuple[Array, Array]:
        """The moments to report, for a subclass that knows of errors that its filter does not."""
        return means, covariances

    def step(self, t: float, observations: Sequence[Observation]) -> list[Track]:
        dt, self._t = STEP_S if self._t is None else t - self._t, t
        if self._centres:
            observations = [self._from_centre(observation) for observation in observations]
        self._note_listeners(t, observations)
        alone = self._viewpoint is not None
        sounding = [observation for observation in observations if len(observation.frame.strengths)]
        if self._ranged:
            self._positions.step(t, dt, sounding, alone, self.params)
        if alone:
            self._directions.step(t, dt, sounding, alone, self.params)
        elif self._directions.lives:
            self._directions.end_all()
        if self._steps is not None:
            self._steps[t] = self._viewpoint
        placed, directed = self._confirmed(t, self._positions), self._confirmed(t, self._directions)
        return self._tracks(t, placed, directed, self._viewpoint)

    def keep_history(self) -> None:
        self._steps, self._positions.ended, self._directions.ended = {}, [], []

    def smoothed(self) -> Iterator[tuple[float, list[Track]]]:
        """Every step again, with each track smoothed and shown from its birth instead of its confirmation."""
        placed, directed = self._smooth(self._positions), self._smooth(self._directions)
        for t, viewpoint in (self._steps or {}).items():
            yield (
                t,
                self._tracks(
                    t, list(placed.get(t, {}).values()), list(directed.get(t, {}).values()), viewpoint
                ),
            )

    def _confirmed(self, t: float, manager: Manager) -> list[Estimate]:
        if not manager.lives:
            return []
        moments = manager.means, manager.covariances
        if manager is self._positions:
            moments = self.final_estimates(*moments)
        return [
            (life, life.is_active(t), mean, covariance)
            for life, mean, covariance in zip(manager.lives, *moments, strict=True)
            if life.id is not None
        ]

    def _smooth(self, manager: Manager) -> dict[float, dict[int, Estimate]]:
        estimates: dict[float, dict[int, Estimate]] = {}
        for life in [*(manager.ended or ()), *manager.lives]:
            if life.id is None or not life.history:
                continue
            times, active, snapshots = zip(*life.history, strict=True)
            means, covariances = manager.bank.smooth(list(snapshots), np.diff(times))
            if manager is self._positions:
                means, covariances = self.final_estimates(means, covariances)
            for t, *estimate in zip(times, active, means, covariances, strict=True):
                estimates.setdefault(t, {})[life.id] = (life, *estimate)  # a later life of one id wins
        return estimates

    def _from_centre(self, observation: Observation) -> Observation:
        centre = self._centres.get(observation.frame.array)
        return Observation(observation.frame, observation.pose @ centre) if centre else observation

    def _note_listeners(self, t: float, observations: Sequence[Observation]) -> None:
        """Set the viewpoint of direction tracks, or None while the arrays can triangulate."""
        for observation in observations:
            if len(observation.frame.strengths) or observation.frame.level_db > _SILENT_DB:
                self.listening[observation.frame.array] = observation
        listening = [seen for seen in self.listening.values() if t - seen.frame.t < _LISTENING_S + 1e-3]
        if not listening:
            return
        first = listening[0].pose.position.tolist()
        together = all(math.dist(seen.pose.position.tolist(), first) < _SAME_PLACE_M for seen in listening)
        if self._started is None:
            self._started = t
        # At the start, the other arrays may only be late.
        settled = len(self.rig.arrays) == 1 or t - self._started > _LISTENING_S
        self._viewpoint = listening[0] if self.directions_only or (together and settled) else None

    def _is_masked(self, position: Array) -> bool:
        """Whether this is a masked fan, as the other arrays hear it. It is tracked, so that its sound is
        accounted for, but not shown."""
        for array in self.rig.arrays:
            if array.masks and array.name in self.listening:
                pose = self.listening[array.name].pose
                places = [pose.position + _FAN_M / 2 * pose.rotation @ mask.direction for mask in array.masks]
                if min(math.dist(place[:2], position[:2]) for place in places) < _FAN_M:
                    return True
        return False

    def _position_id(self, position: Array) -> int:
        """A source that gains range keeps the id that it had as a direction."""
        taken = {life.id for life in self._positions.lives} | self._handed_over
        for life, mean in zip(self._directions.lives, self._directions.means, strict=False):
            if (
                life.id is not None
                and life.id not in taken
                and self._aligned(position, mean, self._viewpoint)
            ):
                self._handed_over.add(life.id)
                return life.id
        return next(self._ids)

    def _aligned(self, position: Array, direction: Array, viewpoint: Observation | None) -> bool:
        if viewpoint is None:
            return False
        seen = self._directions.space.confine(position - viewpoint.pose.position)
        return bool(angle_between(seen, direction[:3]) < _SAME_DIRECTION)

    def _tracks(
        self, t: float, placed: list[Estimate], directed: list[Estimate], viewpoint: Observation | None
    ) -> list[Track]:
        tracks = [
            Track(
                life.id or 0,
                mean[:3].copy(),
                mean[3:].copy(),
                covariance,
                active,
                life.existence(t, self.params),
            )
            for life, active, mean, covariance in placed
            if not self._is_masked(mean[:3])
        ]
        for life, active, mean, covariance in directed if viewpoint else ():
            doubled = any(
                life.id == other.id or self._aligned(place[:3], mean, viewpoint)
                for other, _, place, _ in placed
            )
            if viewpoint and not doubled and len(tracks) < self.params.max_sources:
                tracks.append(
                    Track(
                        life.id or 0,
                        active=active,
                        existence=life.existence(t, self.params),
                        array=viewpoint.frame.array,
                        origin=viewpoint.pose.position,
                        direction=unit(mean[:3]),
                        direction_sigma=float(np.sqrt(np.trace(covariance[:3, :3]))) / SPHERE_RADIUS,
                    )
                )
        return sorted(tracks, key=lambda track: track.id)
