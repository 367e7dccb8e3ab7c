"""How far to trust an onset's vote: a small network, from its cues to a strength and sigmas.

`python -m benchmarks.fit_reliability` fits it, by maximum likelihood, in simulated rooms.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

WEIGHTS = Path(__file__).with_name("reliability.json")
SIGMA_RANGE = (0.03, 0.6)
_VAGUE = 0.4


@dataclass(frozen=True, eq=False)
class Reliability:
    layers: tuple[NDArray, ...]
    """Each (inputs + 1, outputs), with the bias in the last row. The last has three outputs."""

    def judge(self, cues: NDArray) -> tuple[NDArray, NDArray]:
        """Each vote's strength, and its sigmas around and towards the axis."""
        return strengths_and_sigmas(self.outputs(cues))

    def outputs(self, cues: NDArray) -> NDArray:
        for index, (weights, bias) in enumerate(self._parts):
            cues = (np.tanh(cues) if index else cues).dot(weights)
            cues += bias
        return cues

    @cached_property
    def _parts(self) -> list[tuple[NDArray, NDArray]]:
        return [(layer[:-1], layer[-1]) for layer in self.layers]


def strengths_and_sigmas(outputs: NDArray) -> tuple[NDArray, NDArray]:
    squashed = 0.5 + 0.5 * np.tanh(outputs)
    low, high = SIGMA_RANGE
    return squashed[:, 0], low * (high / low) ** squashed[:, 1:]


def unless_vague(strengths: NDArray, sigmas: NDArray) -> NDArray:
    """A vague vote is weakened, since its error is the room's and recurs in the next one.

    `sigmas` are those of the best resolved angle.
    """
    return strengths / (1 + (sigmas / _VAGUE) ** 4)


@cache
def fitted() -> Reliability:
    layers = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return Reliability(tuple(np.array(layer, np.float32) for layer in layers))
