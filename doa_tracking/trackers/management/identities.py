"""Track ids. A source that falls silent lies dormant, and a newcomer that matches it gets its id."""

from __future__ import annotations

import itertools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from doa_tracking.trackers.management.duplicates import GATE
from doa_tracking.trackers.management.modes import LEVEL

_WANDER_M = 0.3  # how far a silent source that stood has gone, as a standard deviation along each level axis
_TRAVEL_S = 2.0  # how long one that moved may have gone on
_MAX_DORMANT = 64


class Dormant(NamedTuple):
    """A confirmed source, as it was when last heard."""

    id: int
    heard: float
    state: NDArray
    """Its position and its velocity."""
    covariance: NDArray

    def spread(self, t: float) -> NDArray:
        """The covariance of where it is now."""
        travel = math.hypot(*self.state[3:].tolist()) * min(t - self.heard, _TRAVEL_S)
        return self.covariance + (_WANDER_M**2 + travel**2 / 2) * np.diag(LEVEL)


class Identities:
    def __init__(self) -> None:
        self._known: dict[int, Dormant] = {}
        self._unused = itertools.count(1)

    def new(self) -> int:
        return next(self._unused)

    def note(self, source: Dormant) -> None:
        self._known[source.id] = source
        if len(self._known) > _MAX_DORMANT:
            del self._known[min(self._known.values(), key=lambda each: each.heard).id]

    def silent(self, since: float, until: float) -> list[Dormant]:
        """Those that were last heard between these times."""
        return [each for each in self._known.values() if since <= each.heard < until]


def assign(separations: NDArray) -> dict[int, int]:
    """Pair newcomers (rows) with dormant sources (columns), one to one and within the gate."""
    rows, columns = linear_sum_assignment(np.minimum(separations, GATE))
    return {
        int(row): int(column)
        for row, column in zip(rows, columns, strict=True)
        if separations[row, column] < GATE
    }
