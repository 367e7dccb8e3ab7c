"""Where sources can be: in the room, in a plane of it, or, when range is unknown, on a sphere."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.geometry import Array, unit
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.management.rays import Rays

SPHERE_RADIUS = 2.0
"""Direction-only tracks live at this distance from the origin, so that metric filters serve them too."""

_LONE_WORTH = 1.6  # one array has no others to disagree with, so its candidates can be trusted further
_RANGES = np.geomspace(0.5, 10.0, 18)
_GOLDEN_TURN = np.pi * (3 - np.sqrt(5))
_BEHIND = 5.0  # log-odds against the back of every flat array: it settles a mirror that nothing else does
_AT_WALL = 4.0  # log-odds against a birth on the bounds, where reflections cross
_WALL_M = 0.5
_RANGE_SCALE = 5.0  # without bounds, each such distance beyond the nearest array costs one in log-odds


@dataclass(frozen=True, eq=False)
class Room:
    low: Array
    high: Array
    height: float | None = None

    @classmethod
    def of(cls, rig: Rig) -> Room:
        low = np.array(rig.bounds.min, float) if rig.bounds else np.full(3, -np.inf)
        high = np.array(rig.bounds.max, float) if rig.bounds else np.full(3, np.inf)
        if rig.source_height is not None:
            low[2] = high[2] = rig.source_height
        return cls(low, high, rig.source_height)

    def confine(self, points: Array) -> Array:
        return np.minimum(np.maximum(points, self.low), self.high)

    def seeds(self, rays: Rays, frames: Array, candidates: Array) -> Array:
        """Points along the chosen candidates' rays. For a line they wind around its cone."""
        local = np.repeat(rays.directions[frames, candidates][:, None], len(_RANGES), axis=1)
        bases, cone = rays.bases[frames], rays.cone[frames]
        local[rays.mirror[frames], 1::3, 2] *= -1
        if cone.any():
            local[cone] = self._around_cones(local[cone], bases[cone])
        points = (rays.origins[frames, None] + _RANGES[:, None] * (local @ bases)).reshape(-1, 3)
        inside = self.confine(points)
        return inside[np.abs(inside - points)[:, :2].max(1) < 0.5]

    def _around_cones(self, local: Array, bases: Array) -> Array:
        """Sources are mostly level with an array, so the points keep near the cone's two level rays."""
        order = np.arange(local.shape[0] * local.shape[1]).reshape(local.shape[:2])
        level = np.arctan2(bases[:, 0, 2], -bases[:, 1, 2])[:, None]
        turn = (
            level
            + np.pi * (order + order // len(_RANGES))
            + (self.height is None) * 0.5 * np.sin(order * _GOLDEN_TURN)
        )
        flat = np.hypot(local[..., 0], local[..., 1])
        return np.stack([flat * np.cos(turn), flat * np.sin(turn), local[..., 2]], axis=-1)

    def log_prior(self, points: Array, rays: Rays) -> Array:
        offsets = points - rays.origins[:, None]
        prior = np.zeros(len(points))
        if np.isinf(self.low[0]):
            prior -= np.sqrt((offsets * offsets).sum(-1).min(0)) / _RANGE_SCALE
        else:
            clearance = np.minimum(points - self.low, self.high - points)[
                :, : 3 if self.height is None else 2
            ]
            prior -= _AT_WALL * np.maximum(1 - clearance.min(1) / _WALL_M, 0)
        if self.height is None and rays.mirror.any():
            prior -= _BEHIND * (offsets[rays.mirror] @ rays.bases[rays.mirror, 2, :, None] < 0).mean((0, 2))
        return prior

    def in_front(self, means: Array, covariances: Array, point: Array, normal: Array) -> tuple[Array, Array]:
        """States (T, 6) mirrored to the facing side of a plane that no array can tell the sides of,
        where there is room for them."""
        depths = np.minimum((means[:, :3] - point) @ normal, 0)
        mirrored = means[:, :3] - 2 * depths[:, None] * normal
        moved = (depths < 0) & (self.confine(mirrored) == mirrored).all(1)
        if not moved.any():
            return means, covariances
        flip = np.kron(np.eye(2), np.eye(3) - 2 * np.outer(normal, normal))
        means, covariances = means.copy(), covariances.copy()
        means[moved] = np.hstack([mirrored, means[:, 3:] @ flip[:3, :3]])[moved]
        covariances[moved] = flip @ covariances[moved] @ flip
        return means, covariances

    def extent(self, position: Array) -> Array:
        """The projection onto the axes along which a source at `position` can move."""
        return np.diag([1.0, 1.0, float(self.height is None)])


@dataclass(eq=False)
class Sphere:
    """Directions from one array, kept on the side that it faces where it cannot tell the sides apart."""

    basis: Array
    mirror: bool = False
    cone: bool = False

    def centre_on(self, rays: Rays) -> Rays:
        """Turn with the array that heard `rays`, and return them as from the origin."""
        self.basis, self.mirror, self.cone = rays.bases[-1], bool(rays.mirror[-1]), bool(rays.cone[-1])
        return rays._replace(origins=np.zeros_like(rays.origins), worth=_LONE_WORTH * rays.worth)

    def confine(self, points: Array) -> Array:
        local = unit(points @ self.basis.T)
        if self.mirror:
            local[..., 2] = np.abs(local[..., 2])
        if self.cone:
            local[..., 0], local[..., 1] = np.hypot(local[..., 0], local[..., 1]), 0.0
        return SPHERE_RADIUS * local @ self.basis

    def seeds(self, rays: Rays, frames: Array, candidates: Array) -> Array:
        return self.confine((rays.directions[frames, candidates][:, None] @ rays.bases[frames])[:, 0])

    def log_prior(self, points: Array, rays: Rays) -> Array:
        return np.zeros(len(points))

    def extent(self, position: Array) -> Array:
        outward = unit(position)
        return np.eye(3) - np.outer(outward, outward) - self.cone * np.outer(self.basis[1], self.basis[1])


Space = Room | Sphere
