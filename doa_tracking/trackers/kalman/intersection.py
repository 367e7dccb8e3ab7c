"""The baseline of Hold, Politis and Särkkä, section 2.2."""

from __future__ import annotations

import math
from collections.abc import Sequence

from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.filters.motion import LinearMotion, named_motion
from doa_tracking.filters.ray_intersection import ray_midpoints
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.kalman.gaussian_filter import Gaussian, GaussianFilter, KalmanTracker
from doa_tracking.trackers.kalman.measurements import Measurement, world_rays
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.region import Region

_MIN_CHANCE = 0.3
# The method has no uncertainty, and the management needs one to tell whose a ray is.
_FIX_SIGMA_M = 0.3
_WANDER = 0.2  # m²/s


def fix(measurements: Sequence[Measurement], region: Region, last: NDArray) -> NDArray | None:
    """The mean of the pairwise midpoints of the rays. A single ray keeps the range of the `last` place."""
    sure = [each for each in measurements if each.chance >= _MIN_CHANCE]
    if not sure:
        return None
    origins, directions = world_rays(sure)
    if len(sure) == 1:
        return region.confine(origins[0] + math.dist(last, origins[0]) * directions[0])
    points = ray_midpoints(origins, directions)
    return region.confine(points.mean(0)) if len(points) else None


class LatestFix(GaussianFilter):
    @property
    def motion(self) -> LinearMotion:
        return named_motion("random_walk", _WANDER, planar=self.region.height is not None)

    def correct(self, state: Gaussian, measurements: Sequence[Measurement]) -> Gaussian:
        position = fix(measurements, self.region, state.mean[:3])
        if position is None:
            return state
        return Gaussian(position, _FIX_SIGMA_M**2 * self.region.free_axes)

    def smooth(self, states: list[Gaussian], intervals: NDArray) -> list[Gaussian]:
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
