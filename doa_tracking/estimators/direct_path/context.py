"""How well a vote agrees with the others of its step and of the recent past.

A faint vote that points where clear ones did is probably right. One that strays while the rest agree is
probably an alias or a reflection.
"""

from __future__ import annotations

import numpy as np

from doa_tracking.geometry import Array, basis_about
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_PAST_STEPS, _KEPT = 32, 4
_RECENT_STEPS = 4.0
_BLUR = 0.05  # radians, for the error of the other vote
_MIN_MASS = 0.05


class Context:
    def __init__(self, microphones: Microphones) -> None:
        self._basis = basis_about(microphones.axis).T.astype(np.float32)
        self._ambiguity = microphones.ambiguity
        # Per step, its best votes: x, y, z, the length in the plane, and two weights.
        self._past = np.zeros((_PAST_STEPS, _KEPT, 6), np.float32)
        ages = np.repeat(np.arange(_PAST_STEPS, 0, -1), _KEPT)
        self._fading = np.column_stack([np.exp(-ages / _RECENT_STEPS), 1.05 - ages / _PAST_STEPS]).astype("f")

    def skip(self, count: int) -> None:
        """Steps with no vote."""
        self._past = np.concatenate([self._past, np.zeros((count, _KEPT, 6), np.float32)])[count:]

    def cues(self, count: int, steps: Array, directions: Array, strengths: Array, sigmas: Array) -> Array:
        """(votes, cues) for the votes of `count` steps, given how they were judged alone."""
        order = np.lexsort((sigmas[:, 1] / (strengths + 1e-6), steps))
        slots = np.empty_like(order)
        slots[order] = np.arange(len(order)) - np.searchsorted(steps[order], steps[order])
        x, y, z = (directions @ self._basis).T
        z = np.abs(z) if self._ambiguity is Ambiguity.MIRROR else z
        flat = np.hypot(x, y)
        around, towards = 0.5 / (sigmas.T**2 + _BLUR**2)
        votes = np.zeros((count, max(slots.max() + 1, _KEPT), 6), np.float32)
        votes[steps, slots] = np.array(
            [x, y, z, flat, strengths, strengths**4 * np.minimum(0.1 / sigmas[:, 1], 2)]
        ).T
        # With arcs as chords, the squared distance in sigmas is linear in the other vote's four terms.
        rows = np.zeros((*votes.shape[:2], 5), np.float32)
        rows[steps, slots] = np.array(
            [-around * x, -around * y, -towards * z, (around - towards) * flat, towards]
        ).T

        history = np.concatenate([self._past, votes[:, :_KEPT]])
        self._past = history[count:]
        past = history[np.arange(count)[:, None] + np.arange(_PAST_STEPS)].reshape(count, -1, 6)
        masses = (past[..., 4:, None] * self._fading[:, None]).reshape(count, -1, 4)
        own = votes[steps, slots, 4:]
        sums = [
            (_agreement(rows, votes) @ votes[..., 4:])[steps, slots] - own,
            votes[..., 4:].sum(1)[steps] - own,
            (_agreement(rows, past) @ masses)[steps, slots],
            masses.sum(1)[steps],
        ]
        return np.log(np.maximum(np.concatenate(sums, axis=1), 0) + _MIN_MASS)


def _agreement(rows: Array, others: Array) -> Array:
    """From 1 for the same direction, falling with heavy tails."""
    base = rows[..., :4] @ others[..., :4].swapaxes(1, 2)
    base += 1 + rows[..., 4:]
    return 1 / (base * base * base)
