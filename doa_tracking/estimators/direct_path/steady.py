"""A vote for sound that has no onsets, such as a running machine.

It is part of the noise floor, so its level cannot give it away. Its coherence between channels does.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.adaptation import Stretch
from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.search import Search
from doa_tracking.kernels.spectra import running_spans

_STEADY_STEPS = 6
_STEADY_RATIO = 3.0  # between a band's loudest and quietest step; a reverberant tail falls faster
_MIN_BANDS = 0.5
_EAGER_STEPS, _REST_STEPS = 20, 5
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


class Steady:
    def __init__(self) -> None:
        self._past: NDArray | None = None
        self._misses = 0  # steady steps since the last vote

    def votes(self, search: Search, stretch: Stretch) -> Votes | None:
        """At most one per step."""
        steady = self._steady_bands(stretch)
        steps = [step for step, bands in enumerate(steady.tolist()) if sum(bands) >= _MIN_BANDS * len(bands)]
        due = [step for later, step in enumerate(steps) if _is_due(self._misses + later)]
        contrasts = self._contrasts(search, stretch, steady, due)
        if max(contrasts.values(), default=0) > _CONTRAST[0]:  # a vote ends the rest
            contrasts |= self._contrasts(
                search, stretch, steady, [step for step in steps if step not in contrasts]
            )
        heard = []
        for step in steps:
            self._misses = 0 if _is_due(self._misses) and contrasts[step] > _CONTRAST[0] else self._misses + 1
            heard += [] if self._misses else [step]
        if not heard:
            return None
        chosen = _steady_parts(stretch.shapes, steady, heard, search.undirected)[0]
        strengths = np.interp([contrasts[step] for step in heard], _CONTRAST, (0, _MAX_STRENGTH)).astype(
            np.float32
        )
        peaks = search.peaks(search.broadband(chosen))
        sigmas = np.clip(_ARCS / np.sqrt(peaks.sharpness), *_SIGMA_RANGE)
        return Votes(np.array(heard), peaks.directions, strengths, sigmas)

    @staticmethod
    def _contrasts(search: Search, stretch: Stretch, steady: NDArray, steps: list[int]) -> dict[int, float]:
        """By step: how far its best direction stands out."""
        if not steps:
            return {}
        directed = _steady_parts(stretch.shapes, steady, steps, search.undirected)[1]
        return dict(zip(steps, search.broadband(directed).max(1).tolist(), strict=True))

    def _steady_bands(self, stretch: Stretch) -> NDArray:
        """(steps, bands): which are steady, and not the robot's own sound."""
        power, sound = stretch.power, stretch.sound
        echo = (sound.leakage > sound.step_power).reshape(len(power), -1, BAND_BINS).sum(-1) > BAND_BINS / 2
        levels = np.log(power).reshape(len(power), -1, BAND_BINS).sum(-1) / BAND_BINS
        if self._past is None:
            self._past = np.repeat(levels[:1], _STEADY_STEPS - 1, axis=0)
        levels = np.concatenate([self._past, levels])
        self._past = levels[1 - _STEADY_STEPS :]
        return (running_spans(levels, _STEADY_STEPS) < np.log(_STEADY_RATIO)) & ~echo


def _is_due(misses: int) -> bool:
    """A quiet room is steady too. After a while, it is searched only now and then."""
    return misses < _EAGER_STEPS or misses % _REST_STEPS == 0


def _steady_parts(
    shapes: NDArray, steady: NDArray, steps: list[int], undirected: NDArray
) -> tuple[NDArray, NDArray]:
    """These steps' covariances in their steady bands, and the part that is neither diffuse nor hiss."""
    share = np.repeat(steady[steps], BAND_BINS, axis=1).astype(np.float32)
    chosen = shapes[:, steps] * (share / share.sum(1, keepdims=True)).T[..., None]
    return chosen, chosen - chosen @ undirected.swapaxes(1, 2) @ undirected
