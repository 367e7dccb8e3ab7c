"""The initiator: it finds a new source where votes that no track explains agree, over arrays and time."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters import quadrature
from doa_tracking.filters.direction_error import direction_terms, measurement_terms, range_peaks
from doa_tracking.geometry import from_angles, to_angles
from doa_tracking.kernels.rays import inverse_cubes, seen_from
from doa_tracking.trackers.management.association import LEAD_SHARE, unless_deaf
from doa_tracking.trackers.management.evidence import SEARCHED, newcomer_leads, step_evidence
from doa_tracking.trackers.management.rays import UNMEASURED, Rays, join, stack_padded
from doa_tracking.trackers.management.region import MAX_RANGE_M, MIN_RANGE_M, Region
from doa_tracking.trackers.management.sides import side_prior
from doa_tracking.trackers.management.sightlines import bias_sigmas, liveness

_MIN_UNTRACKED = 0.45  # a step with fewer unexplained votes is not kept
_SEARCH_AT = 3.5  # unexplained votes that must gather before the next search
_WINDOW_S = 1.01
_MAX_STEPS = 6
_SEED_RAYS = 8
_RANGES = np.geomspace(MIN_RANGE_M, MAX_RANGE_M, 33)
_SEED_SPREAD = 0.12  # of the points about a seed that refine it, over its distance from the arrays
_UNMODELLED = 2.0  # the search takes no bias out, and so allows for this many times its sigma


class Step(NamedTuple):
    t: float
    rays: Rays
    explained: NDArray
    """(F, K): each vote's likelihood ratio under all the tracks together."""
    untracked: float
    """About how many independent votes no track accounts for."""
    echoes: float
    """From 0 to 1: how far the room rings with the known sources."""
    unreached: NDArray
    """(F,): the same, for frames of arrays that do not hear those sources."""


@dataclass(frozen=True, eq=False)
class Birth:
    position: NDArray
    leads: NDArray
    """Per step of the search: the log-likelihood ratio that it leads."""
    echoes: NDArray
    log_prior: float
    rays: Rays
    """The frames that it was found in."""
    weights: NDArray
    """(F, K): the probability that each vote came from it."""

    def evidence(self, beside: float = 0.0) -> float:
        searched = SEARCHED * self.echoes.max() ** 2
        return float(step_evidence(self.leads, self.echoes, beside).sum() - searched) + self.log_prior


class Initiator:
    def __init__(self, region: Region) -> None:
        self._region = region
        self._steps: deque[Step] = deque()
        self._gathered = 0.0

    def offer(self, step: Step, min_evidence: float) -> Birth | None:
        """Keep a step's votes. If it is time to look, and a place has `min_evidence`, return it."""
        if step.untracked < _MIN_UNTRACKED:
            return None
        while self._steps and self._steps[0].t < step.t - _WINDOW_S:
            self._steps.popleft()
        self._steps.append(step)
        self._gathered += step.untracked
        if self._gathered < _SEARCH_AT:
            return None
        self._gathered = 0.0
        window = _Window(sorted(self._steps, key=attrgetter("untracked"))[-_MAX_STEPS:], self._region)
        seeds = self._seeds(window.rays, *window.least_explained(_SEED_RAYS))
        scores = window.scores(seeds)
        if scores.max() < min_evidence / 2:
            return None
        birth = window.birth(self._refine(window, seeds[scores.argmax()]))
        if birth.evidence() < min_evidence:
            return None
        self._steps.clear()  # the new track explains them
        return birth

    def _seeds(self, rays: Rays, frames: NDArray, votes: NDArray) -> NDArray:
        """Points along the chosen votes' rays, on both sides of a flat array or a line."""
        views, farthest = rays.views.select(frames), self._region.reach(rays.views.origins[0])
        count = int(np.searchsorted(_RANGES, farthest))
        azimuths, elevations = np.array(to_angles(rays.directions[frames, votes]))[..., None].repeat(count, 2)
        elevations[views.mirror, 1::3] *= -1
        if views.cone.any():
            azimuths[views.cone] = self._around_cones(views.bases[views.cone], count)
        ranged = rays.variances[frames, votes, 2:] < UNMEASURED
        ranges = np.where(ranged, np.exp(rays.log_ranges[frames, votes, None]), _RANGES[:count])
        offsets = ranges[..., None] * (from_angles(azimuths, elevations) @ views.bases)
        return self._region.confine((views.origins[:, None] + offsets).reshape(-1, 3))

    def _around_cones(self, bases: NDArray, count: int) -> NDArray:
        """Azimuths about each line that wind, by the golden angle, about its cone's two level rays."""
        rows, columns = np.ogrid[: len(bases), :count]
        level = np.arctan2(bases[:, 0, 2], -bases[:, 1, 2])[:, None]
        winding = np.sin((rows * count + columns) * np.pi * (3 - np.sqrt(5))) / 2
        return level + np.pi * (rows + columns) + winding * (self._region.height is None)

    def _refine(self, window: _Window, position: NDArray) -> NDArray:
        """Move sigma points onto the peak, and shrink them to the peak's size."""
        distance = np.linalg.norm(position - window.rays.views.origins, axis=1).mean()
        covariance = (_SEED_SPREAD * distance) ** 2 * self._region.free_axes
        for _ in range(2):
            root = np.linalg.cholesky(covariance + 1e-6 * np.eye(3))
            scores = window.scores(self._region.confine(quadrature.spread(position, root)))
            shift, shape = quadrature.reweigh(np.exp(scores - scores.max()))
            position, covariance = self._region.confine(position + root @ shift), root @ shape @ root.T
        return position


