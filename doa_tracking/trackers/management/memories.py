"""Where each confirmed source was last heard, so that one that returns gets its id back."""

from __future__ import annotations

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

_RETURN_M = 0.8
_WALK_ON_S = 3.0  # how long a source that fell silent is taken to keep walking
_FARTHEST_M = 2.0
_MOST = 64


@dataclass(frozen=True)
class Memory:
    id: int
    heard: float
    state: Sequence[float]
    """Position and velocity."""
    evidence: float

    def strangeness(self, t: float, position: Sequence[float]) -> float:
        """Below 1 if a source heard at `position` may be this one."""
        walked = math.hypot(*self.state[3:]) * min(t - self.heard, _WALK_ON_S)
        return math.dist(position, self.state[:3]) / min(_RETURN_M + walked, _FARTHEST_M)


class Memories:
    def __init__(self) -> None:
        self.by_id: dict[int, Memory] = {}

    def note(self, memory: Memory) -> None:
        self.by_id[memory.id] = memory
        if len(self.by_id) > _MOST:
            del self.by_id[min(self.by_id.values(), key=lambda each: each.heard).id]

    def recall(
        self, t: float, position: Sequence[float], sounding: Collection[int | None], longest_s: float
    ) -> Memory | None:
        """The silent source that a new one at `position` most likely is, if any."""
        silent = [m for m in self.by_id.values() if m.id not in sounding and t - m.heard <= longest_s]
        nearest = min(silent, key=lambda memory: memory.strangeness(t, position), default=None)
        return nearest if nearest and nearest.strangeness(t, position) < 1 else None
