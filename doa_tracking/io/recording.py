"""Input for the offline commands, whether it comes from files, a bag or live topics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path

from doa_tracking.rig.poses import PoseSource
from doa_tracking.types import AudioBlock, DoaFrame


@dataclass(frozen=True, eq=False)
class Recording:
    """Iterate over it for audio blocks and ready-made frames, in about the order of their `t`.

    All times, those of `poses` too, count from the recording's start. A frame is final: it is
    named, and its array's `time_offset` is already applied.
    """

    read: Callable[[], Iterator[AudioBlock | DoaFrame]]
    """Starts a pass from the beginning."""
    poses: PoseSource
    duration: float | None = None
    inputs: tuple[Path, ...] = ()
    """The files that it reads, which no output may replace."""
    start: float = 0.0
    """The stamp that `t = 0` had."""

    def __iter__(self) -> Iterator[AudioBlock | DoaFrame]:
        return self.read()
