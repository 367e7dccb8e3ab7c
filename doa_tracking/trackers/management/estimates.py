"""From a belief to the position that is reported: within the bounds, free of the sound's delay, and
steady."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.rts import rts_smooth
from doa_tracking.trackers.management.modes import BRISK, average_motion
from doa_tracking.trackers.management.records import TrackRecord
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.sources import Sources
from doa_tracking.types import STEP_S

_COMMON_BIAS = 0.07  # of the distance: a room bends all arrays' bearings alike, so their agreement hides this
_EASE = 0.55  # the share of a correction that shows in each step


class Estimate(NamedTuple):
    mean: NDArray
    """The position and the velocity."""
    covariance: NDArray
    modes: NDArray
    """The probability of each way of moving."""
    common: float
    """The variance of the error that all arrays share."""
    live: float
    origins: NDArray | None
    """The arrays' places, if it has a range."""


def estimate(sources: Sources, row: int) -> Estimate:
    record, beliefs, sensors = sources.records[row], sources.beliefs, sources.sensors
    mean, covariance = beliefs.moments(row)
    distance = math.dist(mean[:3], sensors.origins[record.anchor])
    mean[:3] += (distance / sensors.speed_of_sound + STEP_S / 2) * mean[3:]
    live = sources.hearing.liveness.item(row, record.anchor)
    common = record.inflation * (_COMMON_BIAS * live * distance) ** 2
    origins = sensors.origins.copy() if record.ranged else None
    return Estimate(mean, covariance * record.inflation, beliefs.probabilities[row], common, live, origins)


def shown(record: TrackRecord, t: float, now: Estimate, region: Region) -> tuple[NDArray, NDArray]:
    """A correction of the position is spread over a few steps, and over more if the source has always been
    slow. What is still due adds to the covariance."""
    if not record.ranged:
        record.shown = None
        return now.mean, now.covariance
    mean, covariance = _with_priors(now, region)
    if record.is_active(t):
        record.shift = mean - now.mean
    else:  # in a pause, the growing uncertainty must not push the position about
        mean = now.mean + record.shift
    if record.shown is not None:
        lag = record.shown + STEP_S * mean[3:] - mean[:3]
        record.top_speed = max(record.top_speed, math.hypot(*mean[3:].tolist()))
        most = STEP_S * (BRISK + record.top_speed**2 / BRISK)
        lag *= 1 - min(_EASE, most / (math.hypot(*lag.tolist()) + 1e-9))
        mean[:3] += lag
        covariance[:3, :3] += lag[:, None] * lag
    record.shown = mean[:3] = region.confine(mean[:3])
    return mean, covariance


def smoothed(
    estimates: list[Estimate], intervals: NDArray, acceleration: float, region: Region
) -> Iterator[tuple[NDArray, NDArray]]:
    means, covariances, modes = (np.array([each[column] for each in estimates]) for column in range(3))
    motion = average_motion(modes[1:], means[1:, 3:], intervals, acceleration, region.height is not None)
    for each, mean, covariance in zip(estimates, *rts_smooth(means, covariances, *motion), strict=True):
        yield _with_priors(each._replace(mean=mean, covariance=covariance), region)


def _with_priors(now: Estimate, region: Region) -> tuple[NDArray, NDArray]:
    if now.origins is None:
        return now.mean, now.covariance
    covariance = now.covariance.copy()
    covariance[:3, :3] += now.common * region.free_axes
    mean, covariance = region.truncate(*region.lean(now.mean, covariance, now.origins, now.live), now.live)
    return np.concatenate([region.confine(mean[:3]), mean[3:]]), covariance
