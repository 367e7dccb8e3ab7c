"""The `direct_path` plugin: spectra in, a frame of weighted votes per step out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.estimators.direct_path import reliability
from doa_tracking.estimators.direct_path.line import LineCorrection
from doa_tracking.estimators.direct_path.onsets import BAND_BINS, Onsets, OnsetVotes
from doa_tracking.estimators.direct_path.search import highest_frequency, packed, search_for
from doa_tracking.estimators.direct_path.steady import Steady
from doa_tracking.estimators.stft import TINY, NoiseFloor, Stft, decibels
from doa_tracking.geometry import Array
from doa_tracking.parameters import parameter
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

_WINDOW_S = 0.008  # short, so that an onset's first window holds few reflections
_HOPS = 16
_WINDOWS_PER_APERTURE = 8  # a window must be long against the time that sound takes to cross the array
_MOST_MICROPHONES = 16  # the tables grow with the square of this
_LEAST_STRENGTH = 0.08


class DirectPath:
    """Votes from onsets and from steady sound, matched to the steering vectors of any array."""

    @dataclass(frozen=True)
    class Params:
        min_hz: float = parameter(250.0, "The lowest frequency used.", minimum=50, maximum=10000)
        max_hz: float = parameter(7300.0, "The highest frequency used.", minimum=1000, maximum=24000)
        candidates: int = parameter(24, "The most directions per frame.", minimum=1, maximum=96, live=True)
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
        self._independent_windows = min(hops, 1.9 * STEP_S / window_s)

    @staticmethod
    def provides(params: DirectPath.Params) -> tuple[str, ...]:
        return ("frequencies",)

    def process(self, samples: Array) -> list[DoaFrame]:
        if samples.shape[1] > len(self._channels):
            samples = samples[:, self._channels]
        times, raw = self._stft.push(samples)
        if not len(times):
            return []
        spectra, power, step_power, floor = self._whiten(raw)
        by_step = spectra.reshape(len(spectra), len(times), self._stft.hops, -1)
        covariances = packed(by_step.swapaxes(2, 3) @ by_step.conj())
        covariances /= self._stft.hops * step_power.T[..., None]

        onsets = self._onsets.votes(spectra, power, floor, self.params.candidates)
        votes = [
            onsets.steps,
            onsets.directions,
            *reliability.fitted().judge(onsets.cues),
            onsets.frequencies,
        ]
        activity = _activity(step_power / floor)
        if self.params.steady:
            steps, directions, strengths, sigmas = self._steady.votes(covariances, step_power)
            broadband = (steps, directions, strengths, sigmas, np.zeros_like(strengths))
            votes = [np.concatenate(pair) for pair in zip(votes, broadband, strict=True)]
            activity[steps] = np.maximum(activity[steps], strengths)

        level = (np.abs(raw[..., : len(spectra)]) ** 2).mean((1, 2))
        noise = level * np.minimum(floor / step_power, 1)
        measures = [
            self._diffuseness(covariances, step_power),
            activity,
            *decibels(np.sum([level, noise], -1)),
        ]
        frames = self._frames(times, votes, np.array(measures).T.tolist())
        return list(map(self._correction, frames)) if self._correction else frames

    def onset_votes(self, samples: Array) -> OnsetVotes:
        """The votes before they are judged, for fitting the judge."""
        spectra, power, _, floor = self._whiten(self._stft.push(samples)[1])
        return self._onsets.votes(spectra, power, floor, self.params.candidates)

    def _whiten(self, raw: Array) -> tuple[Array, Array, Array, Array]:
        """Whitened spectra (bins, windows, channels); their power per window and per step; and its floor."""
        whitener = self._search.whitener
        spectra = raw.reshape(-1, *raw.shape[2:])[..., : len(whitener)].transpose(2, 0, 1)
        spectra = np.ascontiguousarray(spectra) @ whitener.swapaxes(1, 2)
        parts = spectra.view(np.float32)
        power = np.einsum("fwc,fwc->wf", parts, parts, order="C")
        step_power = power.reshape(len(raw), self._stft.hops, -1).mean(1)
        return spectra, power + TINY, step_power + TINY, self._floor.update(step_power)

    def _diffuseness(self, covariances: Array, power: Array) -> Array:
        """One less the plane wave's share of the power, from the spread of the covariances' eigenvalues."""
        purity = np.einsum("fsk,fsk->sf", covariances, covariances)
        diffuse = self._search.diffuse_purity
        chance = (diffuse + 1 / self._independent_windows) / (1 + diffuse / self._independent_windows)
        excess = (power * (purity - chance)).sum(1) / (power * (1 - chance)).sum(1)
        return 1 - np.sqrt(np.clip(excess, 0, 1))

    def _frames(self, times: Array, votes: list[Array], measures: list[list[float]]) -> list[DoaFrame]:
        steps, strengths = votes[0], votes[2]
        order = np.lexsort((-strengths, steps))
        order = order[strengths[order] >= _LEAST_STRENGTH]
        steps, directions, strengths, sigmas, frequencies = (values[order] for values in votes)
        edges = np.searchsorted(steps, np.arange(len(times) + 1)).tolist()
        frames = []
        for t, start, stop, measured in zip(times.tolist(), edges, edges[1:], measures, strict=False):
            kept = slice(start, min(stop, start + self.params.candidates))
            candidates = directions[kept], strengths[kept], sigmas[kept]
            frames.append(
                DoaFrame(t, STEP_S, *candidates, self._ambiguity, self._axis, *measured, frequencies[kept])
            )
        return frames


def _activity(snr: Array) -> Array:
    """From the mean excess over the floor in the loudest band."""
    excess = np.log(np.maximum(snr, 1)).reshape(len(snr), -1, BAND_BINS).mean(-1).max(1)
    return 0.5 + 0.5 * np.tanh(6 * (excess - 0.55))


def _spread_subset(microphones: Microphones, most: int) -> list[int]:
    """Up to `most` microphones, each as far as can be from those before it."""
    if len(microphones) <= most:
        return list(range(len(microphones)))
    distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
    chosen = [0]
    while len(chosen) < most:
        chosen.append(int(distances[chosen].min(0).argmax()))
    return sorted(set(chosen))
