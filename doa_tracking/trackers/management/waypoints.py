"""The bearings that moving arrays took of one track from earlier places.

They fix the range of a source that has stood still meanwhile. But an array at constant velocity gets
the very same bearings from a source that moves in step with it, at any range (Nardone and Aidala,
"Observability criteria for bearings-only target motion analysis"). So standing still counts as shown
only once the array has changed its own velocity, and the bearings still meet in one place.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import from_angles, wrap
from doa_tracking.trackers.management.bearings import Bearings, Measurements, polar
from doa_tracking.trackers.management.triangulation import Fix

_SPAN_S = 0.36  # candidates are averaged over this long
_MAX_TURN = 0.08  # or until the array has turned this many radians from its mean
_MIN_COUNT = 4.0
_MAX_WAYPOINTS = 40
_SAME_PLACE_M = 0.03
_RECENT = 6  # of them, that are always kept
_INDEPENDENT = 4.0  # how many independent bearings all the waypoints together are worth
_MAX_MISFIT = 1.5  # the mean square of their residuals, in standard deviations
_MAX_RECENT_MISFIT = 4.0
_SETTLE_S = 3.0  # a source that has moved must fit a still one for this long
_MAX_MISSING = 0.7  # the share of that parallax that may be missing, with a standard deviation added
_MAX_DRIFT = 0.035  # radians per second by which the latest bearings may leave the still source
_MIN_PARALLAX = 3.0  # the parallax, in standard deviations, that constant velocity must leave unexplained


class Waypoints:
    def __init__(self) -> None:
        self._times: list[float] = []
        self._bearings: list[Bearings] = []
        self._misfit_at, self._shown = -math.inf, False
        self._open: dict[int, tuple[float, NDArray]] = {}
        """By array: when its present average began, and the sums of count, time, pose and direction."""

    def __len__(self) -> int:
        return len(self._times)

    @property
    def has_moved(self) -> bool:
        """Whether the source has lately failed to fit a still one."""
        return self._times[-1] - self._misfit_at < _SETTLE_S

    def add(self, t: float, view: Bearings, count: float, coordinates: NDArray) -> bool:
        """Take one step's mean `coordinates` from `count` candidates of the array that `view` has, and say
        whether that has completed a waypoint."""
        array = int(view.arrays[0])
        start, sums = self._open.get(array, (t, np.zeros(17)))
        enough = sums[0] >= _MIN_COUNT
        turned = enough and np.abs(sums[5:14] / sums[0] - view.bases[0].ravel()).max() > _MAX_TURN
        if ended := turned or t - start > _SPAN_S:
            if enough:
                self._close(start, view, sums)
            start, sums = t, np.zeros(17)
        direction = from_angles(0 if view.cone[0] else coordinates[0], coordinates[1])
        values = np.concatenate([(1, t - start), view.origins[0], view.bases[0].ravel(), direction])
        self._open[array] = start, sums + count * values
        return bool(ended and enough)

    def beside(self, present: Bearings) -> Bearings:
        """The `present` bearings, then the waypoints, with their arrays' present scatter."""
        past = Bearings.join(self._bearings)
        rows = np.minimum(np.searchsorted(present.arrays, past.arrays), len(present.arrays) - 1)
        scatter = present.scatter[rows] + (0, 0, 1e3)
        return Bearings.join([present, past._replace(scatter=scatter, diffuseness=present.diffuseness[rows])])

    def discount(self) -> float:
        """The factor on the waypoints' standard deviations, since their errors are alike."""
        return math.sqrt(max(len(self) / _INDEPENDENT, 1))

    def fit(self, residuals: NDArray) -> bool:
        """Whether the waypoints' residuals are those of a still source. If not, the oldest are forgotten."""
        squares = np.square(residuals[-len(self) :, :2] * self.discount()).max(1)
        if squares.mean() < _MAX_MISFIT and np.median(squares[-3:]) < _MAX_RECENT_MISFIT:
            return True
        self._misfit_at, self._shown = self._times[-1], False
        stale = max(len(self) // 4, 1)
        del self._times[:stale], self._bearings[:stale]
        return False

    def show_stillness(self, measured: Measurements, fix: Fix) -> bool:
        """Whether the array's changes of velocity show in the bearings as a still source's would."""
        if self._shown or self.has_moved:
            return self._shown
        rows = slice(-len(self), None)
        past = measured.bearings.select(rows)
        design = np.column_stack([np.ones(len(self)), np.subtract(self._times, self._times[0])])
        steady = (
            past.origins[0] + design @ np.linalg.lstsq(design, past.origins - past.origins[0], rcond=None)[0]
        )
        parallax = wrap(past.predict(fix.position) - past._replace(origins=steady).predict(fix.position))
        parallax *= self.discount() / measured.sigmas[rows]
        size = float(np.linalg.norm(parallax))
        missing = abs(float((parallax * fix.residuals[rows]).sum())) * self.discount()
        # The fit absorbs much of a walker's motion, but not that since the manoeuvre.
        latest = (fix.residuals * measured.sigmas)[-min(len(self), 3) :, 0]
        drift = abs(latest[-1] - latest[0]) / (self._times[-1] - self._times[-len(latest)] + 1e-9)
        self._shown = size > _MIN_PARALLAX and missing + size < _MAX_MISSING * size**2 and drift < _MAX_DRIFT
        return self._shown

    def _close(self, start: float, view: Bearings, sums: NDArray) -> None:
        count, means = sums[:1], sums / sums[0]
        left, _, right = np.linalg.svd(means[5:14].reshape(3, 3))
        waypoint = view._replace(
            origins=means[None, 2:5],
            bases=(left @ right)[None],
            coordinates=polar(means[None, 14:], False),
            counts=count,
        )
        self._times.append(start + float(means[1]))
        self._bearings.append(waypoint)
        if len(self) > _MAX_WAYPOINTS:
            # An array that stays where it is adds nothing new, and must not push out its earlier places.
            origins = np.concatenate([each.origins for each in self._bearings[:-_RECENT]])
            steps = np.linalg.norm(np.diff(origins, axis=0), axis=1)
            redundant = 1 + int(steps.argmin()) if steps.min() < _SAME_PLACE_M else 0
            del self._times[redundant], self._bearings[redundant]
