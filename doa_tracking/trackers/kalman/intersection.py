"""The baseline of Hold, Politis and Särkkä, section 2.2."""

from __future__ import annotations

import math
from collections.abc import Sequence

from doa_tracking.errors import UserError
from doa_tracking.filters.intersection import ray_midpoints
from doa_tracking.filters.motion import Motion, named_motion
from doa_tracking.geometry import Array
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.kalman.base import Gaussian, GaussianFilter, KalmanTracker
from doa_tracking.trackers.kalman.sightings import Sighting, world_rays
from doa_tracking.trackers.management.params import ManagementParams
from doa_tracking.trackers.management.region import Region

_LEAST_CHANCE = 0.3
# The method has no uncertainty, and the management needs one to tell whose a ray is.
_FIX_SIGMA_M = 0.3
_WANDER = 0.2  # m²/s


def fix(sightings: Sequence[Sighting], region: Region, last: Array) -> Array | None:
    """The mean of the pairwise midpoints of the rays. A single ray keeps the range of the `last` place."""
    sure = [each for each in sightings if each.chance >= _LEAST_CHANCE]
    if not sure:
        return None
    origins, directions = world_rays(sure)
    if len(sure) == 1:
        return region.confine(origins[0] + math.dist(last, origins[0]) * directions[0])
    points = ray_midpoints(origins, directions)
    return region.confine(points.mean(0)) if len(points) else None


class LatestFix(GaussianFilter):
    @property
    def motion(self) -> Motion:
        return named_motion("random_walk", _WANDER, planar=self.region.height is not None)

    def correct(self, state: Gaussian, sightings: Sequence[Sighting]) -> Gaussian:
        position = fix(sightings, self.region, state.mean[:3])
        if position is None:
            return state
        return Gaussian(position, _FIX_SIGMA_M**2 * self.region.free_axes)

    def smooth(self, states: list[Gaussian], intervals: Array) -> list[Gaussian]:
        return states


class Intersection(KalmanTracker):
    """A baseline with no memory: the mean of the points where each pair of rays comes closest."""

    Params, Filter = ManagementParams, LatestFix

    def __init__(self, params: ManagementParams, rig: Rig) -> None:
        if len(rig.arrays) < 2:
            raise UserError(
                "the tracker 'intersection' crosses the rays of two or more arrays, and this rig has one."
                " Add an array, or choose ekf_sph or the default tracker."
            )
        super().__init__(params, rig)
