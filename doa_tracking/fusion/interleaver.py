"""Interleaving the arrays' frames, which a recording yields a block's worth at a time.

Frames are sorted by stamp, but only among arrays that share a clock. An array on another clock, or
a later lap of a looping bag, keeps its place in the recording. The fusion then meets them as it
would live, and memory stays bounded.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from operator import itemgetter

from doa_tracking.fusion.frame_counts import JUMP_S
from doa_tracking.types import DoaFrame

_WINDOW_S = 2.5  # two blocks, and some delay between arrays
_JOIN_S = 0.25  # under JUMP_S, so that an array on the edge does not come and go


@dataclass(eq=False)
class _Clock:
    shift: float
    """From its stamps to their place in the recording."""
    begin: float
    end: float
    """The times of the latest batch on it."""

    def distance(self, begin: float, end: float) -> float:
        return max(begin - self.end, self.begin - end)


class _Places:
    def __init__(self) -> None:
        self._clocks: dict[str, _Clock] = {}
        self._ends: dict[str, float] = {}
        self._last_place = 0.0

    def shift(self, name: str, begin: float, end: float) -> float:
        """What to add to the stamps of this batch to sort it."""
        clock = self._clocks[name] = self._clock_of(name, begin, end)
        clock.begin, clock.end = begin, end
        self._ends[name] = end
        self._last_place = begin + clock.shift
        return clock.shift

    def _clock_of(self, name: str, begin: float, end: float) -> _Clock:
        own = self._clocks.get(name)
        jumped = own is not None and begin < self._ends[name] - JUMP_S
        others = (clock for clock in self._clocks.values() if clock is not own)
        if own and not jumped and own.distance(begin, end) <= JUMP_S:
            shared = any(clock is own for key, clock in self._clocks.items() if key != name)
            return own if shared else next((c for c in others if c.distance(begin, end) <= _JOIN_S), own)
        place = max(self._last_place, self._ends[name] + own.shift) if own else self._last_place
        return next(
            (c for c in others if c.distance(begin, end) <= JUMP_S), _Clock(place - begin, begin, end)
        )


def interleave(batches: Iterable[list[DoaFrame]]) -> Iterator[DoaFrame]:
    """Each batch holds consecutive frames of one array."""
    places = _Places()
    held: list[tuple[float, DoaFrame]] = []
    released = -math.inf
    for batch in filter(None, batches):
        begin, end = batch[0].t - batch[0].duration, batch[-1].t
        if not math.isfinite(begin + end):  # for the fusion to count
            yield from batch
            continue
        shift = places.shift(batch[0].array, begin, end)
        held += [(frame.t + shift, frame) for frame in batch]
        settled = begin + shift - _WINDOW_S
        if settled > released + _WINDOW_S:
            released = settled
            held.sort(key=itemgetter(0))
            count = bisect.bisect(held, settled, key=itemgetter(0))
            yield from map(itemgetter(1), held[:count])
            del held[:count]
    yield from map(itemgetter(1), sorted(held, key=itemgetter(0)))
