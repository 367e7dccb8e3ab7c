"""How far to trust a vote: a small network per kind of vote, from its cues to a strength and sigmas.

`python -m benchmarks.fit_reliability` fits them, by maximum likelihood, in simulated rooms.
"""

from __future__ import annotations

import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.plugins import ArraySetup
from doa_tracking.types import Ambiguity

WEIGHTS = Path(__file__).with_name("reliability.json")
MIN_STRENGTH = 0.15
"""The weakest vote that is sent."""

# The network scales a vote's usual sigmas by up to this factor, either way. With no limit, a vote that says
# nothing could pass for a strong and very vague one.
_MAX_FACTOR = 3.5
_AROUND, _TOWARDS = 0.06, 0.11  # radians: usual sigmas, around the array's axis and towards it
_COSINE = 0.045  # the usual sigma of a line's cosine
# The overall scale, from measured rooms, where onsets are less sure than in simulation: the factors on their
# log-odds and on their sigmas, and how much more clutter a line hears within this cosine of its broadside.
_REAL_LOG_ODDS, _REAL_SIGMAS = 0.6, 1.2
_BROADSIDE_CLUTTER, _BROADSIDE = 4.0, 0.2


class Proposals(NamedTuple):
    """Votes that have not been judged yet."""

    kind: str
    steps: NDArray
    """Which step each belongs to, counted from the estimator's first."""
    directions: NDArray
    cues: NDArray
    """(votes, cues). None of them depends on the input's gain."""
    sigmas: NDArray
    """(votes, 2): the usual ones."""


class Votes(NamedTuple):
    steps: NDArray
    directions: NDArray
    strengths: NDArray
    sigmas: NDArray


Judge = Callable[[Proposals], Votes]


@dataclass(frozen=True, eq=False)
class Network:
    limits: NDArray
    """(2, cues): the span that it was fitted on. Beyond that it would only guess."""
    layers: tuple[tuple[NDArray, NDArray], ...]
    """Weights and biases. The last layer gives the strength and the two sigmas; its fourth output only serves
    the fit."""

    def outputs(self, cues: NDArray) -> NDArray:
        """From -1 to 1."""
        values = np.minimum(np.maximum(cues, self.limits[0]), self.limits[1])
        for weights, biases in self.layers:
            values = np.tanh(values.dot(weights) + biases)
        return values


@cache
def networks() -> dict[str, Network]:
    stored = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return {
        kind: Network(
            np.array(limits, "f"), tuple((np.array(m[:-1], "f"), np.array(m[-1], "f")) for m in layers)
        )
        for kind, (limits, *layers) in stored.items()
    }


def strengths_and_sigmas(outputs: NDArray, usual: NDArray) -> tuple[NDArray, NDArray]:
    return 0.5 + 0.5 * outputs[:, 0], usual * _MAX_FACTOR ** outputs[:, 1:3]


def usual_sigmas(cosines: NDArray, ambiguity: Ambiguity) -> NDArray:
    """For directions with these cosines to the axis. A line's angle is vaguest at its ends."""
    sigmas = np.empty((len(cosines), 2), np.float32)
    sigmas[:] = _AROUND, _TOWARDS
    if ambiguity is Ambiguity.CONE:
        sigmas[:, 1] = _COSINE / np.sqrt(1 + 2 * _COSINE - cosines * cosines)
    return sigmas


def array_cues(setup: ArraySetup) -> list[float]:
    microphones = setup.microphones
    shape = [microphones.ambiguity is Ambiguity.MIRROR, microphones.ambiguity is Ambiguity.CONE]
    kind = [microphones.patterns[:, 1:].any(), microphones.body is not None, len(microphones) == 2]
    crossing = (microphones.aperture + 0.02) / setup.speed_of_sound
    return [
        *(float(bool(each)) for each in (*shape, *kind)),
        float(bool(setup.masks)),
        math.log(len(microphones)),
        math.log(crossing),
    ]


class FittedJudge:
    def __init__(self, setup: ArraySetup) -> None:
        self._line = setup.microphones.axis if setup.microphones.ambiguity is Ambiguity.CONE else None

    def __call__(self, votes: Proposals) -> Votes:
        strengths, sigmas = strengths_and_sigmas(networks()[votes.kind].outputs(votes.cues), votes.sigmas)
        if votes.kind == "onset":
            right, wrong = strengths**_REAL_LOG_ODDS, (1 - strengths) ** _REAL_LOG_ODDS
            if self._line is not None:
                wrong *= 1 + _BROADSIDE_CLUTTER * np.exp(
                    -np.square(votes.directions @ self._line / _BROADSIDE)
                )
            strengths, sigmas = right / (right + wrong), sigmas * _REAL_SIGMAS
        return Votes(votes.steps, votes.directions, strengths, sigmas)
