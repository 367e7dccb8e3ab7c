"""A vote for sound that has no onsets, such as a running machine.

It is part of the noise floor, so its level cannot give it away. Its coherence between channels does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.compiled import compiled
from doa_tracking.estimators.direct_path.adaptation import Stretch
from doa_tracking.estimators.direct_path.onsets import BAND_BINS
from doa_tracking.estimators.direct_path.search import Search

_STEADY_STEPS = 6
_STEADY_RATIO = 3.0  # between a band's loudest and quietest step; a reverberant tail falls faster
_MIN_BANDS = 0.5
_CONTRAST = (0.06, 0.10)  # the strength rises from 0 to its most across this range
_MAX_STRENGTH = 0.95
_ARCS = np.array(
    [0.03, 0.06], np.float32
)  # the error around and towards the axis, for a peak of unit sharpness
_SIGMA_RANGE = (0.05, 0.5)


class Votes(NamedTuple):
    steps: NDArray
    directions: NDArray
    strengths: NDArray
    sigmas: NDArray

    @classmethod
    def none(cls) -> Votes:
        return cls(np.zeros(0, int), *(np.zeros(shape, np.float32) for shape in ((0, 3), 0, (0, 2))))


class Steady:
    def __init__(self) -> None:
        self._past: NDArray | None = None

    def votes(self, search: Search, stretch: Stretch) -> Votes | None:
        """At most one per step."""
        if not (found := self._steady_sound(search, stretch)):
            return None
        steps, chosen, directed = found
        contrast = search.broadband(directed).max(1)
        heard = contrast > _CONTRAST[0]
        if not np.count_nonzero(heard):
            return None
        strengths = np.interp(contrast[heard], _CONTRAST, (0, _MAX_STRENGTH)).astype(np.float32)
        peaks = search.peaks(search.broadband(chosen[:, heard]))
        sigmas = np.clip(_ARCS / np.sqrt(peaks.sharpness), *_SIGMA_RANGE)
        return Votes(steps[heard], peaks.directions, strengths, sigmas)

    @compiled
    def _steady_sound(self, search: Search, stretch: Stretch) -> tuple[NDArray, NDArray, NDArray] | None:
        """The steps that are mostly steady, the covariances of their steady bins, and the part of those
        that neither a diffuse field nor hiss explains."""
        sound = stretch.sound
        echo = (sound.leakage > sound.step_power).reshape(len(sound.excess), -1, BAND_BINS).mean(-1) > 0.5
        steady = self._steady_bands(stretch.power) & ~echo
        steps = np.flatnonzero(steady.mean(1) >= _MIN_BANDS)
        if not len(steps):
            return None
        share = np.repeat(steady[steps], BAND_BINS, axis=1).astype(np.float32)
        chosen = stretch.shapes[:, steps] * (share / share.sum(1, keepdims=True)).T[..., None]
        return steps, chosen, chosen - chosen @ search.undirected.swapaxes(1, 2) @ search.undirected

    def _steady_bands(self, power: NDArray) -> NDArray:
        levels = np.log(power).reshape(len(power), -1, BAND_BINS).mean(-1)
        if self._past is None:
            self._past = np.repeat(levels[:1], _STEADY_STEPS - 1, axis=0)
        levels = np.vstack([self._past, levels])
        self._past = levels[1 - _STEADY_STEPS :]
        recent = levels[np.arange(len(power)) + np.arange(_STEADY_STEPS)[:, None]]
        return recent.max(0) - recent.min(0) < np.log(_STEADY_RATIO)
