"""Which side of a flat array or a line a source is on, where its mirror image sounds the same."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import unit
from doa_tracking.trackers.management.rays import Views
from doa_tracking.trackers.management.region import USUAL_RANGE_M, Region

_FACING = 1.5  # log-odds for the side that an array faces
LEVEL_SIGMA = 0.45
"""Radians. Of all the directions that a line confuses, level ones are preferred."""
_TURN_SIGMA = 0.12  # radians by which a source's bearing changes between two reviews
_KEPT = 0.9  # of what the array's turns have shown, per review
SURE = 3.0
"""The log-odds from which a side counts as known."""


def front(basis: NDArray, cone: bool) -> NDArray:
    """The normal of the plane that an array cannot tell the sides of. It points to the side that it faces."""
    if not cone:
        return basis[2]
    level = np.array([-basis[2, 1], basis[2, 0], 0.0])
    return unit(level) * math.copysign(1, level @ basis[0] + 1e-6 * (level @ basis[1]))


def side_prior(points: NDArray, views: Views, region: Region) -> NDArray:
    """The log-odds of (n, 3) points, by how they lie to the flat arrays and the lines."""
    prior = np.zeros(len(points))
    ambiguous = views.cone | views.mirror & (region.height is None)
    arrays, rows = np.unique(views.arrays, return_index=True)
    for row in rows[ambiguous[rows]].tolist():
        offsets = points - views.origins[row]
        prior -= _FACING * (offsets @ front(views.bases[row], views.cone[row]) < 0)
        if views.cone[row] and region.height is None:
            prior -= unit(offsets)[:, 2] ** 2 / (2 * LEVEL_SIGMA**2)
    return prior / len(arrays)


@dataclass
class Side:
    """What is known of one track's."""

    log_odds: float = 0.0
    """For the track's side, against the other."""
    _turning: float = 0.0
    _last: NDArray | None = None

    def review(self, pair: NDArray, view: Views, region: Region, ranged: bool, apart: float) -> bool:
        """Whether to change sides. `pair` is the track's place and its image in `view`, and `apart` their
        squared separation for the other arrays that hear it."""
        origin = view.origins[0]
        directions = unit(pair - origin)
        if self._last is not None:  # when the array turns, the wrong one of the two seems to move
            own, other = np.square(directions - self._last).sum(1).tolist()
            self._turning = min(_KEPT * self._turning + (other - own) / (2 * _TURN_SIGMA**2), 3 * SURE)
        self._last = directions
        points = pair if ranged else origin + USUAL_RANGE_M / 2 * directions
        priors = region.log_prior(points, view.origins) + side_prior(points, view, region)
        if region.height is not None and view.mirror[0]:
            priors[1] = -math.inf
        self.log_odds = float(priors[0] - priors[1]) + self._turning + apart
        if self.log_odds > -1:  # a near tie must not flip a track to and fro
            return False
        self.log_odds, self._turning, self._last = -self.log_odds, -self._turning, directions[::-1]
        return True
