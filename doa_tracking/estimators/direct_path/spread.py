"""Places from microphones that are too far apart to hear one plane wave in one short window.

Each channel is reduced to its own onsets, with the phase transform, so that the direct sound outweighs its
reflections. The pairs are then correlated, and the place that fits them best is the step's candidate.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from doa_tracking.estimators.direct_path import measures
from doa_tracking.estimators.direct_path.onsets import FLOOR, hold
from doa_tracking.estimators.direct_path.params import Params
from doa_tracking.estimators.direct_path.places import Place, PlaceSearch
from doa_tracking.estimators.leakage import ECHO_BAND_HZ
from doa_tracking.estimators.stft import TINY, NoiseFloor, decibels, power
from doa_tracking.geometry import Array
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

_HOP_S = 0.004
_HOLD_S = 0.03
_JUMP = 0.7
_STEADY_WEIGHT = 0.02  # of sound with no onset, so that a machine is found between words
_MEMORY = 0.5  # of the correlations, per step
_LAG_HZ = 32000
_MIN_PEAKS = 3.0  # the pairs' highest correlations, in sigmas of chance, that are worth a search
_MIN_STRENGTH = 0.08
_MIN_SIGMA, _MAX_SIGMA = 0.03, 1.0
_MIN_ERROR_M = 0.04
_MAX_RANGE_SIGMA = 0.1  # as a share of the range, outside the microphones
ODDS = (-8.0, 5.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
"""The log-odds that a candidate is right are linear in its `cues`. `benchmarks.fit_spread` fits these."""


class Spread:
    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self._microphones, self._rate = setup.microphones, setup.sample_rate
        count = len(self._microphones)
        self._hop = round(_HOP_S * self._rate)
        self._window = np.sin(np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop)).astype(np.float32)
        frequencies = fft.rfftfreq(2 * self._hop, 1 / self._rate)
        top = min(params.max_hz, 0.48 * self._rate)
        self._bins = slice(*np.searchsorted(frequencies, (params.min_hz, top)))
        self._echo_bands = (frequencies[self._bins] / ECHO_BAND_HZ).astype(int)
        if len(self._echo_bands) < measures.BAND_BINS:
            raise params.no_band(self._rate, top)
        crossing = self._microphones.aperture / setup.speed_of_sound
        self._onsets = np.zeros((count, round((STEP_S + crossing) * self._rate) + self._hop), np.float32)
        self._size = fft.next_fast_len(self._onsets.shape[1] + round(crossing * self._rate), real=True)
        self._lags = fft.next_fast_len(round(self._size * _LAG_HZ / self._rate), real=True)
        self._search = PlaceSearch(
            self._microphones, setup.speed_of_sound * self._size / self._rate / self._lags
        )
        self._cross: Array | float = 0.0
        self._energies = np.zeros(count)
        self._input = np.zeros((count, self._hop), np.float32)
        self._floor = NoiseFloor()
        self._held: Array | None = None
        self._steps = self._taken = 0
        self.judge: Callable[[float, Place, Array], float] = lambda _t, _place, cues: _chance(cues)
        """From a step's time, its place and the cues to a strength. The fit replaces it."""

    def process(self, samples: Array, params: Params, echo: Callable[[int], Array | None]) -> list[DoaFrame]:
        self._input = np.concatenate([self._input, samples.T], axis=1, dtype=np.float32)
        frames = []
        while (
            due := math.floor((self._steps + 1) * STEP_S * self._rate + 1e-6) - self._taken
        ) <= self._input.shape[1] - self._hop:
            hops = due // self._hop
            windows = sliding_window_view(self._input[:, : (hops + 1) * self._hop], 2 * self._hop, axis=1)
            spectra = fft.rfft(windows[:, :: self._hop] * self._window).swapaxes(0, 1)
            self._input, self._taken = self._input[:, hops * self._hop :], self._taken + hops * self._hop
            self._steps += 1
            frames.append(self._frame(spectra, echo(1), params.steady))
        return frames

    def _frame(self, spectra: Array, echo: Array | None, steady: bool) -> DoaFrame:
        """`spectra` is (windows, channels, bins)."""
        t, microphones = self._steps * STEP_S, self._microphones
        each = power(spectra[..., self._bins]) / np.float32(self._hop**2)
        mean = each.mean(0)
        floor = self._floor.update(mean.reshape(1, -1)).reshape(mean.shape)
        leakage = 0 * mean if echo is None else echo[0].take(self._echo_bands, mode="clip") * mean
        self._emphasise(spectra, each + TINY, floor, leakage, steady)
        place, cues = self._locate()
        strength = self.judge(t, place, cues) if place else 0.0

        usable = len(self._echo_bands) // measures.BAND_BINS * measures.BAND_BINS
        snr = (mean / (floor + leakage / 4)).mean(0)[None, :usable]
        activity = max(float(measures.activity(measures.excess(snr / FLOOR))[0]), strength)
        level, noise = decibels(np.array([mean, np.minimum(floor, mean)]).mean(1).sum(1)).tolist()
        kept = [place] if place and strength >= _MIN_STRENGTH else []
        found = np.array(
            [(*each.direction, strength, *self._errors(each)) for each in kept], np.float32
        ).reshape(-1, 7)
        diffuseness = 1 - float(np.clip(place.heights.mean(), 0, 1)) if place else 1.0
        return DoaFrame(
            t, STEP_S, found[:, :3], found[:, 3], found[:, 4:6], microphones.ambiguity, microphones.axis,
            diffuseness, activity, level, noise, ranges=found[:, 6],
        )  # fmt: skip

    def _emphasise(self, spectra: Array, each: Array, floor: Array, leakage: Array, steady: bool) -> None:
        """Append the step's onsets, at one level, to those before."""
        level = np.log(each).reshape(len(each), -1)
        holds = hold(level.max(0) if self._held is None else self._held, level, _HOP_S / _HOLD_S)
        self._held = holds[-1]
        before = np.exp(holds[:-1]).reshape(each.shape) + 2 * floor + leakage
        weights = (np.maximum(1 - _JUMP * before / each, 0) ** 2 + steady * _STEADY_WEIGHT) * (each > leakage)
        kept = np.zeros_like(spectra)
        kept[..., self._bins] = spectra[..., self._bins] * (weights / np.sqrt(each) / self._hop)
        pieces = (fft.irfft(kept) * self._window).swapaxes(0, 1)
        first, second = (half.reshape(len(half), -1) for half in np.split(pieces, 2, axis=2))
        first[:, : self._hop] += self._onsets[:, -self._hop :]
        first[:, self._hop :] += second[:, : -self._hop]
        joined = np.hstack([self._onsets[:, : -self._hop], first, second[:, -self._hop :]])
        self._onsets = joined[:, -self._onsets.shape[1] :]

    def _locate(self) -> tuple[Place | None, Array]:
        spectra = fft.rfft(self._onsets, self._size)[:, : self._lags // 2]
        first, second = self._search.pairs
        fresh = power(spectra).sum(1)
        self._cross = _MEMORY * self._cross + spectra[first] * spectra[second].conj()
        self._energies = _MEMORY * self._energies + fresh
        scale = self._lags / 2 / (np.sqrt(self._energies[first] * self._energies[second]) + TINY)
        reach = self._search.reach
        correlations = np.roll(fft.irfft(self._cross, self._lags), reach, axis=1)[:, : 2 * reach + 1]
        correlations *= scale[:, None]
        chance = np.abs(correlations).mean(1) * 1.25 + 1e-6
        if (correlations.max(1) / chance).mean() < _MIN_PEAKS:
            return None, np.zeros(0)
        place = self._search.best(correlations)
        scores = np.maximum(place.heights / chance, 0.1)
        novelty = fresh.sum() / (self._energies.sum() + TINY)
        share = (np.maximum(place.heights, 0) / (correlations.max(1) + 1e-9)).mean()
        logs = np.log(
            [scores.mean(), scores.min(), max(place.heights.mean(), 1e-3), novelty + 0.05, len(scores)]
        )
        return place, np.array([*logs, share, np.log(place.misfit + 0.003)])

    def _errors(self, place: Place) -> tuple[float, float, float]:
        """The two sigmas, and the range. They also cover the error along the ray, if a range is given."""
        around, towards, along = place.sigmas
        within = place.distance < self._microphones.aperture / 2
        ranged = len(self._microphones) > (2 if self._microphones.ambiguity is Ambiguity.CONE else 3)
        ranged &= within or along < _MAX_RANGE_SIGMA
        least = max(_MIN_SIGMA, _MIN_ERROR_M / place.distance, along / 2 if ranged else 0.0)
        around, towards = np.clip([around, towards], min(least, _MAX_SIGMA), _MAX_SIGMA)
        return around, towards, place.distance if ranged else np.nan


def _chance(cues: Array) -> float:
    return float(0.5 + 0.5 * np.tanh((ODDS[0] + cues @ ODDS[1:]) / 2))
