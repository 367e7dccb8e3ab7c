"""Stamps that a driver makes by counting samples, held to the times at which its messages arrive.

audio_utils does so, and sets its stamps right only once they are 0.5 s off. A card that is 100 ppm fast
takes an hour to get there, and is too early or late for the other arrays for much of it.
"""

from __future__ import annotations

from collections import deque

from doa_tracking.io.drivers.sample_clock import MAX_SLEW, MIN_STEP_S

_RESET_S = 0.45
_MAX_ERROR_S = 0.7  # a driver's stamps that are further off are on another clock, as in a bag that is played
_WINDOW_S = 5.0  # of audio: longer than the stalls of a network, whose backlog is no error of the stamps
_DEAD_BAND_S = 0.01


class CountedStamps:
    """A block can arrive late but never early, so the least delay in a window is the stamps' error.

    The stamps still tell which blocks were lost, repeated or reordered.
    """

    def __init__(self) -> None:
        self._shift = 0.0
        self._expected: float | None = None
        self._delays: deque[tuple[float, float]] = deque()
        """Each block's stamp and delay, of those that no later block has undercut."""

    def correct(self, t: float, duration: float, arrival: float) -> float:
        """`t` is the stamp of the block's first sample."""
        delay = arrival - duration - t
        if self._expected is None or abs(t - self._expected) > _RESET_S:
            self._start(t, delay)
        self._expected = t + duration
        while self._delays and self._delays[-1][1] >= delay:
            self._delays.pop()
        self._delays.append((t, delay))
        while self._delays[0][0] < t - _WINDOW_S:
            self._delays.popleft()
        least = self._delays[0][1]
        error = (least if _DEAD_BAND_S < abs(least) < _MAX_ERROR_S else 0.0) - self._shift
        if abs(least) < _MAX_ERROR_S:
            slew = MAX_SLEW * duration
            self._shift += error if abs(error) > MIN_STEP_S else min(max(error, -slew), slew)
        return t + self._shift

    def _start(self, t: float, delay: float) -> None:
        """At the first block, or where the driver has set its stamps right: the sound itself goes on."""
        self._delays.clear()
        carried = self._shift - (t - self._expected) if self._expected is not None else 0.0
        self._shift = carried if abs(carried - delay) < MIN_STEP_S else 0.0
