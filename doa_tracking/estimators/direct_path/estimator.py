"""The `direct_path` plugin: spectra in, a frame of weighted votes per step out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.estimators.direct_path import measures, reliability
from doa_tracking.estimators.direct_path.line import LineCorrection
from doa_tracking.estimators.direct_path.onsets import BAND_BINS, Onsets, OnsetVotes
from doa_tracking.estimators.direct_path.search import highest_frequency, search_for
from doa_tracking.estimators.direct_path.steady import Steady, Votes
from doa_tracking.estimators.stft import TINY, NoiseFloor, Stft
from doa_tracking.geometry import Array
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

_WINDOW_S = 0.008  # short, so that an onset's first window holds few reflections
_HOPS = 12
_WINDOWS_PER_APERTURE = 8  # a window must be long against the time that sound takes to cross the array
_MOST_MICROPHONES = 16  # the tables grow with the square of this
_LEAST_STRENGTH = 0.08


class DirectPath:
    """Votes from onsets and from steady sound, matched to the steering vectors of any array."""

    @dataclass(frozen=True)
    class Params:
        min_hz: float = parameter(250.0, "The lowest frequency used.", minimum=50, maximum=10000)
        max_hz: float = parameter(7300.0, "The highest frequency used.", minimum=1000, maximum=24000)
        candidates: int = parameter(20, "The most directions per frame.", minimum=1, maximum=96, live=True)
        steady: bool = parameter(True, "Also find sounds with no onsets, such as machines.", live=True)

        def __post_init__(self) -> None:
            if self.max_hz < self.min_hz + 1000:
                raise UserError("max_hz must be at least 1000 above min_hz. Widen the band.")

    def __init__(self, params: DirectPath.Params, setup: ArraySetup) -> None:
        self.params = params
        self._channels = _spread_subset(setup.microphones, _MOST_MICROPHONES)
        microphones = setup.microphones.select(self._channels)
        window_s = max(_WINDOW_S, _WINDOWS_PER_APERTURE * microphones.aperture / setup.speed_of_sound)
        top = min(
            params.max_hz, highest_frequency(microphones, setup.speed_of_sound), 0.48 * setup.sample_rate
        )
        hops = max(2, round(_HOPS * _WINDOW_S / window_s))
        self._stft = Stft(setup.sample_rate, len(microphones), window_s, hops, (params.min_hz, top))
        frequencies = self._stft.frequencies[: len(self._stft.frequencies) // BAND_BINS * BAND_BINS]
        if not len(frequencies):
            raise UserError(
                f"this array at {setup.sample_rate} Hz is of use only up to {top:.0f} Hz, which leaves no"
                f" band above min_hz = {params.min_hz:.0f}. Lower min_hz."
            )
        self._search = search_for(microphones, frequencies, setup.speed_of_sound)
        self._floor = NoiseFloor()
        self._onsets = Onsets(self._search, microphones, frequencies, hops)
        self._steady = Steady(self._search)
        self._ambiguity, self._axis = microphones.ambiguity, microphones.axis
        self._correction = LineCorrection(self._axis) if self._ambiguity is Ambiguity.CONE else None
        self._meter = measures.FieldMeter(self._search, hops, window_s)

    def process(self, samples: Array) -> list[DoaFrame]:
        times, raw = self._transform(samples)
        if not len(times):
            return []
        spectra, power, step_power, floor = self._whiten(raw)
        excess = measures.excess(step_power / floor)
        onsets = self._onsets.votes(spectra, power, floor, excess, self.params.candidates)
        votes = Votes(onsets.steps, onsets.directions, *reliability.fitted().judge(onsets.cues))
        covariances = self._meter.covariances(spectra)
        activity = measures.activity(excess)
        if self.params.steady and (steady := self._steady.votes(covariances, step_power)):
            votes = Votes._make(map(np.concatenate, zip(votes, steady, strict=True)))
            activity[steady.steps] = np.maximum(activity[steady.steps], steady.strengths)
        diffuseness = self._meter.diffuseness(covariances, step_power)
        measured = np.array([diffuseness, activity, *measures.levels_db(raw, floor / step_power)])
        frames = self._frames(times, votes, measured.T.tolist())
        return list(map(self._correction, frames)) if self._correction else frames

    def onset_votes(self, samples: Array) -> OnsetVotes:
        """The votes before they are judged, for fitting the judge."""
        spectra, power, step_power, floor = self._whiten(self._transform(samples)[1])
        excess = measures.excess(step_power / floor)
        return self._onsets.votes(spectra, power, floor, excess, self.params.candidates)

    def _transform(self, samples: Array) -> tuple[Array, Array]:
        """The steps' times, and their spectra shaped (bins, windows, channels)."""
        times, raw = self._stft.push(
            samples[:, self._channels] if samples.shape[1] > _MOST_MICROPHONES else samples
        )
        raw = raw.reshape(-1, *raw.shape[2:])[..., : len(self._search.whitener)]
        return times, np.ascontiguousarray(raw.transpose(2, 0, 1))

    def _whiten(self, raw: Array) -> tuple[Array, Array, Array, Array]:
        """Whitened spectra; their power per window and per step; and its floor."""
        spectra = raw @ self._search.whitener.swapaxes(1, 2)
        squares = np.square(spectra.view(np.float32))
        power = np.ascontiguousarray((squares @ np.ones(squares.shape[-1], np.float32)).T)
        step_power = power.reshape(-1, self._stft.hops, len(raw)).mean(1)
        return spectra, power + TINY, step_power + TINY, self._floor.update(step_power)

    def _frames(self, times: Array, votes: Votes, measured: list[list[float]]) -> list[DoaFrame]:
        order = np.lexsort((-votes.strengths, votes.steps))
        order = order[votes.strengths[order] >= _LEAST_STRENGTH]
        steps, directions, strengths, sigmas = (values[order] for values in votes)
        edges = np.searchsorted(steps, np.arange(len(times) + 1)).tolist()
        frames = []
        for t, start, stop, (diffuseness, activity, level, noise) in zip(
            times.tolist(), edges, edges[1:], measured, strict=False
        ):
            kept = slice(start, min(stop, start + self.params.candidates))
            candidates = directions[kept], strengths[kept], sigmas[kept], self._ambiguity, self._axis
            frames.append(DoaFrame(t, STEP_S, *candidates, diffuseness, activity, level, noise))
        return frames


def _spread_subset(microphones: Microphones, most: int) -> list[int]:
    """Up to `most` microphones, each as far as can be from those before it."""
    if len(microphones) <= most:
        return list(range(len(microphones)))
    distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
    chosen = [0]
    while len(chosen) < most:
        chosen.append(int(distances[chosen].min(0).argmax()))
    return sorted(set(chosen))
