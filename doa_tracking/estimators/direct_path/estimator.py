"""The `direct_path` plugin: audio in, a frame of weighted votes per step out."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.compact import Compact
from doa_tracking.estimators.direct_path.params import Params as DirectPathParams
from doa_tracking.estimators.direct_path.spread import Spread
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import DoaFrame, changed

# Up to the first aperture a talker is one plane wave. From there on, pairs are correlated too, and the plane
# waves get ever fewer of a frame's votes, until none are left at the second.
MAX_COMPACT_M, _MAX_PLANE_WAVE_M = 0.5, 0.8
_MAX_COMPACT, _MAX_SPREAD = 16, 8  # microphones: the work grows with the square of their number


class DirectPath:
    """Votes from onsets and from steady sound, matched to the steering vectors of any array."""

    Params = DirectPathParams

    def __init__(self, params: DirectPathParams, setup: ArraySetup) -> None:
        self.params, microphones = params, setup.microphones
        self._count, self._share = len(microphones), 1.0
        self.searches: list[_Search] = []
        if is_spread(microphones):
            self._share = float(np.interp(microphones.aperture, (MAX_COMPACT_M, _MAX_PLANE_WAVE_M), (1, 0)))
            self.searches.append(_Search(Spread, params, setup, _MAX_SPREAD))
        if self._share and (not self.searches or Compact.has_band(params, setup)):
            self.searches.insert(0, _Search(Compact, params, setup, _MAX_COMPACT))

    def process(self, samples: NDArray) -> list[DoaFrame]:
        if len(self.searches) == 1:
            return self.searches[0].process(samples, self.params)
        waves, places = self.searches
        waves.waiting += waves.process(samples, self.params)
        places.waiting += places.process(samples, self.params)
        ready = min(len(waves.waiting), len(places.waiting))  # their steps may end a sample apart
        return [self._joined(waves.waiting.popleft(), places.waiting.popleft()) for _ in range(ready)]

    def expect_echo(self, shares: NDArray) -> None:
        """For the coming steps, per band: the share of the power that may be the robot's own sound."""
        for search in self.searches:
            search.echo.extend(shares)

    def work_ahead(self) -> None:
        """Do now what the next step would have to do first."""
        if isinstance(method := self.searches[0].method, Compact):
            method.adaptation.learn_if_due()

    def learnt(self) -> tuple[float, NDArray]:
        """The array's size, as a factor on the stated one, and the factor that matches each channel."""
        gains, search = np.ones(self._count), self.searches[0]
        if not isinstance(search.method, Compact):
            return 1.0, gains
        gains[search.channels] = search.method.adaptation.gains.gains
        return search.method.adaptation.size.size, gains

    def _joined(self, waves: DoaFrame, places: DoaFrame) -> DoaFrame:
        kept = math.ceil(self._share * len(waves.strengths))
        strengths = np.concatenate([waves.strengths[:kept], places.strengths])
        order = np.argsort(-strengths, kind="stable")[: self.params.candidates]
        ranges = np.concatenate([np.zeros(kept, np.float32), places.ranges])
        return changed(
            waves,
            directions=np.concatenate([waves.directions[:kept], places.directions])[order],
            strengths=strengths[order],
            sigmas=np.concatenate([waves.sigmas[:kept], places.sigmas])[order],
            ranges=ranges[order] if len(places.ranges) else places.ranges,
            diffuseness=self._share * waves.diffuseness + (1 - self._share) * places.diffuseness,
            activity=max(waves.activity, places.activity),
        )


class _Search:
    """One way of searching, with the channels that it uses."""

    def __init__(
        self, kind: type[Compact | Spread], params: DirectPathParams, setup: ArraySetup, most: int
    ) -> None:
        self.channels = _spread_subset(setup.microphones, most)
        self.method = kind(params, replace(setup, microphones=setup.microphones.select(self.channels)))
        self.echo: deque[NDArray] = deque()
        self.waiting: deque[DoaFrame] = deque()

    def process(self, samples: NDArray, params: DirectPathParams) -> list[DoaFrame]:
        chosen = samples[:, self.channels] if len(self.channels) < samples.shape[1] else samples
        return self.method.process(chosen, params, self._next_echo)

    def _next_echo(self, steps: int) -> NDArray | None:
        if not self.echo:
            return None
        # At some sample rates a step and its cell end a sample apart.
        rows = [self.echo.popleft() for _ in range(min(steps, len(self.echo)))]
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
