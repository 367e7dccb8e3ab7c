"""Directions from an array that is small against the distance to its sources."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path import measures
from doa_tracking.estimators.direct_path.adaptation import Adaptation, Stretch
from doa_tracking.estimators.direct_path.bands import BAND_BINS
from doa_tracking.estimators.direct_path.onsets import Onsets
from doa_tracking.estimators.direct_path.params import Params
from doa_tracking.estimators.direct_path.reliability import MIN_STRENGTH, FittedJudge, Judge, Votes
from doa_tracking.estimators.direct_path.search import highest_frequency
from doa_tracking.estimators.direct_path.steady import Steady
from doa_tracking.estimators.leakage import ECHO_BAND_HZ
from doa_tracking.estimators.stft import Stft
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S, DoaFrame, changed

_WINDOW_S = 0.008  # short, so that an onset's first window holds few reflections
_HOPS = 12
_WINDOWS_PER_APERTURE = 8  # a window must be long against the time that sound takes to cross the array


class Compact:
    def __init__(self, params: Params, setup: ArraySetup) -> None:
        microphones, (window_s, top) = setup.microphones, _window_and_top(params, setup)
        hops = max(2, round(_HOPS * _WINDOW_S / window_s))
        self._stft = Stft(setup.sample_rate, len(microphones), window_s, hops, (params.min_hz, top))
        frequencies = self._stft.frequencies[: len(self._stft.frequencies) // BAND_BINS * BAND_BINS]
        if not len(frequencies):
            raise params.no_band(setup.sample_rate, top)
        self._echo_bands = (frequencies / ECHO_BAND_HZ).astype(int)
        self.adaptation = Adaptation(setup, frequencies, hops, window_s, params.learn)
        self._onsets = Onsets(setup, frequencies, hops, self.adaptation.search.grid)
        self._steady = Steady(setup, frequencies)
        self._steps = 0
        self._silence = DoaFrame(0.0, STEP_S, ambiguity=microphones.ambiguity, axis=microphones.axis)
        self.judge: Judge = FittedJudge(setup)

    @staticmethod
    def has_band(params: Params, setup: ArraySetup) -> bool:
        window_s, top = _window_and_top(params, setup)
        return (top - params.min_hz) * window_s > BAND_BINS + 1

    def process(
        self, samples: NDArray, params: Params, echo: Callable[[int], NDArray | None]
    ) -> list[DoaFrame]:
        """`echo` gives the `FrontEnd`'s shares for so many further steps."""
        times, raw = self._stft.push(samples)
        if not len(times):
            return []
        raw = np.ascontiguousarray(raw.reshape(-1, *raw.shape[2:])[..., : len(self._echo_bands)])
        power, shares = measures.step_power(raw, len(times)), echo(len(times))
        if shares is not None:
            shares = shares.take(self._echo_bands, axis=1, mode="clip")
        frames: list[DoaFrame] = []
        stamps = times.tolist()
        for stretch in self.adaptation.stretches(raw, power, shares):
            steps = slice(stretch.first, stretch.first + len(stretch.power))
            frames += [changed(self._silence, t=t) for t in stamps[len(frames) : stretch.first]]
            noise = stretch.noise.level / stretch.power
            measured = measures.summary(power[steps], stretch.sound, noise, stretch.diffuseness)
            frames += self._frames(stamps[steps], stretch, measured, params)
        frames += [changed(self._silence, t=t) for t in stamps[len(frames) :]]
        self._steps += len(times)
        return frames

    def _frames(
        self, times: list[float], stretch: Stretch, measured: list[list[float]], params: Params
    ) -> list[DoaFrame]:
        search, found = self.adaptation.search, []
        if stretch.rescaled is not None:
            self._onsets.rescale(stretch.rescaled)
        size, most, first = self.adaptation.size.size, params.candidates, self._steps + stretch.first
        if onsets := self._onsets.proposals(stretch.sound, first, search, stretch.noise, size, most):
            found.append(self.judge(onsets))
        fields: list[dict[str, Any]] = [
            {"t": t, "diffuseness": diffuseness, "activity": activity, "level_db": level, "noise_db": noise}
            for t, (diffuseness, activity, level, noise) in zip(times, measured, strict=True)
        ]
        for steady in self._steady.votes(search, stretch, first, self.judge) if params.steady else ():
            found.append(steady)
            own = fields[steady.steps[0] - first]
            own["activity"] = max(own["activity"], float(steady.strengths.max()))
        if found:
            directions, strengths, sigmas, edges = _ranked(found, first, len(times))
            for step, own in enumerate(fields):
                kept = slice(edges[step], min(edges[step + 1], edges[step] + most))
                own.update(directions=directions[kept], strengths=strengths[kept], sigmas=sigmas[kept])
        return [changed(self._silence, **own) for own in fields]


def _window_and_top(params: Params, setup: ArraySetup) -> tuple[float, float]:
    """The window in seconds, and the highest frequency."""
    microphones, speed = setup.microphones, setup.speed_of_sound
    window_s = max(_WINDOW_S, _WINDOWS_PER_APERTURE * microphones.aperture / speed)
    return window_s, min(params.max_hz, highest_frequency(microphones, speed), setup.sample_rate / 2)


def _ranked(found: list[Votes], first: int, count: int) -> tuple[NDArray, NDArray, NDArray, list[int]]:
    """The votes that count, by step and then strongest first; and where each of `count` steps begins."""
    votes = Votes._make(map(np.concatenate, zip(*found, strict=True))) if len(found) > 1 else found[0]
    order = np.lexsort((-votes.strengths, votes.steps))
    order = order[votes.strengths[order] >= MIN_STRENGTH]
    steps, directions, strengths, sigmas = [values.take(order, 0) for values in votes]
    return directions, strengths, sigmas, steps.searchsorted(np.arange(first, first + count + 1)).tolist()
