"""How far to trust an onset's vote: a network of one small layer, from its cues to a strength and sigmas.

`python -m benchmarks.fit_reliability` fits it, by maximum likelihood, in random simulated rooms.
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


@dataclass(frozen=True, eq=False)
class Reliability:
    hidden: Array
    """(cues + 1, units); the last row is the bias."""
    output: Array
    """(units + 1, 3)."""

    def judge(self, cues: Array) -> tuple[Array, Array]:
        """Each vote's strength, and its sigmas around and towards the axis."""
        units = np.tanh(cues @ self.hidden[:-1] + self.hidden[-1])
        return strengths_and_sigmas(units @ self.output[:-1] + self.output[-1])


def strengths_and_sigmas(outputs: Array) -> tuple[Array, Array]:
    squashed = 0.5 + 0.5 * np.tanh(outputs)
    low, high = SIGMA_RANGE
    return squashed[:, 0], low * (high / low) ** squashed[:, 1:]


@cache
def fitted() -> Reliability:
    weights = json.loads(WEIGHTS.read_text(encoding="utf-8"))
    return Reliability(np.array(weights["hidden"], np.float32), np.array(weights["output"], np.float32))
