"""The initiator: it finds a new source where rays that no track explains agree, over arrays and time."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters import quadrature
from doa_tracking.geometry import from_angles
from doa_tracking.trackers.management.association import LEAD_SHARE, Association, step_evidence, unless_deaf
from doa_tracking.trackers.management.rays import Rays, join, stack_padded
from doa_tracking.trackers.management.region import MAX_RANGE_M, Region

_MIN_UNTRACKED = 0.45  # a step with fewer unexplained candidates is not kept
_SEARCH_AT = 3.5  # unexplained candidates that must gather before the next search
_WINDOW_S = 1.01
_MAX_STEPS = 6
_SEED_RAYS = 8
_RANGES = np.geomspace(0.45, MAX_RANGE_M, 33)
_MAX_RANGE_PER_BASELINE = 12  # farther seeds all look alike
_GOLDEN_TURN = np.pi * (3 - np.sqrt(5))
_PROMISE = 0.6  # of the evidence that a birth needs, for the best seed to be refined
_FIRST_SPREAD = 0.12  # of the sigma points about a seed, over its distance from the arrays
_ROUNDS = 2
_WIDEN = 1.5  # each round counts the same rays again
_BEHIND = 1.5  # log-odds against the back of every flat array
_AT_WALL = 4.0  # log-odds against a birth on the bounds, where reflections cross
_WALL_M = 0.5


@dataclass(frozen=True, eq=False)
class Birth:
    position: NDArray
    covariance: NDArray
    evidence: float
    rays: Rays
    """The frames that it was found in."""
    support: NDArray
    """(F,) each frame's part of the evidence."""
    weights: NDArray
    """(F, K): the probability that each candidate came from it."""


class _Step(NamedTuple):
    t: float
    rays: Rays
    explained: NDArray
    untracked: float


