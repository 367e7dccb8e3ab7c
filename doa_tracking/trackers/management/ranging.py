"""Each track's belief about its range, and what follows from it.

A filter holds one Gaussian, which cannot be a ray or a cone. So the filter only follows the source,
and the belief is triangulated beside it, several times a second. Along whatever the arrays cannot
observe, the filter is then relocated to where the belief is centred.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.trackers.management.bank import Relocation
from doa_tracking.trackers.management.bearings import Bearings, measurements
from doa_tracking.trackers.management.region import Region
from doa_tracking.trackers.management.residuals import Residuals, step_counts, step_mean
from doa_tracking.trackers.management.sensors import Sensors
from doa_tracking.trackers.management.triangulation import Fix, triangulate
from doa_tracking.trackers.management.waypoints import Waypoints

_REFRESH_S = 0.24
_REFRESH_GROWTH = 0.5  # or sooner, once the candidates have grown by this share
# All these are shares of the source's distance from the arrays.
_MAX_RANGE_ERROR = 0.4  # the range's standard deviation, by the bearings alone, that earns a position
_MAX_SPREAD = 0.5  # and that of the whole position
_HYSTERESIS = 1.3  # it is lost again at this many times either
_MAX_TRAVEL = 0.16  # or when a silent source may have gone this far
_UNOBSERVED = (0.25, 0.5)  # across this span, the belief takes over from the filter
_WAYPOINTS_AT = 0.2  # a range that the present bearings fix better than this needs no earlier ones
_JUMP = 4.0  # standard deviations of the belief, beyond which the filter is in the wrong place
_MIN_JUMP_SIGMA = 0.1
_KEPT = 0.3  # of the filter's velocity and spread along what is unobserved, at each relocation
_JUMPED_SIGMA = 0.08
_RELOCATED_SIGMA = 0.2  # of the distance: with less, a filter takes a better range for motion


class RangeBelief:
    fix: Fix
    """The latest triangulation."""
    bearings: Bearings
    """Those that it rests on, without the waypoints."""

    def __init__(self, array_count: int) -> None:
        self.residuals, self._waypoints = Residuals(array_count), Waypoints()
        self.known = False
        self.offset = np.zeros(3)
        """From the filter's position to the belief's."""
        self.range_error = math.inf
        self._refreshed, self._fresh = -math.inf, 0.0

    @property
    def anchor(self) -> int:
        """The array that hears the source best."""
        return int(self.bearings.arrays[self.fix.anchor])

    @property
    def origin(self) -> NDArray:
        """Where that array was at the latest triangulation."""
        return self.bearings.origins[self.fix.anchor]

    def hear(self, t: float, sums: NDArray, position: NDArray, sensors: Sensors) -> None:
        """Take in a row of `residual_sums`, about the filter's `position`."""
        self.residuals.add(sums)
        counts = step_counts(sums)
        self._fresh += sum(counts)
        for array in (array for array in sensors.moving if counts[array] > 0.5):
            view = sensors.views.select([array])
            closed = self._waypoints.add(
                t, view, counts[array], view.predict(position)[0] + step_mean(sums, array)
            )
            if closed and self.fix.side_assumed:  # the sooner a filter on the wrong side is moved, the better
                self._refreshed = -math.inf

    def is_due(self, t: float) -> bool:
        grown = self._fresh > _REFRESH_GROWTH * sum(self.residuals.counts.tolist())
        # The bias of a place that is well fixed changes slowly, and the filter follows the source meanwhile.
        settled = self.known and self.range_error < _UNOBSERVED[0] / 2
        return grown or (t - self._refreshed > _REFRESH_S * (1 + settled) and self._fresh > 2)

    def refresh(
        self, t: float, position: NDArray, sensors: Sensors, region: Region, still_sources: bool
    ) -> Relocation | None:
        """Triangulate anew, and say whether the filter at `position` must move."""
        self._refreshed, self._fresh = t, 0.0
        self.bearings = self.residuals.bearings(sensors.views, position)
        measured = measurements(self.bearings)
        areas = [min(around, 1) * min(towards, 1) for around, towards, _ in measured.sigmas.tolist()]
        anchor = areas.index(min(areas))
        self.fix = triangulate(measured, anchor, position, region)
        self.range_error = self.fix.range_error
        if len(self._waypoints) > 1 and (self.range_error > _WAYPOINTS_AT or self.fix.side_assumed):
            self._use_waypoints(position, region, still_sources)

        move = relocation(self.fix, position, sensors.origins[self.anchor], sensors.velocities[self.anchor])
        if move:
            self.residuals.shift(sensors.views, position, move.target)
        self.offset = self.fix.position - (move.target if move else position)
        return move

    def decide(self, filter_sigma: float) -> None:
        """Gain or lose the range of a source that is heard."""
        spread = math.sqrt(filter_sigma**2 + self.fix.variance) / self.fix.distance
        error = max(self.range_error / _MAX_RANGE_ERROR, spread / _MAX_SPREAD)
        self.known = error < (_HYSTERESIS if self.known else 1)

    def coast(self, filter_sigma: float, travel: float) -> None:
        """Lose the range of a silent source that was moving, once it may have gone elsewhere."""
        self.known &= min(2 * filter_sigma, travel) < _MAX_TRAVEL * self.fix.distance

    def _use_waypoints(self, position: NDArray, region: Region, still_sources: bool) -> None:
        waypoints = self._waypoints
        measured = measurements(waypoints.beside(self.bearings))
        measured.sigmas[-len(waypoints) :] *= waypoints.discount()
        fix = triangulate(measured, self.fix.anchor, position, region)
        if waypoints.fit(fix.residuals):
            if still_sources or waypoints.show_stillness(measured, fix):
                self.range_error = fix.range_error
            elif self.range_error < _MAX_RANGE_ERROR or (waypoints.has_moved and not self.fix.side_assumed):
                return
            self.fix = fix


