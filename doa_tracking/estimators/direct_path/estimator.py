"""The `direct_path` plugin: audio in, a frame of weighted votes per step out."""

from __future__ import annotations

from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.compact import Compact
from doa_tracking.estimators.direct_path.params import Params as DirectPathParams
from doa_tracking.estimators.direct_path.spread import Spread
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import DoaFrame

MAX_COMPACT_M = 0.5
"""Microphones further apart than this are correlated, pair by pair."""
_MAX_COMPACT, _MAX_SPREAD = 16, 8  # microphones: the work grows with the square of their number


class DirectPath:
    """Votes from onsets and from steady sound, matched to the steering vectors of any array."""

    Params = DirectPathParams

    def __init__(self, params: DirectPathParams, setup: ArraySetup) -> None:
        self.params = params
        self._count = len(setup.microphones)
        spread = is_spread(setup.microphones)
        self._channels = _spread_subset(setup.microphones, _MAX_SPREAD if spread else _MAX_COMPACT)
        setup = replace(setup, microphones=setup.microphones.select(self._channels))
        self.method = Spread(params, setup) if spread else Compact(params, setup)
        self._echo: deque[NDArray] = deque()

    def process(self, samples: NDArray) -> list[DoaFrame]:
        chosen = samples[:, self._channels] if len(self._channels) < self._count else samples
        return self.method.process(chosen, self.params, self._next_echo)

    def expect_echo(self, shares: NDArray) -> None:
        """For the coming steps, per band: the share of the power that may be the robot's own sound."""
        self._echo.extend(shares)

    def work_ahead(self) -> None:
        """Do now what the next step would have to do first."""
        if isinstance(self.method, Compact):
            self.method.adaptation.learn_if_due()

    def learnt(self) -> tuple[float, NDArray]:
        """The array's size, as a factor on the stated one, and the factor that matches each channel."""
        gains = np.ones(self._count)
        if not isinstance(self.method, Compact):
            return 1.0, gains
        gains[self._channels] = self.method.adaptation.gains.gains
        return self.method.adaptation.size.size, gains

    def _next_echo(self, steps: int) -> NDArray | None:
        if not self._echo:
            return None
        # At some sample rates a step and its cell end a sample apart.
        rows = [self._echo.popleft() for _ in range(min(steps, len(self._echo)))]
        return np.array(rows + rows[-1:] * (steps - len(rows)))


def is_spread(microphones: Microphones) -> bool:
    """Whether they are too far apart to hear a talker in a room as one plane wave."""
    return microphones.aperture > MAX_COMPACT_M and not microphones.body


def _spread_subset(microphones: Microphones, most: int) -> list[int]:
    """Up to `most` microphones, each as far as can be from those before it."""
    if len(microphones) <= most:
        return list(range(len(microphones)))
    distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
    chosen = [0]
    while len(chosen) < most:
        chosen.append(int(distances[chosen].min(0).argmax()))
    return sorted(set(chosen))
