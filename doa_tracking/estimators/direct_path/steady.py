"""Votes for sounds that have no onsets, such as machines and tones.

They are part of the noise floor, so their level cannot give them away. Their coherence between channels does.
The covariances of steady bins are accumulated, and plane waves are taken out of them one after another, as in
Mallat and Zhang, "Matching pursuits with time-frequency dictionaries".
"""

from __future__ import annotations

import statistics
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.direct_path.adaptation import Stretch
from doa_tracking.estimators.direct_path.reliability import Judge, Proposals, Votes, array_cues, usual_sigmas
from doa_tracking.estimators.direct_path.search import Search
from doa_tracking.plugins import ArraySetup

_KEPT = 0.85  # of the accumulated covariances, per step
_CLEAR = 1.0  # the squared directed part, summed over the bins, of a sound that halves that
_MAX_SOURCES = 3
_MIN_DIRECTED = 0.04  # the squared directed part, summed over the bins, that a wave must explain
# A steady vote's error recurs in every step, so a doubtful one would add up to a sure and wrong track.
_MIN_STRENGTH = 0.7
_REST_STEPS = 5  # a quiet room is steady too: after a search that gave no vote, the next waits so long


def _dots(first: NDArray, second: NDArray) -> NDArray:
    return np.einsum("fk,fk->f", first, second)


class Steady:
    def __init__(self, setup: ArraySetup, frequencies: NDArray) -> None:
        self._microphones, self._array_cues = setup.microphones, array_cues(setup)
        crossing = (setup.microphones.aperture + 0.02) / setup.speed_of_sound
        self._octaves = np.log(frequencies * crossing).astype(np.float32)
        self._sums = np.zeros(len(frequencies) * len(setup.microphones) ** 2, np.float32)
        self._due, self._clarity = 0, 0.0

    def votes(self, search: Search, stretch: Stretch, first: int, judge: Judge) -> Iterator[Votes]:
        """`first` is the number of the stretch's first step."""
        steady = stretch.steady
        rows = (stretch.shapes.swapaxes(0, 1) * steady[..., None]).reshape(len(steady), -1)
        for step, row in enumerate(rows):
            # A clear sound needs no long memory, which would make a moving one lag.
            self._sums += (1 - _KEPT / (1 + self._clarity / _CLEAR)) * (row - self._sums)
            self._clarity = 0.0
            if first + step < self._due or not np.count_nonzero(steady[step]):
                continue
            self._due = first + step + _REST_STEPS
            if found := list(self._pursue(search, self._sums.reshape(steady.shape[1], -1), stretch, step)):
                directions, cues = (np.array(column, np.float32) for column in zip(*found, strict=True))
                sigmas = usual_sigmas(directions @ self._microphones.axis, self._microphones.ambiguity)
                votes = judge(
                    Proposals("steady", np.full(len(found), first + step), directions, cues, sigmas)
                )
                if np.count_nonzero(sure := votes.strengths >= _MIN_STRENGTH):
                    self._due = 0
                    yield Votes(*(column[sure] for column in votes))

    def _pursue(
        self, search: Search, sums: NDArray, stretch: Stretch, step: int
    ) -> Iterator[tuple[NDArray, list[float]]]:
        """Each wave's direction and cues. Only the bins that are steady now count, so none is stale."""
        steady, traces = stretch.steady[step], sums[:, :: len(self._microphones) + 1].sum(1)
        left = sums * (steady / (traces + (1 - _KEPT) * 1e-3))[:, None]
        purity, directed = _dots(left, left), search.directed(left)
        first: tuple[NDArray, float] | None = None
        for rank in range(_MAX_SOURCES):
            # Weighting a bin by its directed part lets a narrow sound stand out among the empty ones.
            squares = _dots(directed, directed) * traces
            if (whole := squares.sum()) < _MIN_DIRECTED:
                return
            weights = squares / whole
            scores = search.broadband((left * weights[:, None])[:, None])
            peaks = search.peaks(scores)
            (direction,), (cell,) = peaks.directions, peaks.cells
            wave = search.wave(cell)
            own = search.directed(wave)
            overlaps = _dots(directed, own)
            amounts = np.minimum(np.maximum(overlaps / (_dots(own, own) + 1e-3), 0), 1)
            explained = amounts * overlaps * traces
            if (total := float(explained.sum())) < _MIN_DIRECTED:
                return
            self._clarity = max(self._clarity, total)
            first, shares = first or (direction, total), explained / total
            levels = np.log(stretch.power[step])
            octave = shares @ self._octaves
            misfits = np.maximum(1 - _dots(left, wave) / np.sqrt(purity + 1e-9), 0.003)
            far = search.grid @ direction < search.lobes[int(explained.argmax())]
            per_bin = [
                *(amounts, purity, traces, np.log(misfits), _dots(stretch.shapes[:, step], wave)),
                *(
                    np.abs(self._octaves - octave),
                    levels - statistics.median(levels.tolist()),
                    np.log(stretch.sound.step_power[step]),
                ),
            ]
            logs = [
                total,
                total / first[1],
                shares @ shares,
                *peaks.sharpness[0],
                max(1 - peaks.fit[0], 0.003),
            ]
            yield (
                direction,
                [
                    *(np.array(per_bin) @ shares),
                    *np.log(logs),
                    *(rank, octave, direction @ first[0], abs(direction @ self._microphones.axis)),
                    *(
                        total / whole,
                        weights @ (overlaps > 0),
                        np.count_nonzero(steady) / len(steady),
                        stretch.diffuseness[step],
                    ),
                    *((scores[0] * far).max() - peaks.fit[0], scores.sum() / scores.size - peaks.fit[0]),
                    *self._array_cues,
                ],
            )
            left, directed = left - amounts[:, None] * wave, directed - amounts[:, None] * own
