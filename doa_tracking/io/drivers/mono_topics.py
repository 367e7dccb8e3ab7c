"""One mono topic per channel, put back together sample for sample."""

from __future__ import annotations

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.io.messages import MalformedMessage

PATIENCE_S = 1.0
"""How long the others wait for a channel before they go on with silence in its place."""


@dataclass(frozen=True, eq=False)
class Piece:
    """The samples of one message."""

    t: float
    """The first sample's time if `stamped`; otherwise when the message arrived."""
    stamped: bool
    sample_rate: int
    samples: NDArray

    @property
    def duration(self) -> float:
        return len(self.samples) / self.sample_rate


class ChannelJoiner:
    """Pairs messages in the order that they come, and by their times once a topic has lost one.

    A driver sends the channels of one period together, so their times lie much closer than a period.
    """

    def __init__(self, channel_count: int) -> None:
        self.unpaired = 0
        """Messages dropped because another channel's message of that period was lost."""
        self.silent: set[int] = set()
        self._queues: list[deque[Piece]] = [deque() for _ in range(channel_count)]

    def add(self, channel: int, piece: Piece) -> list[Piece]:
        queue = self._queues[channel]
        if queue and queue[-1].t - piece.t > PATIENCE_S:  # the clock was set back
            for each in self._queues:
                each.clear()
        queue.append(piece)
        self.silent.discard(channel)
        joined = []
        while self._heads_belong_together():
            joined.append(_join([queue.popleft() if queue else None for queue in self._queues]))
        return joined

    def _heads_belong_together(self) -> bool:
        while self._all_present():
            queues = [queue for queue in self._queues if queue]
            latest = max(queue[0].t for queue in queues)
            early = [queue for queue in queues if latest - queue[0].t > queue[0].duration / 2]
            if any(len(queue) == 1 for queue in early) and not self._out_of_patience():
                return False  # Only its next message tells a slow delivery from a lost message.
            stale = [each for each in early if len(each) == 1 or each[1].t < latest + each[0].duration / 4]
            if not stale:
                return True
            for queue in stale:
                queue.popleft()
                self.unpaired += 1
        return False

    def _all_present(self) -> bool:
        missing = {channel for channel, queue in enumerate(self._queues) if not queue}
        if not missing:
            return True
        if self._out_of_patience():
            self.silent |= missing
        # One period stays in hand, so that a channel which returns finds its partners.
        return missing <= self.silent and max(map(len, self._queues)) > 1

    def _out_of_patience(self) -> bool:
        return sum(piece.duration for piece in max(self._queues, key=len)) > PATIENCE_S


def _join(pieces: list[Piece | None]) -> Piece:
    present = [piece for piece in pieces if piece]
    first = min(present, key=lambda piece: piece.t)
    shapes = {(len(piece.samples), piece.sample_rate) for piece in present}
    if len(shapes) > 1:
        found = ", ".join(f"{count} samples at {rate} Hz" for count, rate in sorted(shapes))
        raise MalformedMessage(
            f"the channels' messages differ ({found}). An array's channels must come from one sound card."
        )
    columns = [piece.samples if piece else np.zeros_like(first.samples) for piece in pieces]
    return Piece(first.t, first.stamped, first.sample_rate, np.hstack(columns))
