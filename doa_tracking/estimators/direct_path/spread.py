"""Places from microphones that are too far apart to hear one plane wave in one short window.

Each channel is reduced to its own onsets, with the phase transform, so that the direct sound outweighs its
reflections. The pairs are then correlated, and the places that fit them best are the step's candidates.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.estimators.direct_path import measures
from doa_tracking.estimators.direct_path.onsets import FLOOR, HOLD_S, JUMP, MAP_MEMORY
from doa_tracking.estimators.direct_path.params import Params
from doa_tracking.estimators.direct_path.places import Place, PlaceSearch
from doa_tracking.estimators.direct_path.reliability import (
    MIN_STRENGTH,
    FittedJudge,
    Judge,
    Proposals,
    array_cues,
)
from doa_tracking.estimators.leakage import ECHO_BAND_HZ
from doa_tracking.estimators.stft import TINY, NoiseFloor, decibels, power
from doa_tracking.kernels.spectra import peak_hold
from doa_tracking.plugins import ArraySetup
from doa_tracking.types import STEP_S, DoaFrame, changed

_HOP_S = 0.002
_STEADY_WEIGHT = 0.04  # of sound with no onset, so that a machine is found between words
_KEPT = 0.7  # of the correlations that are searched, per step
_LAG_HZ = 32000
_MIN_PEAKS = 2.6  # the pairs' highest correlations, in sigmas of chance, that are worth a search
_MAX_PLACES = 2
_CLEAR_PEAK = 4.0  # in those sigmas. The past only chooses among such peaks, or it would outlast its sound
_PEAK_LAGS = np.arange(-4, 5)
_JUDGED_PAIR_M = 1.0
_MIN_SIGMA = 0.03
_MAX_RANGE_SIGMA = 0.2  # as a share of the range, for a vote to carry it


class Spread:
    def __init__(self, params: Params, setup: ArraySetup) -> None:
        self._microphones, self._rate = setup.microphones, setup.sample_rate
        count = len(self._microphones)
        self._hop = round(_HOP_S * self._rate)
        self._window = np.sin(np.pi * (np.arange(2 * self._hop) + 0.5) / (2 * self._hop)).astype(np.float32)
        frequencies = fft.rfftfreq(2 * self._hop, 1 / self._rate)
        top = min(params.max_hz, self._rate / 2)
        self._bins = slice(*np.searchsorted(frequencies, (params.min_hz, top)))
        self._echo_bands = (frequencies[self._bins] / ECHO_BAND_HZ).astype(int)
        if len(self._echo_bands) < measures.BAND_BINS:
            raise params.no_band(self._rate, top)
        crossing = self._microphones.aperture / setup.speed_of_sound
        self._onsets = np.zeros((count, round((STEP_S + crossing) * self._rate) + self._hop), np.float32)
        self._size = fft.next_fast_len(self._onsets.shape[1] + round(crossing * self._rate), real=True)
        self._lags = fft.next_fast_len(round(self._size * max(_LAG_HZ, 4 * top) / self._rate), real=True)
        self._search = PlaceSearch(
            self._microphones, setup.speed_of_sound * self._size / self._rate / self._lags
        )
        self._cross: NDArray = np.zeros((3, 1, 1), np.float32)
        self._energies = np.zeros((3, count), np.float32)
        self._input = np.zeros((count, self._hop), np.float32)
        self._floor = NoiseFloor()
        self._held: NDArray | None = None
        self._steps = self._taken = 0
        # The wider a pair, the less its delay says of a direction. That is for its sigma to tell, since the
        # delay is no less right. So it is judged as if it were narrower.
        self._narrowing = min(_JUDGED_PAIR_M / self._microphones.aperture, 1) if count == 2 else 1.0
        self._array_cues = array_cues(replace(setup, microphones=self._microphones.scaled(self._narrowing)))
        self.judge: Judge = FittedJudge(setup)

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
            frames.append(self._frame(spectra, echo(1), params))
        return frames

    def _frame(self, spectra: NDArray, echo: NDArray | None, params: Params) -> DoaFrame:
        """`spectra` is (windows, channels, bins)."""
        t, microphones = self._steps * STEP_S, self._microphones
        each = power(spectra[..., self._bins]) / np.float32(self._hop**2)
        mean = each.mean(0)
        floor = self._floor.update(mean.reshape(1, -1)).reshape(mean.shape)
        leakage = 0 * mean if echo is None else echo[0].take(self._echo_bands, mode="clip") * mean
        self._emphasise(spectra, each + TINY, floor, leakage, params.steady)
        usable = len(self._echo_bands) // measures.BAND_BINS * measures.BAND_BINS
        over = (mean / (floor + leakage / 4)).mean(0)[None, :usable]
        excess = measures.excess(over, np.full_like(over, FLOOR))
        level, noise = decibels(np.array([mean, np.minimum(floor, mean)]).mean(1).sum(1)).tolist()
        activity = measures.activity(float(excess[0]))
        frame = DoaFrame(t, STEP_S, ambiguity=microphones.ambiguity, axis=microphones.axis)
        frame = changed(frame, activity=activity, level_db=level, noise_db=noise)
        if not (found := list(self._locate())):
            return frame
        places = [place for place, *_ in found]
        directions = np.array([place.direction for place in places], np.float32)
        cues = np.array([[*own, *excess, *self._array_cues] for _, own, _ in found], np.float32)
        errors = np.array([_errors(place) for place in places], np.float32)
        votes = self.judge(
            Proposals("place", np.full(len(found), self._steps - 1), directions, cues, errors[:, :2])
        )
        strengths = votes.strengths * np.array([now for *_, now in found], np.float32)
        order = np.argsort(-strengths)[: params.candidates]
        order = order[strengths[order] >= MIN_STRENGTH]
        # The network judges the direction only, and the sigmas must also cover the range.
        sigmas = np.maximum(votes.sigmas, errors[:, 3:])
        return changed(
            frame,
            directions=directions[order],
            strengths=strengths[order],
            sigmas=sigmas[order],
            ranges=errors[order, 2] if errors[order, 2].any() else frame.ranges,
            diffuseness=1 - float(np.clip(places[0].heights.mean(), 0, 1)),
            activity=float(strengths.max(initial=activity)),
        )

    def _emphasise(
        self, spectra: NDArray, each: NDArray, floor: NDArray, leakage: NDArray, steady: bool
    ) -> None:
        """Append the step's onsets, at one level, to those before."""
        level = np.log(each).reshape(len(each), -1)
        holds = peak_hold(level.max(0) if self._held is None else self._held, level, _HOP_S / HOLD_S)
        self._held = holds[-1]
        before = np.exp(holds[:-1]).reshape(each.shape) + 2 * floor + leakage
        weights = (np.maximum(1 - JUMP * before / each, 0) ** 2 + steady * _STEADY_WEIGHT) * (each > leakage)
        kept = np.zeros_like(spectra)
        kept[..., self._bins] = spectra[..., self._bins] * (weights / np.sqrt(each) / self._hop)
        pieces = (fft.irfft(kept) * self._window).swapaxes(0, 1)
        first, second = (half.reshape(len(half), -1) for half in np.split(pieces, 2, axis=2))
        first[:, : self._hop] += self._onsets[:, -self._hop :]
        first[:, self._hop :] += second[:, : -self._hop]
        joined = np.hstack([self._onsets[:, : -self._hop], first, second[:, -self._hop :]])
        self._onsets = joined[:, -self._onsets.shape[1] :]

    def _locate(self) -> Iterator[tuple[Place, list[float], float]]:
        """The best places, their cues, and how far each is heard in this very step, from 0 to 1.

        Each one's peaks are taken out before the next is sought.
        """
        every = self._correlate()
        chance, tops = np.abs(every).mean(2) * math.sqrt(np.pi / 2) + 1e-6, every.max(2) + 1e-9
        (searched, past), rows = every[1:].copy(), np.arange(every.shape[1])
        fresh = np.log(self._energies[0].sum() / (self._energies[1:].sum(1) + TINY) + 1e-3)
        past *= searched > _CLEAR_PEAK * chance[1, :, None]
        for rank in range(_MAX_PLACES):
            if (searched.max(1) / chance[1]).mean() < _MIN_PEAKS:
                return
            place = self._search.best(searched, past)
            near = (place.lags[:, None] + _PEAK_LAGS).clip(0, searched.shape[1] - 1)
            heights = np.maximum(every[:, rows[:, None], near[:, 3:-3]].max(2), 0)
            scores = heights / chance + 0.1
            sigmas = place.sigmas * (1, self._narrowing**2, 1)
            logs = [*scores.mean(1), *scores.min(1), *(heights.mean(1) + 1e-3), *sigmas]
            logs += [place.misfit + 0.1, place.distance / self._microphones.aperture / self._narrowing]
            along = abs(place.direction @ self._microphones.axis)
            yield (
                place,
                [*np.log(logs), *(heights / tops).mean(1), *fresh, along, along * place.distance, rank],
                min(scores[0].mean() / _MIN_PEAKS, 1) ** 2,
            )
            if scores[1].mean() < _MIN_PEAKS:
                return
            searched[rows[:, None], near] = past[rows[:, None], near] = 0

    def _correlate(self) -> NDArray:
        """(3, pairs, lags): the normalised correlations of this step, of the last few, and of the last
        second.

        A place is fitted in the second. The others say whether it sounds now, and whether it did before.
        """
        spectra = fft.rfft(self._onsets, self._size)[:, : self._lags // 2]
        (first, second), reach = self._search.pairs, self._search.reach
        every = fft.irfft(spectra[first] * spectra[second].conj(), self._lags)
        fresh = np.hstack([every[:, -reach:], every[:, : reach + 1]]) * (self._lags / 2)
        kept = np.array([0, _KEPT, MAP_MEMORY], np.float32)
        self._cross = kept[:, None, None] * self._cross + fresh
        self._energies = kept[:, None] * self._energies + power(spectra).sum(1)
        return self._cross / (np.sqrt(self._energies[:, first] * self._energies[:, second])[..., None] + TINY)


def _errors(place: Place) -> tuple[float, ...]:
    """The two usual sigmas; the range, or zero; and the least sigma that covers the error of that range."""
    around, towards, along = place.sigmas
    ranged = along < _MAX_RANGE_SIGMA or place.among
    sigmas = np.clip([around, towards], _MIN_SIGMA, 1)
    return *sigmas, ranged * place.distance, ranged * min(along / 2, 1)
