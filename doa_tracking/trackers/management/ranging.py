"""Whether the sound supports a track's range, so that it is a position and not only a bearing."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.trackers.management.region import USUAL_RANGE_M, Region
from doa_tracking.trackers.management.sightlines import Sightlines

MAX_RANGE_ERROR = 0.4
"""The relative standard deviation that earns a position."""
HYSTERESIS = 1.4
"""It is lost again at this many times that."""
_MIN_PARALLAX = 0.17  # radians
_STILL = (0.35, 0.85)  # the probabilities below which a source has moved, and above which it stands


def range_errors(
    lines: Sightlines, variances: NDArray, hearing: NDArray, anchors: list[int], region: Region
) -> NDArray:
    """The relative standard deviation of each track's range, were it triangulated from the arrays as they
    stand.

    `variances` (T, A, 3) are those of its mean bearings, and `hearing` (T, A) says how far each array hears
    it.
    """
    rows = (lines.jacobians * np.sqrt(hearing[..., None] / variances)[..., None]).reshape(len(anchors), -1, 3)
    information = rows.swapaxes(1, 2) @ rows
    outward = lines.jacobians[np.arange(len(anchors)), anchors, 2]
    squares = (outward * outward).sum(1)[:, None, None]
    # Turning about a line changes no range, so across the ray the place may be held loosely.
    information += 4 * (
        squares * np.eye(3) - outward[:, None] * outward[..., None]
    ) + 1e-6 * squares * np.eye(3)
    information[:, 2, 2] += region.heights[1] ** -2 * (region.height is not None or hearing.shape[1] > 1)
    return np.sqrt((outward * np.linalg.solve(information, outward[..., None])[..., 0]).sum(1))


@dataclass
class Parallax:
    """What a moving array's own motion shows of one track's range.

    It fixes the range of a source that stands still. But an array at constant velocity gets the very same
    bearings from a source that moves in step with it, at any range (Nardone and Aidala, "Observability
    criteria for bearings-only target motion analysis"). So standing still counts as shown only once the array
    has left its straight course, and the source still seems to stand.
    """

    shown: bool = False
    manoeuvring: bool = False
    """Whether the array has begun to leave its course, which puts the source's standing to the test."""
    _t: float = 0.0
    _course: NDArray | None = None

    def review(self, t: float, array: NDArray, position: NDArray, still: float, assumed: bool) -> bool:
        """Whether the source has moved. `array` is a position and a velocity, and `still` the probability
        that the source stands. With `assumed`, that needs no showing."""
        if self._course is None or still < _STILL[not (self.manoeuvring or assumed)]:
            self.shown, self.manoeuvring, self._t, self._course = False, False, t, array.copy()
        departure = array[:3] - self._course[:3] - (t - self._t) * self._course[3:] * (not assumed)
        offset = position - array[:3]
        distance = math.hypot(*offset.tolist()) + 1e-9
        # A range that has not been shown may be far too short, and would then flatter the parallax.
        parallax = math.hypot(*np.cross(departure, offset).tolist()) / distance / max(distance, USUAL_RANGE_M)
        self.manoeuvring |= parallax > _MIN_PARALLAX / 5
        self.shown |= parallax > _MIN_PARALLAX and still > _STILL[not assumed]
        return still < _STILL[0]
