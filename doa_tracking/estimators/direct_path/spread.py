"""Places from microphones that are too far apart to hear one plane wave in one short window.

Each channel is reduced to its own onsets, with the phase transform, so that the direct sound outweighs its
reflections. The pairs are then correlated, and the places that fit them best are the step's candidates.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.estimators.direct_path import measures
from doa_tracking.estimators.direct_path.onsets import FLOOR
from doa_tracking.estimators.direct_path.params import Params
from doa_tracking.estimators.direct_path.places import Place, PlaceSearch
from doa_tracking.estimators.leakage import ECHO_BAND_HZ
from doa_tracking.estimators.stft import TINY, NoiseFloor, decibels, power
from doa_tracking.kernels.spectra import peak_hold
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame

_HOP_S = 0.002
_HOLD_S = 0.03
_JUMP = 0.7
_STEADY_WEIGHT = 0.04  # of sound with no onset, so that a machine is found between words
_MEMORY = 0.8  # of the correlations, per step
_LAG_HZ = 32000
_MIN_PEAKS = 2.6  # the pairs' highest correlations, in sigmas of chance, that are worth a search
_MAX_PLACES = 2
_PEAK_LAGS = np.arange(-4, 5)
_PAST_STEPS, _FIRST_AGE = 20, 3
_SAME_LAGS, _DRIFT_LAGS = 2.0, 2.0  # how far a source's delays stray: at once, and per step as it walks
_MIN_STRENGTH = 0.08
_MIN_SIGMA, _MAX_SIGMA = 0.03, 1.0
_MIN_ERROR_M = 0.04
_MAX_RANGE_SIGMA = 0.1  # as a share of the range, outside the microphones
ODDS = (-3.55, 0.12, -0.38, 1.99, 0.74, -0.42, 0.08, -0.4, 0.71, -1.5, 3.96, 1.31, -0.49)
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
        self._cross: NDArray | float = 0.0
        self._energies = np.zeros(count)
        self._input = np.zeros((count, self._hop), np.float32)
        self._floor = NoiseFloor()
        self._held: NDArray | None = None
        self._past: deque[list[Place]] = deque(maxlen=_PAST_STEPS)
        self._flat = self._microphones.ambiguity is Ambiguity.MIRROR
        self._steps = self._taken = 0
        self.judge: Callable[[float, Place, NDArray], float] = lambda _t, _place, cues: _chance(cues)
        """From a step's time, its place and the cues to a strength. The fit replaces it."""

    def process(
        self, samples: NDArray, params: Params, echo: Callable[[int], NDArray | None]
    ) -> list[DoaFrame]:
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

    def _frame(self, spectra: NDArray, echo: NDArray | None, steady: bool) -> DoaFrame:
        """`spectra` is (windows, channels, bins)."""
        t, microphones = self._steps * STEP_S, self._microphones
        each = power(spectra[..., self._bins]) / np.float32(self._hop**2)
        mean = each.mean(0)
        floor = self._floor.update(mean.reshape(1, -1)).reshape(mean.shape)
        leakage = 0 * mean if echo is None else echo[0].take(self._echo_bands, mode="clip") * mean
        self._emphasise(spectra, each + TINY, floor, leakage, steady)
        judged = [(self.judge(t, place, cues), place) for place, cues in self._locate()]
        judged.sort(key=lambda pair: -pair[0])
        rows = [(*p.direction, w, *self._errors(p)) for w, p in judged if w >= _MIN_STRENGTH]
        found = np.array(rows, np.float32).reshape(-1, 7)
        found = found[(found[:, 6] > 0) == (found[:1, 6] > 0)]  # a frame has ranges for all or for none

        usable = len(self._echo_bands) // measures.BAND_BINS * measures.BAND_BINS
        snr = (mean / (floor + leakage / 4)).mean(0)[None, :usable]
        activity = float(found[:, 3].max(initial=measures.activity(measures.excess(snr / FLOOR))[0]))
        level, noise = decibels(np.array([mean, np.minimum(floor, mean)]).mean(1).sum(1)).tolist()
        diffuseness = 1 - float(np.clip(judged[0][1].heights.mean(), 0, 1)) if judged else 1.0
        candidates = found[:, :3], found[:, 3], found[:, 4:6], microphones.ambiguity, microphones.axis
        ranges = found[found[:, 6] > 0, 6]
        return DoaFrame(t, STEP_S, *candidates, diffuseness, activity, level, noise, ranges=ranges)

    def _emphasise(
        self, spectra: NDArray, each: NDArray, floor: NDArray, leakage: NDArray, steady: bool
    ) -> None:
        """Append the step's onsets, at one level, to those before."""
        level = np.log(each).reshape(len(each), -1)
        holds = peak_hold(level.max(0) if self._held is None else self._held, level, _HOP_S / _HOLD_S)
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

    def _locate(self) -> Iterator[tuple[Place, NDArray]]:
        """The best places and their cues. Each one's peaks are taken out before the next is sought."""
        correlations, fresh = self._correlate()
        chance = np.abs(correlations).mean(1) * 1.25 + 1e-6
        tops = correlations.max(1) + 1e-9
        found: list[Place] = []
        while len(found) < _MAX_PLACES and (correlations.max(1) / chance).mean() > _MIN_PEAKS:
            place = self._search.best(correlations)
            found.append(place)
            heights, rows = np.maximum(place.heights, 1e-3), np.arange(len(chance))
            scores = np.maximum(heights / chance, 0.1)
            off_plane = abs(place.distance * place.direction @ self._microphones.axis) * self._flat
            logs = [
                *(scores.mean(), scores.min(), heights.mean(), len(scores), place.misfit + 0.003),
                *(heights.mean() / max(found[0].heights.mean(), 1e-3), 1 + off_plane),
                *np.add(self._support(place), (0.02, 0.1)),
            ]
            shares = (heights / tops).mean(), fresh[rows, place.lags].mean(), len(found) > 1
            yield place, np.array([*np.log(logs), *shares])
            if scores.mean() < _MIN_PEAKS:
                break
            near = (place.lags[:, None] + _PEAK_LAGS).clip(0, correlations.shape[1] - 1)
            correlations[rows[:, None], near] = 0
        self._past.append(found)

    def _correlate(self) -> tuple[NDArray, NDArray]:
        """(pairs, lags): the normalised correlations of the last few steps, and of this one alone."""
        spectra = fft.rfft(self._onsets, self._size)[:, : self._lags // 2]
        (first, second), reach = self._search.pairs, self._search.reach
        every = fft.irfft(spectra[first] * spectra[second].conj(), self._lags)
        fresh = np.hstack([every[:, -reach:], every[:, : reach + 1]]) * (self._lags / 2)
        energies = power(spectra).sum(1)
        self._cross = _MEMORY * self._cross + fresh
        self._energies = _MEMORY * self._energies + energies
        scales = (np.sqrt(each[first] * each[second])[:, None] + TINY for each in (self._energies, energies))
        return self._cross / next(scales), fresh / next(scales)

    def _support(self, place: Place) -> NDArray:
        """From the places of earlier steps: for this one, and for rivals that explain only some of its peaks.

        A ghost is mostly a talker's direct sound at some microphones and a reflection at the others.
        The latest steps are left out, as they rest on the same sound.
        """
        earlier = list(self._past)[: 1 - _FIRST_AGE][::-1]
        rows = [(age, each) for age, places in enumerate(earlier, _FIRST_AGE) for each in places]
        if not rows:
            return np.zeros(2)
        ages, heights = np.array([(age, max(each.heights.mean(), 0)) for age, each in rows]).T
        gaps = np.square(place.lags - np.array([each.lags for _, each in rows]))
        same = np.exp(-gaps.mean(1) / (_SAME_LAGS + _DRIFT_LAGS * ages) ** 2 / 2)
        shared = np.exp(-gaps / _SAME_LAGS**2 / 2).mean(1)
        return np.array([same, shared * (1 - same)]) @ heights

    def _errors(self, place: Place) -> tuple[float, float, float]:
        """The two sigmas, and the range or zero. With a range, they also cover the error along the ray."""
        around, towards, along = place.sigmas
        within = place.distance < self._microphones.aperture / 2
        ranged = len(self._microphones) > (2 if self._microphones.ambiguity is Ambiguity.CONE else 3)
        ranged &= within or along < _MAX_RANGE_SIGMA
        least = max(_MIN_SIGMA, _MIN_ERROR_M / place.distance, along / 2 if ranged else 0.0)
        around, towards = np.clip([around, towards], min(least, _MAX_SIGMA), _MAX_SIGMA)
        return around, towards, place.distance if ranged else 0.0


def _chance(cues: NDArray) -> float:
    return float(0.5 + 0.5 * np.tanh((ODDS[0] + cues @ ODDS[1:]) / 2))
