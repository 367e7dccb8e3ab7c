"""The evidence that a source exists, against clutter that is denser while another sounds, and beside it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_LEAD_PROBABILITY = 0.3  # how often a source that sounds leads a step
_REFLECTIONS = 2.2  # the logarithm of how much denser clutter is while a source sounds
# One reflection can make all of a frame's votes, so that frame proves no more than this log-likelihood ratio.
_MAX_FRAME = 3.8
SEARCHED = 3.0
"""What a birth among echoes loses, since the search has picked the best of many crossings."""
_MAX_STEP = 9.0  # and no one step proves more than this
_PRESENT = 0.05  # the `nearness` of a step's votes at which a source is surely in them
_TAIL_S, _FALLING_DB = 0.3, 2.0


@dataclass
class Echoes:
    """How far the room is ringing with the sources that are known, from 0 to 1."""

    presence: float = 0.0
    _level_db: float = 0.0

    def hear(self, dt: float, nearness: float, level_db: float) -> float:
        """Their reverberation outlasts them, for as long as the level falls."""
        falling = 0.5 + 0.5 * math.tanh((self._level_db - level_db) / _FALLING_DB + 0.5)
        tail = self.presence * falling * math.exp(-dt / _TAIL_S)
        self.presence, self._level_db = max(min(nearness / _PRESENT, 1), tail), level_db
        return self.presence


def newcomer_leads(
    leading: NDArray, membership: NDArray, echoes: NDArray | float, unreached: NDArray
) -> NDArray:
    """(steps, places): the log-likelihood ratio that a source which is not confirmed leads each step.

    `leading` (F, places) is that of each frame, `membership` (steps, F) says which step it is of, and
    `echoes` are the frames' own. The arrays must agree, unless the source is near one that the known sources
    leave (F,) `unreached`.
    """
    leading = np.minimum(leading, 30)
    ratios = np.exp(leading - _MAX_FRAME)
    together = membership @ (leading - np.log1p(echoes * ratios))
    alone = membership @ (unreached[:, None] * np.minimum(ratios, math.exp(_MAX_STEP - _MAX_FRAME)))
    return np.logaddexp(together, np.log(alone + 1e-30))


def step_evidence(
    leading: NDArray, echoes: NDArray | float, beside: NDArray | float = 0.0, most: float = _MAX_STEP
) -> NDArray:
    """The log-likelihood ratio that a source exists, from the one that it leads a step. `beside` is the
    logarithm of how much denser the `echoes` are at its place.

    Among echoes, leading proves less. But failing to lead is then no proof against a faint source either.
    """
    chance = _LEAD_PROBABILITY * np.exp(-echoes * (_REFLECTIONS + beside))
    return np.minimum(np.logaddexp(np.log1p(-chance), np.log(chance) + leading), most)
