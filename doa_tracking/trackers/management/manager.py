"""The tracks of one space, stepped through association, update, birth, confirmation, merging and death."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.trackers.management.association import Association, associate, unassociated
from doa_tracking.trackers.management.bank import Bank
from doa_tracking.trackers.management.birth import Nursery
from doa_tracking.trackers.management.lifecycle import Life
from doa_tracking.trackers.management.memories import Memories, Memory
from doa_tracking.trackers.management.params import ManagementParams
from doa_tracking.trackers.management.rays import Rays, pack
from doa_tracking.trackers.management.spaces import Space, Sphere
from doa_tracking.types import Observation

_BIRTH_SHARE = 0.35  # of the confirming evidence, to start a tentative track
_RETURN_SHARE = 0.6  # of it, to confirm a source that was there before
_CONFIRM_SIGMA = 0.6
_RESOLUTION = 0.18  # radians: sources closer than this, even as the nearest array sees them, are one
_QUIET_PRIOR = 0.3  # that a tentative or coasting track sounds, against an active one


class Manager:
    def __init__(
        self, space: Space, bank: Bank, arrays: dict[str, int], new_id: Callable[[Array], int]
    ) -> None:
        self.space, self.bank = space, bank
        self.lives: list[Life] = []
        self.means, self.covariances = bank.moments()
        self.ended: list[Life] | None = None
        """Set to a list to keep every confirmed track's history."""
        self._arrays, self._new_id = arrays, new_id
        self._nursery = Nursery(space, len(arrays))
        self._memories = Memories()
        self._origins: list[list[float]] = []

    def step(
        self, t: float, dt: float, observations: Sequence[Observation], alone: bool, params: ManagementParams
    ) -> None:
        """`observations` all have candidates. `alone` says that the listening arrays are in one place."""
        if self.lives:
            self.bank.predict(dt)
        if observations:
            rays = pack(observations, self._arrays)
            if isinstance(self.space, Sphere):
                rays = self.space.centre_on(rays)
            self._origins = rays.origins.tolist()
            association = self._update(t, rays, observations, alone)
            self._look_for_birth(t, rays, association, alone, params)
        if self.lives:
            self.means, self.covariances = self.bank.moments()
            self._review(t, alone, params)
        if self.ended is not None:
            for index, life in enumerate(self.lives):
                life.history.append(
                    (t, life.is_active(t), life.existence(t, params), self.bank.snapshot(index))
                )

    def knows(self, track_id: int) -> bool:
        return track_id in self._memories.by_id

    def end_all(self) -> None:
        self._end(set(self.lives))

    def _update(self, t: float, rays: Rays, observations: Sequence[Observation], alone: bool) -> Association:
        if not self.lives:
            return unassociated(rays)
        priors = [1.0 if life.id is not None and life.is_active(t) else _QUIET_PRIOR for life in self.lives]
        association = associate(rays, *self.bank.clouds(), priors, alone)
        self.bank.update(observations, association)
        for life, evidence, leading in zip(
            self.lives, association.evidence, association.leading, strict=True
        ):
            life.hear(t, evidence)
            if life.id is None and evidence > 0:
                life.support += np.bincount(rays.arrays, leading, len(self._arrays))
        return association

    def _look_for_birth(
        self, t: float, rays: Rays, association: Association, alone: bool, params: ManagementParams
    ) -> None:
        # A coasting track may give way to a new source, unless it is the single one that is never dropped.
        if sum(life.is_active(t) or params.max_sources == 1 for life in self.lives) >= params.max_sources:
            return
        if birth := self._nursery.offer(t, rays, association, alone, _BIRTH_SHARE * params.confirm_evidence):
            self.bank.add(birth.position, birth.covariance)
            self.lives.append(Life(t, t, t, birth.evidence, birth.support))

    def _review(self, t: float, alone: bool, params: ManagementParams) -> None:
        # Height is often poorly known, and matters least, so it does not decide a track's fate.
        sigmas = np.sqrt(self.covariances[:, 0, 0] + self.covariances[:, 1, 1]).tolist()
        states, single = self.means.tolist(), params.max_sources == 1
        over: set[Life] = set()
        for life, state, sigma in zip(self.lives, states, sigmas, strict=True):
            if life.id is None and (sigma < _CONFIRM_SIGMA or single):
                self._confirm(t, life, state[:3], alone, params)
                over.update(old for old in self.lives if life.id and old.id == life.id and old is not life)
            if life.id is not None and (life.heard == t or not self.knows(life.id)):
                self._memories.note(Memory(life.id, t, state, life.evidence))
            if not (single and life.id is not None) and life.is_over(t, sigma, alone, params):
                over.add(life)
        for life, state in zip(self.lives, states, strict=True):
            nearest = min(math.dist(state[:3], origin) for origin in self._origins)
            reach = max(params.merge_m, _RESOLUTION * nearest)
            better = (
                other for rival, other in zip(self.lives, states, strict=True) if rival.rank > life.rank
            )
            if life.is_double(t, any(_gap(state, other) < reach for other in better)):
                over.add(life)
        shown = [life for life in self.lives if life.id is not None and life not in over]
        over.update(sorted(shown, key=lambda life: -life.heard)[params.max_sources :])
        if over:
            self._end(over)

    def _confirm(
        self, t: float, life: Life, position: list[float], alone: bool, params: ManagementParams
    ) -> None:
        """Give a tentative track an id if it has earned one: that of a silent source, if one was near."""
        if not life.is_proved(_RETURN_SHARE * params.confirm_evidence, alone):
            return
        sounding = {other.id for other in self.lives if other.is_active(t)}
        if known := self._memories.recall(t, position, sounding, params.memory_s):
            life.id, life.evidence = known.id, life.evidence + known.evidence / 2
        elif life.is_proved(params.confirm_evidence, alone):
            life.id = self._new_id(np.array(position))

    def _end(self, over: set[Life]) -> None:
        if self.ended is not None:
            self.ended += [life for life in self.lives if life in over and life.id is not None]
        kept = [index for index, life in enumerate(self.lives) if life not in over]
        self.lives = [self.lives[index] for index in kept]
        self.bank.keep(kept)
        self.means, self.covariances = self.means[kept], self.covariances[kept]


def _gap(first: list[float], second: list[float]) -> float:
    """Height counts less: floor and ceiling reflections split a source into one above the other."""
    return math.hypot(first[0] - second[0], first[1] - second[1], 0.3 * (first[2] - second[2]))