class Initiator:
    def __init__(self, region: Region) -> None:
        self._region = region
        self._steps: deque[_Step] = deque()
        self._gathered = 0.0

    def offer(self, t: float, rays: Rays, association: Association, min_evidence: float) -> Birth | None:
        """Keep a step's rays. If it is time to look, and a place has `min_evidence`, return it."""
        if association.untracked < _MIN_UNTRACKED:
            return None
        while self._steps and self._steps[0].t < t - _WINDOW_S:
            self._steps.popleft()
        self._steps.append(_Step(t, rays, association.explained, association.untracked))
        self._gathered += association.untracked
        if self._gathered < _SEARCH_AT:
            return None
        self._gathered = 0.0
        window = _Window(sorted(self._steps, key=attrgetter("untracked"))[-_MAX_STEPS:])
        birth = self._search(window, min_evidence)
        if birth:
            self._steps.clear()  # the new track explains them
        return birth

    def _search(self, window: _Window, min_evidence: float) -> Birth | None:
        seeds = self._seeds(window.rays, *window.least_explained(_SEED_RAYS))
        if not len(seeds):
            return None
        scores = window.evidence(seeds) + self._log_prior(seeds, window.rays)
        if scores.max() < _PROMISE * min_evidence:
            return None
        position, covariance = self._refine(window, seeds[scores.argmax()])
        leading = window.leading(position[None])[:, 0]
        per_step = window.membership @ leading
        evidence = float(step_evidence(per_step).sum() + self._log_prior(position[None], window.rays)[0])
        if evidence < min_evidence:
            return None
        led = (per_step > 0) @ window.membership
        weights = window.weights(position) * led[:, None]
        return Birth(position, covariance, evidence, window.rays, leading * led, weights)

    def _seeds(self, rays: Rays, frames: NDArray, candidates: NDArray) -> NDArray:
        """Points along the chosen candidates' rays, on both sides of a flat array or a line."""
        baseline = float(np.ptp(rays.origins, axis=0).max())
        farthest = self._region.reach(rays.origins[0])
        if not self._region.bounded:
            farthest = min(farthest, max(_MAX_RANGE_PER_BASELINE * baseline, 3.0))
        chosen = rays.coordinates[frames, candidates]
        coordinates = np.repeat(chosen[:, None], np.searchsorted(_RANGES, farthest), axis=1)
        azimuths, elevations, log_ranges = coordinates.transpose(2, 0, 1)
        bases, cone = rays.bases[frames], rays.cone[frames]
        elevations[rays.mirror[frames], 1::3] *= -1
        if cone.any():
            azimuths[cone] = self._around_cones(bases[cone], azimuths.shape[1])
        ranged = rays.precisions[frames, candidates, 2:] > 0
        ranges = np.where(ranged, np.exp(log_ranges), _RANGES[: azimuths.shape[1]])
        offsets = ranges[..., None] * (from_angles(azimuths, elevations) @ bases)
        points = (rays.origins[frames, None] + offsets).reshape(-1, 3)
        inside = self._region.confine(points)
        return inside[np.abs(inside - points)[:, :2].max(1) < _WALL_M]

    def _around_cones(self, bases: NDArray, count: int) -> NDArray:
        """Azimuths about each line that wind about its cone's two level rays."""
        rows, columns = np.ogrid[: len(bases), :count]
        level = np.arctan2(bases[:, 0, 2], -bases[:, 1, 2])[:, None]
        winding = (self._region.height is None) * 0.5 * np.sin((rows * count + columns) * _GOLDEN_TURN)
        return level + np.pi * (rows + columns) + winding

    def _log_prior(self, points: NDArray, rays: Rays) -> NDArray:
        prior = self._region.log_density(points, rays.origins)[0] / 4
        if self._region.bounded:
            prior -= _AT_WALL * np.maximum(1 - self._region.clearance(points) / _WALL_M, 0)
        if self._region.height is None and rays.mirror.any():
            prior -= _BEHIND * (rays.local(points)[rays.mirror, 2] < 0).mean(0)
        return prior

    def _refine(self, window: _Window, position: NDArray) -> tuple[NDArray, NDArray]:
        """Move sigma points onto the peak, and shrink them to the peak's size."""
        region = self._region
        distance = np.linalg.norm(position - window.rays.origins, axis=1).mean()
        covariance = (_FIRST_SPREAD * distance) ** 2 * region.free_axes
        for _ in range(_ROUNDS):
            root = np.linalg.cholesky(covariance + 1e-6 * np.eye(3))
            points = region.confine(quadrature.spread(position, root))
            scores = window.evidence(points) + self._log_prior(points, window.rays)
            shift, shape, _ = quadrature.reweigh(np.exp(scores - scores.max()))
            position, covariance = region.confine(position + root @ shift), _WIDEN * root @ shape @ root.T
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
        if_absent = 1 - strengths + strengths * self._explained
        self._gain = (LEAD_SHARE * strengths / if_absent)[..., None]
        self._offset = 1 - self._gain * self._explained[..., None]

    def least_explained(self, count: int) -> tuple[NDArray, NDArray]:
        """The frames and the indices of sharp, strong candidates that no track explains: one per frame."""
        promise = self.rays.strengths / (1 + self._explained)
        frames = np.argsort(-promise.max(1))[:count]
        return frames, promise[frames].argmax(1)

    def leading(self, points: NDArray) -> NDArray:
        """(frames, points): the log-likelihood ratio that a source at each point leads each frame."""
        ratios = self.rays.ratios(points)
        ratios *= self._gain
        ratios += self._offset
        return unless_deaf(np.log(ratios, out=ratios).sum(1) * self.rays.exponents[:, None])

    def evidence(self, points: NDArray) -> NDArray:
        return step_evidence(self.membership @ self.leading(points)).sum(0)

    def weights(self, point: NDArray) -> NDArray:
        """(frames, candidates): the probability that each came from a source at `point`, if that led."""
        by_source = self._gain * self.rays.ratios(point[None])
        return (by_source / (by_source + self._offset))[..., 0]
