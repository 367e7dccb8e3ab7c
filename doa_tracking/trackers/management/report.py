"""What a track says at one step: a position or a bearing."""

from __future__ import annotations

import math
from typing import NamedTuple

from numpy.typing import NDArray

from doa_tracking.trackers.management.region import Region
from doa_tracking.types import Track


class Correction(NamedTuple):
    """From the filter's moments to those of the range belief."""

    offset: NDArray
    bias: NDArray
    """The covariance of the errors that the filter cannot average out."""
    delay: float
    """How old the sound was, in seconds. A drone flies a metre meanwhile."""
    region: Region


class Report(NamedTuple):
    """All that a track says at one step, apart from its id and its filter's state."""

    active: bool
    existence: float
    masked: bool
    """A masked fan is tracked, so that its sound is accounted for, but it is not shown."""
    correction: Correction | None
    viewpoint: tuple[str, NDArray] | None
    """For a source of unknown range: the name and the place of the array to give its bearing from."""

    def moments(self, mean: NDArray, covariance: NDArray) -> tuple[NDArray, NDArray]:
        mean, covariance = mean.copy(), covariance.copy()
        if self.correction:
            offset, bias, delay, region = self.correction
            mean[:3] = region.confine(mean[:3] + offset + delay * mean[3:])
            covariance[:3, :3] += bias
        return mean, covariance

    def track(self, identity: int, mean: NDArray, covariance: NDArray) -> Track:
        """From the result of `moments`."""
        if self.viewpoint is None:
            return Track(identity, mean[:3], mean[3:], covariance, self.active, self.existence)
        name, origin = self.viewpoint
        direction, sigma = bearing_from(origin, mean[:3], covariance[:3, :3])
        return Track(
            identity,
            active=self.active,
            existence=self.existence,
            array=name,
            origin=origin,
            direction=direction,
            direction_sigma=sigma,
        )


def bearing_from(origin: NDArray, position: NDArray, covariance: NDArray) -> tuple[NDArray, float]:
    """The direction of a place, and its root-mean-square error in radians."""
    offset = position - origin
    distance = max(math.hypot(*offset.tolist()), 1e-9)
    direction = offset / distance
    across = max(sum(covariance.diagonal().tolist()) - float(direction.dot(covariance).dot(direction)), 0.0)
    return direction, math.atan(math.sqrt(across) / distance)
