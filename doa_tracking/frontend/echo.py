"""Taking what the robot plays out of its microphones, and saying where some of it is left."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.estimators.leakage import ECHO_BAND_HZ, Leakage
from doa_tracking.estimators.stft import TINY, power
from doa_tracking.frontend.echo_path import PARTITIONS, DelayFinder, EchoFilter
from doa_tracking.plugins import Estimator
from doa_tracking.types import STEP_S, DoaFrame

MAX_LATENCY_S = 0.8
_TAIL_STEPS = 32
_AUDIBLE, _ABOVE_FLOOR, _FLOOR_RISE = 1e-6, 30.0, 1.02  # -60 dBFS, or well over the channel's own hiss
_AHEAD_S, _MAX_AHEAD_S = 0.005, 0.035  # how far before the direct sound the filter starts
_SAME_S = 0.001
_DELAY_EVERY = 4  # steps, once it is known
_MAX_WORSENING = 2.0  # a filter that adds more is wrong; a little may be chance, while someone else talks
_FIRST_DOUBT, _SETTLING_STEPS = 1000.0, 7.0
_LEVEL_STEPS = 40
_SPEECH_BANDS = slice(1, 16)
_MIN_CLEAR = 0.6  # of those bands, for an estimator that cannot leave the others out


def process_beside_echo(estimator: Estimator, samples: NDArray, shares: NDArray | None) -> list[DoaFrame]:
    """An estimator that is not told where echo is left loses the steps that have much of it."""
    if shares is None:
        return estimator.process(samples)
    if hasattr(estimator, "expect_echo"):
        estimator.expect_echo(shares)
        return estimator.process(samples)
    frames = []
    for cell, row in zip(np.array_split(samples, len(shares)), shares, strict=True):
        clear = np.mean(row[_SPEECH_BANDS] < 1) >= _MIN_CLEAR
        frames += [frame if clear else _emptied(frame) for frame in estimator.process(cell)]
    return frames


def _emptied(frame: DoaFrame) -> DoaFrame:
    fields = ("directions", "strengths", "sigmas", "frequencies", "ranges")
    nothing = {name: getattr(frame, name)[:0] for name in fields}
    return replace(frame, **nothing, harmonics=0 * frame.harmonics, activity=0.0)


class EchoCanceller:
    def __init__(self, microphones: int, sample_rate: int) -> None:
        self._block = math.ceil(STEP_S * sample_rate)
        self._size = fft.next_fast_len(2 * self._block, real=True)
        frequencies = fft.rfftfreq(self._size, 1 / sample_rate)
        self._edges = np.searchsorted(frequencies, np.arange(0, frequencies[-1] - 50, ECHO_BAND_HZ))
        self._microphones, self._rate = microphones, sample_rate
        self._latest = round(MAX_LATENCY_S * sample_rate)
        self._played = np.zeros(self._latest + self._size + (PARTITIONS - 1) * self._block, np.float32)
        self._finder = DelayFinder(self._latest + self._block, sample_rate)
        self._filter = EchoFilter(microphones, self._block, self._size)
        self._delay = self._finding = self._age = 0
        self._latency: int | None = None
        self._leakage = Leakage(len(self._edges))
        self._floor, self._idle, self._steps = 0.0, _TAIL_STEPS, 0
        self._powers = np.full(2, TINY)  # before and after

    @property
    def removed_db(self) -> float | None:
        """How much quieter the microphones became while the robot last played, if it ever has."""
        return float(10 * np.log10(self._powers[0] / self._powers[1])) if self._steps else None

    def cancel(self, cells: NDArray, played: NDArray, usable: NDArray) -> NDArray:
        """Clean (microphones, cells, samples) in place, given (cells, samples) of playback.

        Returns, per cell and band, the most that echo can account for, as a share of the remaining power.
        """
        shares = np.zeros((len(played), len(self._edges)), np.float32)
        if self._idle >= _TAIL_STEPS and not played.any():
            self._played[:], self._floor = 0.0, 0.0
            return shares
        for index, (cell, level) in enumerate(zip(played, played.var(1).tolist(), strict=True)):
            self._played = np.concatenate([self._played[len(cell) :], cell])
            self._floor = min(self._floor * _FLOOR_RISE, level) if self._floor else level
            playing = level > min(_AUDIBLE, _ABOVE_FLOOR * self._floor)
            self._idle = 0 if playing else self._idle + 1
            if self._idle < _TAIL_STEPS and usable[index].any():
                shares[index] = self._step(cells[:, index], usable[index])
        return shares

    def _step(self, cell: NDArray, usable: NDArray) -> NDArray:
        sounding = self._idle < PARTITIONS + self._delay / self._block
        if sounding and (self._latency is None or self._steps % _DELAY_EVERY == 0):
            self._align(cell[usable][0])
        delayed = self._played[: len(self._played) - self._delay]
        played = fft.rfft(sliding_window_view(delayed, self._size)[:: -self._block][:PARTITIONS]).T
        left = cell - self._filter.echo(played, cell.shape[1])
        before, after = (np.square(each[usable]).sum() for each in (cell, left))
        if sounding:
            self._steps += 1
            self._age += 1
            self._powers += (np.array([before, min(before, after)]) - self._powers) / _LEVEL_STEPS
            self._filter.adapt(played, left, usable)
        if after < _MAX_WORSENING * before:
            cell[:] = left
        shape = np.ones(PARTITIONS) if self._latency is None else self._filter.shape(usable)
        known = np.add.reduceat(power(played) @ shape, self._edges)
        tapered = cell[usable] * np.sqrt(np.hanning(cell.shape[1]), dtype=np.float32)
        heard = np.add.reduceat(power(fft.rfft(tapered, self._size)).mean(0), self._edges)
        # A young filter has not yet met every frequency, and lets a new one through whole.
        doubt = 1 + _FIRST_DOUBT * math.exp(-self._age / _SETTLING_STEPS)
        return doubt * self._leakage.bound(known, heard) / (heard + TINY)

    def _align(self, heard: NDArray) -> None:
        """Start anew when the latency has changed, as two findings in a row show."""
        latency = self._finder.delay(self._played[-self._latest - self._block :], heard)
        if latency is None:
            return
        same = _SAME_S * self._rate
        confirmed, self._finding = abs(latency - self._finding) <= same, latency
        if self._latency is not None and (abs(latency - self._latency) <= same or not confirmed):
            return
        if self._latency is not None or latency > _MAX_AHEAD_S * self._rate:
            self._delay = max(latency - round(_AHEAD_S * self._rate), 0)
            self._filter = EchoFilter(self._microphones, self._block, self._size)
            self._age = 0
        self._latency, self._leakage = latency, Leakage(len(self._edges))
