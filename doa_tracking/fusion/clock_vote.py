"""Frames whose stamps do not fit the fusion's time: is their array's clock wrong, or has time jumped?

The majority decides. A stray array's frames are kept for a moment, so that none is lost if the
others follow it, as they do when a bag loops.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from doa_tracking.fusion.frame_counts import ArrayStats
from doa_tracking.types import JUMP_S, DoaFrame

_CONFIRMING_FRAMES = 3
_STEADY_S = 1.0
_TAKE_OVER_S = 2.5
_KEPT_S, _MAX_KEPT = 3.0, 1000


@dataclass
class _Run:
    """One array's consecutive stray frames."""

    jumped: bool
    """False for a backlog, which follows on from the array's earlier frames and may catch up."""
    first_now: float
    now: float
    alone_since: float
    """The array's own time when the fusion's last moved."""
    frames: deque[DoaFrame] = field(default_factory=deque)

    @property
    def t(self) -> float:
        return self.frames[-1].t

    @property
    def is_credible(self) -> bool:
        steady = self.now - self.first_now >= _STEADY_S
        return steady or (self.jumped and len(self.frames) >= _CONFIRMING_FRAMES)


class Strays:
    def __init__(self, stats: Mapping[str, ArrayStats]) -> None:
        self._stats = stats
        self._runs: dict[str, _Run] = {}

    def __contains__(self, name: str) -> bool:
        return name in self._runs

    def add(self, frame: DoaFrame, previous: float, now: float) -> None:
        """`previous` is the array's last accepted time, and `now` the fusion's."""
        run = self._runs.get(frame.array)
        if run is None or abs(frame.t - run.t) > JUMP_S:
            self.drop(frame.array)
            jumped = frame.t > now or abs(frame.t - previous) > JUMP_S
            run = self._runs[frame.array] = _Run(jumped, now, now, frame.t)
        if now != run.now:
            run.now, run.alone_since = now, frame.t
        run.frames.append(frame)
        self._stats[frame.array].clock_offset = frame.t - now
        while run.frames[0].t < frame.t - _KEPT_S or len(run.frames) > _MAX_KEPT:
            run.frames.popleft()
            self._count(frame.array, 1)

    def offset(self, name: str) -> float | None:
        """How far ahead the array is, once that has lasted."""
        run = self._runs.get(name)
        lasting = run is not None and len(run.frames) >= _CONFIRMING_FRAMES
        return self._stats[name].clock_offset if lasting else None

    def overrule(self, name: str, live: set[str], wins_ties: bool) -> list[DoaFrame]:
        """If the clock of `name` now outweighs that of the `live` arrays, give the frames kept on it."""
        own = self._runs[name]
        camp = [key for key, run in self._runs.items() if abs(run.t - own.t) <= JUMP_S]
        votes = sum(self._runs[key].is_credible for key in camp) + wins_ties
        deserted = own.t - own.alone_since >= _TAKE_OVER_S
        if not own.is_credible or not (deserted or votes > len(live - set(camp))):
            return []
        return sorted((frame for key in camp for frame in self._runs.pop(key).frames), key=lambda f: f.t)

    def drop(self, name: str) -> None:
        """Give up the array's kept frames."""
        if name in self._runs:
            self._count(name, len(self._runs.pop(name).frames))

    def _count(self, name: str, frames: int) -> None:
        stats = self._stats[name]
        if -JUMP_S < stats.clock_offset < 0:
            stats.late += frames
        else:
            stats.wrong_clock += frames
