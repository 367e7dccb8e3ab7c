"""Directions from an array that is small against the distance to its sources."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from doa_tracking.compiled import compiled
from doa_tracking.estimators.direct_path import measures, reliability
from doa_tracking.estimators.direct_path.adaptation import Adaptation, Stretch
from doa_tracking.estimators.direct_path.line import LineCorrection
from doa_tracking.estimators.direct_path.onsets import BAND_BINS, FLOOR, Onsets, OnsetVotes
from doa_tracking.estimators.direct_path.params import Params
from doa_tracking.estimators.direct_path.search import highest_frequency
from doa_tracking.estimators.direct_path.steady import Steady, Votes
from doa_tracking.estimators.leakage import ECHO_BAND_HZ
from doa_tracking.estimators.stft import Stft, decibels
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

_WINDOW_S = 0.008  # short, so that an onset's first window holds few reflections
_HOPS = 12
_WINDOWS_PER_APERTURE = 8  # a window must be long against the time that sound takes to cross the array
_MIN_STRENGTH = 0.08
_SILENCE_DB = decibels(np.zeros(1))
_NO_VOTES = Votes.none()


class Compact:
    def __init__(self, params: Params, setup: ArraySetup) -> None:
        microphones, speed = setup.microphones, setup.speed_of_sound
        window_s = max(_WINDOW_S, _WINDOWS_PER_APERTURE * microphones.aperture / speed)
        top = min(params.max_hz, highest_frequency(microphones, speed), 0.48 * setup.sample_rate)
        hops = max(2, round(_HOPS * _WINDOW_S / window_s))
        self._stft = Stft(setup.sample_rate, len(microphones), window_s, hops, (params.min_hz, top))
        frequencies = self._stft.frequencies[: len(self._stft.frequencies) // BAND_BINS * BAND_BINS]
        if not len(frequencies):
            raise params.no_band(setup.sample_rate, top)
        self._echo_bands = (frequencies / ECHO_BAND_HZ).astype(int)
        self.adaptation = Adaptation(setup, frequencies, hops, window_s, params.learn)
        self._onsets = Onsets(microphones, frequencies, hops, self.adaptation.search.grid)
        self._steady = Steady()
        self._steps = 0
        self._ambiguity, self._axis = microphones.ambiguity, microphones.axis
        self._correction = LineCorrection(self._axis) if self._ambiguity is Ambiguity.CONE else None
        self.judge: Callable[[OnsetVotes, int], tuple[NDArray, NDArray]] = self._judge
        """Strengths and sigmas, given the number of the first step. The fit replaces it."""

    def process(
        self, samples: NDArray, params: Params, echo: Callable[[int], NDArray | None]
    ) -> list[DoaFrame]:
        """`echo` gives the `FrontEnd`'s shares for so many further steps."""
        times, raw = self._stft.push(samples)
        if not len(times):
            return []
        raw = raw.reshape(-1, *raw.shape[2:])[..., : len(self._echo_bands)]
        raw = np.ascontiguousarray(raw.transpose(2, 0, 1))
        power, shares = measures.step_power(raw, len(times)), echo(len(times))
        if shares is not None:
            shares = shares.take(self._echo_bands, axis=1, mode="clip")
        measured = np.zeros((4, len(times)))
        measured[0], measured[2:] = 1.0, _SILENCE_DB
        votes: list[Votes] = []
        for stretch in self.adaptation.stretches(raw, power, shares):
            steps = slice(stretch.first, stretch.first + len(stretch.power))
            found, measured[1, steps] = self._votes(stretch, params)
            votes += [Votes(each.steps + stretch.first, *each[1:]) for each in found]
            measured[0, steps] = stretch.diffuseness
            measured[2:, steps] = measures.levels_db(power[steps], stretch.noise.level, stretch.power)
        self._steps += len(times)
        frames = self._frames(times, votes, measured.T.tolist(), params.candidates)
        return list(map(self._correction, frames)) if self._correction else frames

    def _votes(self, stretch: Stretch, params: Params) -> tuple[list[Votes], NDArray]:
        """Those of onsets and of steady sound, and each step's activity."""
        search, sound, votes = self.adaptation.search, stretch.sound, []
        if stretch.rescaled is not None:
            self._onsets.rescale(stretch.rescaled)
        onsets = self._onsets.votes(
            sound, search, stretch.noise, self.adaptation.size.size, params.candidates
        )
        if onsets:
            judged = self.judge(onsets, self._steps + stretch.first)
            votes.append(Votes(onsets.steps, onsets.directions, *judged))
        activity = measures.activity(measures.excess(sound.step_power / (FLOOR + sound.leakage / 4)))
        if params.steady and (steady := self._steady.votes(search, stretch)):
            votes.append(steady)
            activity[steady.steps] = np.maximum(activity[steady.steps], steady.strengths)
        return votes, activity

    @compiled
    def _judge(self, votes: OnsetVotes, _first: int) -> tuple[NDArray, NDArray]:
        strengths, sigmas = reliability.fitted().judge(votes.cues)
        return reliability.unless_vague(strengths, sigmas[:, int(self._ambiguity is Ambiguity.CONE)]), sigmas

    def _frames(
        self, times: NDArray, found: list[Votes], measured: list[list[float]], most: int
    ) -> list[DoaFrame]:
        directions, strengths, sigmas, edges = _ranked(found or [_NO_VOTES], len(times))
        frames = []
        for t, start, stop, (diffuseness, activity, level, noise) in zip(
            times.tolist(), edges, edges[1:], measured, strict=False
        ):
            kept = slice(start, min(stop, start + most))
            candidates = directions[kept], strengths[kept], sigmas[kept], self._ambiguity, self._axis
            frames.append(DoaFrame(t, STEP_S, *candidates, diffuseness, activity, level, noise))
        return frames


@compiled
def _ranked(found: list[Votes], count: int) -> tuple[NDArray, NDArray, NDArray, list[int]]:
    """The votes that count, by step and then strongest first; and where each of `count` steps begins."""
    votes = Votes._make(map(np.concatenate, zip(*found, strict=True)))
    order = np.lexsort((-votes.strengths, votes.steps))
    order = order[votes.strengths[order] >= _MIN_STRENGTH]
    steps, directions, strengths, sigmas = (values[order] for values in votes)
    return directions, strengths, sigmas, np.searchsorted(steps, np.arange(count + 1)).tolist()
