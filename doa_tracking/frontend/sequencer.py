"""Stamped blocks to a continuous stream.

The count of samples is the clock, and the stamps steer it slowly: so jitter vanishes and drift is
followed. A block that comes too early is held for a moment, since only the next ones can tell a
late stamp from a reordered block, or from a real gap.
"""

from __future__ import annotations

import math
from collections import deque
from itertools import accumulate
from typing import NamedTuple

from numpy.typing import NDArray

from doa_tracking.frontend.stats import FrontEndStats
from doa_tracking.types import JUMP_S

HOLD_S = 0.15
"""How much audio waits for a missing block."""

_MAX_JITTER_S = 0.05
_SMOOTHING_S = 2.0
_DEAD_BAND_S = 0.002  # keeps frames exactly on the tracker's steps while the stamps are good
_MAX_CORRECTION_S = 0.02  # under half a step, so that frames stay in order


class Block(NamedTuple):
    t: float
    samples: NDArray
    after_gap: bool = False
    after_jump: bool = False


class Sequencer:
    def __init__(self, sample_rate: int, stats: FrontEndStats) -> None:
        self._rate = sample_rate
        self._stats = stats
        self._origin = 0.0
        self._count = 0  # samples since `_origin`
        self._error = 0.0
        self._last: Block | None = None
        self._stamps: deque[float] = deque(maxlen=256)
        self._held: list[Block] = []
        self._stray: Block | None = None

    def add(self, t: float, samples: NDArray) -> list[Block]:
        """The blocks that are ready, in order, with their corrected times."""
        block = Block(t, samples)
        if not math.isfinite(t):
            self._stats.late += 1
            return []
        if self._last is None:
            return [self._restart(block)]
        if not self._stamps[-1] - JUMP_S <= t <= self._horizon() + JUMP_S:
            return self._jump(block)
        self._forget_stray()
        if not self._held and t > self._stamps[-1] and self._is_on_time(block, t - self._expected):
            return [self._follow(block)]
        if any(t == other.t and _same(samples, other.samples) for other in (self._last, *self._held)):
            self._stats.duplicates += 1
        elif t >= self._stamps[-1]:
            self._held = sorted([*self._held, block], key=lambda held: held.t)
        elif t in self._stamps:
            self._stats.duplicates += 1
        else:
            self._stats.late += 1
        return self._release(HOLD_S)

    def flush(self) -> list[Block]:
        """Stop waiting for missing blocks."""
        self._forget_stray()
        return self._release(None)

    @property
    def _expected(self) -> float:
        return self._origin + self._count / self._rate

    def _seconds(self, block: Block) -> float:
        return len(block.samples) / self._rate

    def _is_on_time(self, block: Block, missing: float) -> bool:
        return missing <= min(self._seconds(block) / 2, _MAX_JITTER_S)

    def _horizon(self) -> float:
        return self._held[-1].t + self._seconds(self._held[-1]) if self._held else self._expected

    def _release(self, hold: float | None) -> list[Block]:
        ready = []
        while self._held:
            first = self._held[0]
            starts = list(accumulate(map(self._seconds, self._held), initial=0.0))
            # If any held block is on time when they all follow on, nothing is missing before it.
            missing = min(block.t - start for block, start in zip(self._held, starts, strict=False))
            missing -= self._expected
            if self._is_on_time(first, missing):
                ready.append(self._follow(first))
            elif hold is None or starts[-1] - starts[1] >= hold:
                self._stats.gaps += 1
                self._stats.lost_s += missing
                ready.append(self._restart(first)._replace(after_gap=True))
            else:
                break
            del self._held[0]
        return ready

    def _follow(self, block: Block) -> Block:
        weight = min(1.0, self._seconds(block) / _SMOOTHING_S)
        self._error += weight * (block.t - self._expected - self._error)
        if abs(self._error) > _DEAD_BAND_S:
            correction = min(max(self._error, -_MAX_CORRECTION_S), _MAX_CORRECTION_S)
            self._origin += correction
            self._error -= correction
        return self._take(block)

    def _restart(self, block: Block) -> Block:
        self._origin, self._count, self._error = block.t, 0, 0.0
        return self._take(block)

    def _take(self, block: Block) -> Block:
        t = self._expected
        self._count += len(block.samples)
        self._last = block
        self._stamps.append(block.t)
        return Block(t, block.samples)

    def _jump(self, block: Block) -> list[Block]:
        """One wild stamp is dropped. A second that follows on from it confirms a jump."""
        stray = self._stray
        if stray is None or not stray.t < block.t <= stray.t + self._seconds(stray) + JUMP_S:
            self._forget_stray()
            self._stray = block
            return []
        self._stray = None
        ready = self._release(None)
        self._stats.jumps += 1
        self._stamps.clear()
        ready.append(self._restart(stray)._replace(after_gap=True, after_jump=True))
        return ready + self.add(block.t, block.samples)

    def _forget_stray(self) -> None:
        self._stats.late += self._stray is not None
        self._stray = None


def _same(first: NDArray, second: NDArray) -> bool:
    """Equal stamps alone prove nothing: a coarse simulated clock gives them to different blocks."""
    return first.tobytes() == second.tobytes()