class _Window:
    """Several steps' votes, and what one more source, at any point, would add to their likelihood."""

    def __init__(self, steps: list[Step], region: Region) -> None:
        self.rays = rays = join([step.rays for step in steps])
        self._region, self._echoes = region, np.array([[step.echoes] for step in steps])
        self._membership = np.eye(len(steps)).repeat([len(step.explained) for step in steps], axis=1)
        self._unreached = np.concatenate([step.unreached for step in steps])
        self._explained = stack_padded([step.explained for step in steps], 1.0)
        gain = LEAD_SHARE * rays.strengths / (1 - rays.strengths + rays.strengths * self._explained)
        self._gain, self._offset = np.array([gain, 1 - gain * self._explained], np.float32)[..., None]
        biases = _UNMODELLED * bias_sigmas(rays.variances, liveness(rays.diffuseness)[:, None])
        biases *= np.ptp(rays.views.arrays) > 0  # one array agrees with itself
        self._sigmas = np.sqrt(rays.variances + biases * biases)
        mirror, cone = rays.views.mirror[:, None], rays.views.cone[:, None]
        own = direction_terms(rays.directions.swapaxes(1, 2), mirror)
        self._terms = measurement_terms(own, np.minimum(self._sigmas, 1), mirror, cone)

    def least_explained(self, count: int) -> tuple[NDArray, NDArray]:
        """The frames and the indices of strong votes that no track explains: one per frame."""
        promise = self.rays.strengths / (1 + self._explained)
        frames = np.argsort(-promise.max(1))[:count]
        return frames, promise[frames].argmax(1)

    def scores(self, points: NDArray) -> NDArray:
        return step_evidence(self._leads(self._by_source(points)), self._echoes, most=np.inf).sum(
            0
        ) + self._log_prior(points)

    def birth(self, point: NDArray) -> Birth:
        by_source = self._by_source(point[None])
        weights = (by_source / (by_source + self._offset))[..., 0]
        leads = self._leads(by_source)[:, 0]
        weights = weights * ((leads > 0) @ self._membership)[:, None]
        return Birth(
            point, leads, self._echoes[:, 0], float(self._log_prior(point[None])[0]), self.rays, weights
        )

    def _log_prior(self, points: NDArray) -> NDArray:
        views = self.rays.views
        return self._region.log_prior(points, views.origins) + side_prior(points, views, self._region)

    def _by_source(self, points: NDArray) -> NDArray:
        """(F, K, points)."""
        rays, views = self.rays, self.rays.views
        seen = seen_from(points, views.origins, views.bases, views.mirror)
        ratios = inverse_cubes(self._terms, seen)
        if rays.ranged:
            errors = (rays.log_ranges[..., None] - np.log(seen[:, 4:] + 1e-3)) / self._sigmas[..., 2:]
            ratios *= range_peaks(self._sigmas[..., 2:]) * (1 + errors * errors / 2) ** -1.5
        ratios *= self._gain
        return ratios

    def _leads(self, by_source: NDArray) -> NDArray:
        """(steps, points): the log-likelihood ratio that a source at each point leads each step."""
        by_source += self._offset
        frames = np.log(by_source, out=by_source).sum(1) * self.rays.exponents[:, None]
        return newcomer_leads(
            unless_deaf(frames), self._membership, self._membership.T @ self._echoes, self._unreached
        )
