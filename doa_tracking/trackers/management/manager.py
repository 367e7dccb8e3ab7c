"""The tracks of one space, stepped through association, update, birth, confirmation, merging and death."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

import numpy as np

from doa_tracking.geometry import Array
from doa_tracking.trackers.management.association import agreed, associate, step_evidence
from doa_tracking.trackers.management.bank import Bank
from doa_tracking.trackers.management.birth import Birth, Nursery
from doa_tracking.trackers.management.lifecycle import Life, Memory
from doa_tracking.trackers.management.params import ManagementParams
from doa_tracking.trackers.management.rays import Rays, pack
from doa_tracking.trackers.management.spaces import Space, Sphere
from doa_tracking.types import Observation

_BIRTH_SHARE = 0.35  # of the confirming evidence, to start a tentative track
_RETURN_SHARE = 0.6  # of it, to confirm a source that was there before
_CONFIRM_SIGMA = 0.6
_PRIORS = (1.0, 0.3)  # of sounding in this step: for an active confirmed track, and for any other
_GP = 1.0
_MERGE_S = 0.8
_MOST_MEMORIES = 64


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
        self._memories: list[Memory] = []
        self._last_heard: dict[Life, Memory] = {}

    def step(
        self, t: float, dt: float, observations: Sequence[Observation], alone: bool, params: ManagementParams
    ) -> None:
        """`observations` all have candidates. `alone` says that only one array is listening."""
        if self.lives:
            self.bank.predict(dt)
        evidence = [0.0] * len(self.lives)
        birth = None
        if observations:
            rays = pack(observations, self._arrays, centred=isinstance(self.space, Sphere))
            if isinstance(self.space, Sphere):
                self.space.face(rays)
            evidence, explained, untracked = self._update(t, rays, observations, alone)
            if sum(life.is_active(t) or params.max_sources == 1 for life in self.lives) < params.max_sources:
                birth = self._nursery.offer(
                    t, rays, explained, untracked, alone and not isinstance(self.space, Sphere)
                )
        for life, gained in zip(self.lives, evidence, strict=True):
            life.hear(t, dt, gained)
        if birth and birth.evidence >= _BIRTH_SHARE * params.confirm_evidence:
            self._start(t, birth)
        if self.lives:
            self.means, self.covariances = self.bank.moments()
            self._review(t, alone, params)
        if self.ended is not None:
            for index, life in enumerate(self.lives):
                life.history.append((t, life.is_active(t), self.bank.snapshot(index)))

    def end_all(self) -> None:
        self._end(set(self.lives))

    def _update(
        self, t: float, rays: Rays, observations: Sequence[Observation], alone: bool
    ) -> tuple[list[float], Array, float]:
        """Each track's evidence, how well the tracks explain each candidate, and how many they leave."""
        if not self.lives:
            return [], np.ones_like(rays.strengths), float(rays.worth @ rays.strengths.sum(1))
        priors = [_PRIORS[life.id is None or not life.is_active(t)] for life in self.lives]
        association = associate(rays, *self.bank.clouds(), np.array(priors))
        self.bank.update(observations, association)
        leading = agreed(association.evidence, alone)
        for index, life in enumerate(self.lives):
            if life.id is None and leading[index] > 0:
                life.support += np.bincount(rays.arrays, association.evidence[:, index], len(self._arrays))
        evidence = step_evidence(leading)
        evidence = np.minimum(evidence, evidence * association.genuine**_GP)
        return evidence.tolist(), association.explained, association.untracked

    def _start(self, t: float, birth: Birth) -> None:
        self.bank.add(birth.position, birth.covariance)
        self.lives.append(Life(t, t, birth.evidence, birth.support))
        self._nursery.clear()

    def _review(self, t: float, alone: bool, params: ManagementParams) -> None:
        # Height is often poorly known, and matters least, so it does not decide a track's fate.
        sigmas = np.sqrt(self.covariances[:, 0, 0] + self.covariances[:, 1, 1]).tolist()
        states, over = self.means.tolist(), set()
        for index, life in enumerate(self.lives):
            if life.id is None and (sigmas[index] < _CONFIRM_SIGMA or params.max_sources == 1):
                over |= self._confirm(t, life, self.means[index, :3], alone, params)
            if life.id is not None and life.heard == t:
                speed = math.hypot(*states[index][3:])
                self._last_heard[life] = Memory(
                    life.id, t, self.means[index, :3].copy(), speed, life.evidence
                )
            lasting = params.max_sources == 1 and life.id is not None
            if not lasting and life.is_over(t, sigmas[index], params):
                over.add(life)
        over |= self._doubles(t, [state[:3] for state in states], params)
        shown = [life for life in self.lives if life.id is not None and life not in over]
        over.update(sorted(shown, key=lambda life: -life.heard)[params.max_sources :])
        if over:
            self._end(over)

    def _confirm(
        self, t: float, life: Life, position: Array, alone: bool, params: ManagementParams
    ) -> set[Life]:
        """Give a tentative track an id if it has earned one. Returns the coasting track that it replaces."""
        if life.evidence < _RETURN_SHARE * params.confirm_evidence:
            return set()
        self._memories = [memory for memory in self._memories if t - memory.heard <= params.memory_s]
        coasting = {memory: other for other, memory in self._last_heard.items() if not other.is_active(t)}
        known = min(
            [*coasting, *self._memories], key=lambda memory: memory.strangeness(t, position), default=None
        )
        if known and known.strangeness(t, position) > 1:
            known = None
        if not life.is_proved(params.confirm_evidence * (_RETURN_SHARE if known else 1), not alone):
            return set()
        if known is None:
            life.id = self._new_id(position)
            return set()
        life.id, life.evidence = known.id, life.evidence + known.evidence / 2
        if known in coasting:
            del self._last_heard[coasting[known]]
            return {coasting[known]}
        self._memories.remove(known)
        return set()

    def _doubles(self, t: float, positions: list[list[float]], params: ManagementParams) -> set[Life]:
        """Tracks that sit on a better one. Confirmed ones get time to part, as talkers who cross do."""
        doubles = set()
        for life, position in zip(self.lives, positions, strict=True):
            crowded = any(
                (other.id is not None, other.evidence) > (life.id is not None, life.evidence)
                and math.dist(position, place) < params.merge_m
                for other, place in zip(self.lives, positions, strict=True)
            )
            life.crowded_since = (life.crowded_since or t) if crowded else None
            if life.crowded_since and (life.id is None or t - life.crowded_since > _MERGE_S + 1e-3):
                doubles.add(life)
        return doubles

    def _end(self, over: set[Life]) -> None:
        for life in self.lives:
            if life in over and life in self._last_heard:
                self._memories = [*self._memories[1 - _MOST_MEMORIES :], self._last_heard.pop(life)]
            if life in over and life.id is not None and self.ended is not None:
                self.ended.append(life)
        kept = [index for index, life in enumerate(self.lives) if life not in over]
        self.lives = [self.lives[index] for index in kept]
        self.bank.keep(kept)
        self.means, self.covariances = self.means[kept], self.covariances[kept]
