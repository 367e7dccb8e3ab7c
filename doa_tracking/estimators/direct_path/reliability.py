"""How far to trust an onset's vote: two small networks, from its cues to a strength and sigmas.

The first judges a vote alone. The second also knows how well it agrees with other votes, as the first
judged those. `python -m benchmarks.fit_reliability` fits both, by maximum likelihood, in simulated rooms.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from doa_tracking.geometry import Array

WEIGHTS = Path(__file__).with_name("reliability.json")
SIGMA_RANGE = (0.03, 0.6)
_VAGUE = 0.4


@dataclass(frozen=True, eq=False)
class Reliability:
    layers: tuple[Array, ...]
    """Each (inputs + 1, outputs), with the bias in the last row. The last has three outputs."""

    def judge(self, cues: Array) -> tuple[Array, Array]:
        """Each vote's strength, and its sigmas around and towards the axis."""
        return strengths_and_sigmas(self.outputs(cues))

    def outputs(self, cues: Array) -> Array:
        for layer in self.layers[:-1]:
            cues = np.tanh(cues @ layer[:-1] + layer[-1])
        return cues @ self.layers[-1][:-1] + self.layers[-1][-1]


def strengths_and_sigmas(outputs: Array) -> tuple[Array, Array]:
    squashed = 0.5 + 0.5 * np.tanh(outputs)
    low, high = SIGMA_RANGE
    return squashed[:, 0], low * (high / low) ** squashed[:, 1:]


def combined(alone: Array, in_context: Array, sigmas: Array) -> Array:
    """The strength to report, given the sigmas of the best resolved angle.

    Context has only half a say, and none on the sigmas: a tracker weighs agreement too, and would count it
    twice. A vague vote is weakened, since its error is the room's and recurs in the next one.
    """
    return np.sqrt(alone * in_context) / (1 + (sigmas / _VAGUE) ** 4)


@cache
def fitted(name: str) -> Reliability:
    """The network "alone" or "in_context"."""
    layers = json.loads(WEIGHTS.read_text(encoding="utf-8"))[name]
    return Reliability(tuple(np.array(layer, np.float32) for layer in layers))
