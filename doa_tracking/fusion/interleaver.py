"""Interleaving the arrays' frames, which come a block's worth at a time.

Frames are sorted by stamp, but only among arrays that share a clock. An array on another clock, or
a later lap of a looping bag, keeps its place in the recording. The fusion then meets them as it
would live, and memory stays bounded.
"""

from __future__ import annotations

import heapq
import itertools
import math
import operator
import statistics
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from doa_tracking.fusion.queue import EPSILON_S
from doa_tracking.types import JUMP_S, STEP_S, DoaFrame

_START_UP_S = 10.0  # how long an array that has given nothing yet is waited for
_REMEMBERED_S = 30.0  # how long a long block is expected to come again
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

    def __iter__(self) -> Iterator[str]:
        return iter(self._clocks)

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
        if own and not jumped and own.distance(begin, end) <= JUMP_S:
            shared = operator.countOf(self._clocks.values(), own) > 1
            return own if shared else self._other_near(own, begin, end, _JOIN_S) or own
        place = max(self._last_place, self._ends[name] + own.shift) if own else self._last_place
        return self._other_near(own, begin, end, JUMP_S) or _Clock(place - begin, begin, end)

    def _other_near(self, own: _Clock | None, begin: float, end: float, reach: float) -> _Clock | None:
        others = (clock for clock in self._clocks.values() if clock is not own)
        return next((clock for clock in others if clock.distance(begin, end) <= reach), None)


class _RecentMaximum:
    """The longest of the blocks that ended lately."""

    def __init__(self) -> None:
        self._falling: deque[tuple[float, float]] = deque()  # lengths, each with when it is forgotten

    @property
    def maximum(self) -> float:
        return self._falling[0][0] if self._falling else 0.0

    def add(self, begin: float, length: float) -> None:
        while self._falling and self._falling[0][1] < begin:
            self._falling.popleft()
        while self._falling and self._falling[-1][0] <= length + EPSILON_S:
            self._falling.pop()
        self._falling.append((length, begin + 2 * length + _REMEMBERED_S))


class Interleaver:
    """Holds frames back until every array has come as far, so that the size of the blocks plays no part.

    An array is not waited for once it trails by two of the longest recent blocks and `lag_s`.
    """

    def __init__(self, arrays: Iterable[str], lag_s: float) -> None:
        self._lag_s, self._places = lag_s, _Places()
        self._reached = dict.fromkeys(arrays, -math.inf)
        self._held: list[tuple[float, int, DoaFrame]] = []
        self._count = itertools.count()
        self._first, self._shift = math.inf, 0.0
        self._blocks = _RecentMaximum()
        self._spacings: dict[str, deque[float]] = {}

    def expect(self, streams: Iterable[str]) -> None:
        """Also wait for these, such as an array's poses. They `advance`, and have no frames."""
        for stream in streams:
            self._reached[stream], self._spacings[stream] = -math.inf, deque(maxlen=3)

    def add(self, frames: list[DoaFrame]) -> list[DoaFrame]:
        """Take consecutive frames of one array, and return all that are due."""
        if not frames:
            return []
        name, begin, end = frames[0].array, frames[0].t - frames[0].duration, frames[-1].t
        if not math.isfinite(begin + end):  # for the fusion to count
            return frames
        self._shift = self._places.shift(name, begin, end)
        for frame in frames:
            heapq.heappush(self._held, (frame.t + self._shift, next(self._count), frame))
        self._first = min(self._first, begin + self._shift)
        # An outage within the batch is no part of its length.
        length = min(end - begin, sum(max(frame.duration, STEP_S) for frame in frames))
        self._blocks.add(begin + self._shift, length)
        self._reached[name] = end + self._shift
        return self._due()

    def advance(self, stream: str, t: float) -> list[DoaFrame]:
        """A stream that was `expect`ed has come as far as the stamp `t`."""
        place = t + self._shift
        if 0 < (gap := place - self._reached[stream]) < _START_UP_S:
            self._spacings[stream].append(gap)
        self._reached[stream] = max(place, self._reached[stream])
        return self._due()

    def flush(self) -> list[DoaFrame]:
        return self._release(math.inf)

    def _due(self) -> list[DoaFrame]:
        if not self._held:
            return []
        newest = max([self._reached[name] for name in self._places])
        periods = (statistics.median_low(spacings) for spacings in self._spacings.values() if spacings)
        longest = max([self._blocks.maximum, *periods])  # by the median, one outage is no period
        patience, oldest = 2 * longest + self._lag_s, min(self._reached.values())
        if oldest == -math.inf and newest - self._first < max(patience, _START_UP_S):
            return []
        heard = oldest if oldest > -math.inf else min(end for end in self._reached.values() if end > oldest)
        return self._release(max(heard, newest - patience))

    def _release(self, until: float) -> list[DoaFrame]:
        frames = []
        while self._held and self._held[0][0] <= until + EPSILON_S:
            frames.append(heapq.heappop(self._held)[2])
        return frames
