"""Stamps for audio that has none: from the count of samples, held to the clock that it arrives by."""

from __future__ import annotations

from collections import deque

WINDOW_S = 0.5
WINDOW_BLOCKS = 4
MAX_SLEW = 0.005
"""The most that stamps are stretched to follow the clock; sound cards drift some fifty times less."""
MIN_STEP_S = 0.03


class SampleClock:
    """A block can arrive late but never early, so the least delay in a window measures the count's error.

    A small error is slewed away and the stamps stay contiguous. A large one, from lost samples or a
    jump of the clock, is removed in one step.
    """

    def __init__(self) -> None:
        self.lost_s = 0.0
        """How much audio the steps forward have found missing."""
        self._next: float | None = None
        self._correction = 0.0
        self._delays: deque[tuple[float, float]] = deque()
        """Each block's arrival, and its delay as it would be with no correction ever made."""

    def restart(self) -> None:
        """The next block does not follow the last."""
        self._next = None
        self._delays.clear()

    def stamp(self, arrival: float, duration: float) -> float:
        """The time of the first sample of a block that was complete by `arrival`."""
        if self._delays and arrival < self._delays[-1][0] - WINDOW_S:  # the clock was set back
            self.restart()
        start = arrival - duration if self._next is None else self._next
        self._delays.append((arrival, arrival - duration - start + self._correction))
        while len(self._delays) > WINDOW_BLOCKS and arrival - self._delays[1][0] >= WINDOW_S:
            self._delays.popleft()
        error = min(delay for _, delay in self._delays) - self._correction
        if abs(error) > max(0.75 * duration, MIN_STEP_S):
            self.lost_s += max(error, 0.0)
        else:
            error = min(max(error, -MAX_SLEW * duration), MAX_SLEW * duration)
        self._correction += error
        self._next = start + error + duration
        return start + error