def relocation(fix: Fix, position: NDArray, origin: NDArray, array_velocity: NDArray) -> Relocation | None:
    """The move that takes a filter from `position` to the belief, as far as it cannot get there itself."""
    sharp = fix.variance <= (_UNOBSERVED[0] * fix.distance) ** 2 and fix.range_error <= _UNOBSERVED[0]
    if sharp and math.dist(fix.position, position) <= _JUMP * _MIN_JUMP_SIGMA * fix.distance:
        return None
    variances, axes = np.linalg.eigh(fix.covariance)
    sigmas = np.sqrt(np.maximum(variances, 0))
    unobserved = np.interp(sigmas / fix.distance, _UNOBSERVED, (0, 1))
    if fix.range_error > _UNOBSERVED[0]:  # the bounds may narrow a range that nothing measures
        outward = unit(fix.position - origin) @ axes
        unobserved = np.maximum(unobserved, outward**2 * np.interp(fix.range_error, _UNOBSERVED, (0, 1)))
    gap = (fix.position - position) @ axes
    if np.linalg.norm(gap / np.maximum(sigmas, _MIN_JUMP_SIGMA * fix.distance)) > _JUMP:
        # What the filter had learnt of the motion was learnt in the wrong place.
        noise = (_JUMPED_SIGMA * fix.distance) ** 2 * np.eye(3)
        return Relocation(position, fix.position, _KEPT * np.eye(3), np.zeros(3), noise)
    if not unobserved.any():
        return None
    target = position + axes @ (unobserved * gap)
    before, after = position - origin, target - origin
    scale = math.hypot(*after) / max(math.hypot(*before), 1e-3)
    damping = (axes * (1 - (1 - _KEPT) * unobserved)) @ axes.T
    noise = (axes * unobserved * (_RELOCATED_SIGMA * fix.distance) ** 2) @ axes.T
    return Relocation(position, target, scale * damping @ _turn(before, after), array_velocity, noise)


def _turn(before: NDArray, after: NDArray) -> NDArray:
    """The least rotation that takes one direction to another, as two reflections."""
    middle, end = unit(unit(before) + unit(after)), unit(after)
    return (np.eye(3) - 2 * np.outer(end, end)) @ (np.eye(3) - 2 * np.outer(middle, middle))
