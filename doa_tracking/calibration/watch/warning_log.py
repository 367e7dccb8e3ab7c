"""The warnings about one array's sound and set-up, for a pass over a recording."""

from __future__ import annotations

import logging
import re
from collections.abc import Sequence

from doa_tracking.calibration.watch.array_watch import ArrayWatch
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock, ChannelState, DoaFrame

log = logging.getLogger(__name__)


class WatchLog:
    """Each is logged once. Channels are blamed only at the end, when no mistake has explained them."""

    def __init__(self, array: ArrayConfig, first: AudioBlock, speed: float) -> None:
        self.watch = ArrayWatch(array, first, speed)
        self._array = array
        self._said: set[str] = set()
        self._faults: dict[tuple[int, ChannelState], float] = {}

    def add(self, block: AudioBlock, frames: Sequence[DoaFrame]) -> None:
        before = self.watch.diagnosis
        self.watch.add(block, frames)
        # Drifting channels can pass for another fault until they are far enough apart.
        if self.watch.diagnosis is not before and len(self._array.audio) < 2:
            self._report_findings()
        for frame in frames:
            if any(frame.channels):
                for channel, state in zip(self._array.channels, frame.channels, strict=False):
                    self._faults.setdefault((channel, state), frame.t)

    def finish(self) -> None:
        self.watch.finish()
        self._report_findings()
        for (channel, state), t in self._faults.items():
            if problem := self.watch.channel_problem(channel, state):
                log.warning("array '%s', at %.1f s: %s", self._array.name, t, problem)

    def _report_findings(self) -> None:
        for problem in self.watch.problems():
            if (gist := re.sub(r"[\d.-]+", "", problem)) not in self._said:
                self._said.add(gist)
                log.warning("array '%s': %s", self._array.name, problem)
