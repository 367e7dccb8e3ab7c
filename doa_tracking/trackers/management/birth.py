"""Finding a new source where rays that no track explains agree, over arrays and over time."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from doa_tracking.filters import quadrature
from doa_tracking.geometry import Array
from doa_tracking.trackers.management.association import LEAD_SHARE, Association, step_evidence
from doa_tracking.trackers.management.rays import Rays, join, stack_padded
from doa_tracking.trackers.management.spaces import Space, Sphere

_LEAST_UNTRACKED = 0.45  # a step with fewer unexplained candidates is not kept
_SEARCH_AT = 3.5  # unexplained candidates that must gather before the next search
_SEED_RAYS = 8
_LEAST_PARALLAX = 0.12  # the spread of the places that heard a source, over its distance
_WINDOW = (1.01, 6)  # seconds, and the most steps used
_WINDOW_ALONE = (8.01, 24)  # one array must wait until it has moved
_PROMISE = 0.6  # of the evidence that a birth needs, for the best seed to be refined
_CLOUD = 0.12  # the size of the first cloud about a seed, over its distance from the arrays
_ROUNDS = 2
_WIDEN = 1.5  # each round counts the same rays again


@dataclass(frozen=True, eq=False)
class Birth:
    position: Array
    covariance: Array
    evidence: float
    support: Array
    """Per array of the rig, its part of the evidence."""


@dataclass(frozen=True, eq=False)
class _Step:
    t: float
    rays: Rays
    explained: Array
    untracked: float


_untracked = attrgetter("untracked")


class Nursery:
    def __init__(self, space: Space, array_count: int) -> None:
        self._space, self._array_count = space, array_count
        self._steps: deque[_Step] = deque()
        self._gathered = 0.0
        self._needs_parallax = not isinstance(space, Sphere)

    def offer(
        self, t: float, rays: Rays, association: Association, alone: bool, least: float
    ) -> Birth | None:
        """Keep a step's rays. If it is time to look, and a place has the `least` evidence, return it."""
        if association.untracked < _LEAST_UNTRACKED:
            return None
        seconds, most = _WINDOW_ALONE if alone and self._needs_parallax else _WINDOW
        while self._steps and self._steps[0].t < t - seconds:
            self._steps.popleft()
        self._steps.append(_Step(t, rays, association.explained, association.untracked))
        self._gathered += association.untracked
        if self._gathered < _SEARCH_AT:
            return None
        self._gathered = 0.0
        birth = self._search(_Window(self._best_steps(most, spread=alone and self._needs_parallax)), least)
        if birth:
            self._steps.clear()  # the new track explains them
        return birth

    def _best_steps(self, most: int, spread: bool) -> list[_Step]:
        """Those with most unexplained rays; with `spread`, the best of each stretch of the window."""
        steps = list(self._steps)
        if spread:
            size = -(-len(steps) // most)
            return [max(steps[k : k + size], key=_untracked) for k in range(0, len(steps), size)]
        return sorted(steps, key=_untracked)[-most:]

    def _search(self, window: _Window, least: float) -> Birth | None:
        space, rays = self._space, window.rays
        seeds = space.seeds(rays, *window.least_explained(_SEED_RAYS))
        if not len(seeds):
            return None
        scores = window.evidence(seeds) + space.log_prior(seeds, rays)
        if scores.max() < _PROMISE * least:
            return None
        position, covariance = self._refine(window, seeds[scores.argmax()])
        leading = window.leading(position[None])[:, 0]
        per_step = window.membership @ leading
        support = leading * ((per_step > 0) @ window.membership)
        evidence = float(step_evidence(per_step).sum() + space.log_prior(position[None], rays)[0])
        if evidence < least or (self._needs_parallax and not _has_parallax(position, rays.origins, support)):
            return None
        return Birth(position, covariance, evidence, np.bincount(rays.arrays, support, self._array_count))

    def _refine(self, window: _Window, position: Array) -> tuple[Array, Array]:
        """Move a cloud of points onto the peak, and shrink it to the peak's size."""
        space = self._space
        distance = np.linalg.norm(position - window.rays.origins, axis=1).mean()
        covariance = (_CLOUD * distance) ** 2 * space.extent(position)
        for _ in range(_ROUNDS):
            root = np.linalg.cholesky(covariance + 1e-6 * np.eye(3))
            points = space.confine(quadrature.spread(position, root))
            scores = window.evidence(points) + space.log_prior(points, window.rays)
            shift, shape, _ = quadrature.reweigh(np.exp(scores - scores.max()))
            position, covariance = space.confine(position + root @ shift), _WIDEN * root @ shape @ root.T
        return position, covariance


class _Window:
    """Several steps' rays, and what one more source, at any point, would add to their likelihood."""

    def __init__(self, steps: list[_Step]) -> None:
        self.rays = join([step.rays for step in steps])
        self.membership = np.repeat(
            np.eye(len(steps), dtype=np.float32), [len(step.explained) for step in steps], axis=1
        )
        strengths = self.rays.strengths
        self._explained = stack_padded([step.explained for step in steps], 1.0)
        without = 1 - strengths + strengths * self._explained
        self._gain = (LEAD_SHARE * strengths / without)[..., None]
        self._offset = 1 - self._gain * self._explained[..., None]

    def least_explained(self, count: int) -> tuple[Array, Array]:
        """The frames and the indices of sharp, strong candidates that no track explains: one per frame."""
        promise = self.rays.strengths / (1 + self._explained)
        frames = np.argsort(-promise.max(1))[:count]
        return frames, promise[frames].argmax(1)

    def leading(self, points: Array) -> Array:
        """(frames, points): the log-likelihood ratio that a source at each point leads each frame."""
        ratios = self.rays.ratios(points)
        ratios *= self._gain
        ratios += self._offset
        return np.log(ratios, out=ratios).sum(1) * self.rays.worth[:, None]

    def evidence(self, points: Array) -> Array:
        return step_evidence(self.membership @ self.leading(points)).sum(0)


def _has_parallax(position: Array, origins: Array, support: Array) -> bool:
    """Whether the rays that support a place come from far enough apart to fix its range."""
    weights = np.maximum(support, 0)
    if not weights.any():
        return False
    weights /= weights.sum()
    baseline = np.sqrt(weights @ ((origins - weights @ origins) ** 2).sum(1))
    return bool(baseline > _LEAST_PARALLAX * (weights @ np.linalg.norm(position - origins, axis=1)))
