"""Runs of zeros on all channels at once, which a driver writes in place of samples that it has lost.

Their edges are clicks that reach every microphone together, as from a source on the array's axis. So a run is
filled with the sound just before it, which keeps that sound's direction, and the joins are faded.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.frontend.stats import FrontEndStats

MIN_RUN_S = 0.0005
MAX_RUN_S = 0.25
"""A longer run is silence, as from a mute switch, and no gap."""

_LOOP_S, _FADE_S, _DECAY_S = 0.012, 0.003, 0.03
_MIN_VALUES = 8  # distinct ones just before a run; with fewer, the sound is merely below the last bit


class Dropouts:
    def __init__(self, sample_rate: int, stats: FrontEndStats) -> None:
        self._rate, self._stats = sample_rate, stats
        self._min_run = max(round(MIN_RUN_S * sample_rate), 4)
        self._period, self._fade = round(_LOOP_S * sample_rate), round(_FADE_S * sample_rate)
        self._before: NDArray | None = None  # the previous cell
        self._loop: NDArray | None = None  # while a run lasts, what fills it
        self._filled = self._resumed = 0
        self._in_run = False  # at the end of the previous cell

    def fill(self, cells: NDArray) -> NDArray:
        """Cells shaped (microphones and playback, cells, samples), as a mended copy if they need it."""
        # The sample at the end shows a run that has only just begun.
        probes = cells[:-1, :, :: -self._min_run].any(0)
        if self._loop is None and probes.all():
            self._before, self._in_run = cells[:-1, -1], False
            return cells
        cells = cells.copy()
        for index in range(cells.shape[1]):
            self._fill_cell(cells[:-1, index])
            self._before = cells[:-1, index]
        return cells

    def _fill_cell(self, cell: NDArray) -> None:
        size, done = cell.shape[1], 0
        edges = np.flatnonzero(np.diff(~cell.any(0), prepend=False, append=False)).reshape(-1, 2).tolist()
        for start, end in edges:
            goes_on = start == 0 and self._in_run
            if goes_on or end - start >= self._min_run or end == size:
                self._resume(cell[:, done:start])
                if not goes_on:
                    self._begin(cell, start)
                if self._loop is not None:
                    cell[:, start:end] = self._filler(self._filled, end - start)
                    self._filled += end - start
                    self._loop = self._loop if self._filled <= MAX_RUN_S * self._rate else None
                done = end
        self._resume(cell[:, done:])
        self._in_run = done == size

    def _begin(self, cell: NDArray, start: int) -> None:
        self._loop, self._filled, self._resumed = None, 0, 0
        past = cell[:, :start] if self._before is None else np.hstack([self._before, cell[:, :start]])
        past = np.nan_to_num(past[:, -self._period - self._fade :], posinf=0, neginf=0)
        if past.shape[1] < self._period + self._fade or len(np.unique(past[:, -self._fade :])) < _MIN_VALUES:
            return
        # The loop fades into what came before its start, and so joins itself. The cell does the same.
        lead_in, self._loop = past[:, : self._fade], past[:, self._fade :].copy()
        self._loop[:, -self._fade :] = _crossfade(self._loop[:, -self._fade :], lead_in)
        if count := min(start, self._fade):
            cell[:, start - count : start] = _crossfade(past[:, -count:], lead_in[:, -count:])

    def _resume(self, sound: NDArray) -> None:
        """Fade from the filler to the sound that follows a run."""
        if self._loop is None or not sound.shape[1]:
            return
        if not self._resumed:
            if self._filled < self._min_run:
                self._loop = None
                return
            self._stats.dropouts += 1
            self._stats.lost_s += self._filled / self._rate
        count = min(self._fade - self._resumed, sound.shape[1])
        share = _rise(self._fade)[self._resumed :][:count]
        sound[:, :count] = share * sound[:, :count] + (1 - share) * self._filler(
            self._filled + self._resumed, count
        )
        self._resumed += count
        if self._resumed == self._fade:
            self._loop = None

    def _filler(self, first: int, count: int) -> NDArray:
        assert self._loop is not None
        steps = np.arange(first, first + count)
        return self._loop[:, steps % self._period] * np.exp(-steps / (_DECAY_S * self._rate))


def _rise(count: int) -> NDArray:
    return np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2


def _crossfade(first: NDArray, second: NDArray) -> NDArray:
    share = _rise(first.shape[1])
    return (1 - share) * first + share * second
