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
    """Each is logged once. A channel is blamed as soon as no mistake in the set-up can explain it."""

    def __init__(self, array: ArrayConfig, first: AudioBlock, speed: float) -> None:
        self.watch = ArrayWatch(array, first, speed)
        self._array = array
        self._said: set[str] = set()
        self._faults: dict[tuple[int, ChannelState], float] = {}
        self._blamed: set[tuple[int, ChannelState]] = set()

    def add(self, block: AudioBlock, frames: Sequence[DoaFrame]) -> None:
        before = self.watch.diagnosis
        self.watch.add(block, frames)
        for frame in frames:
            if any(frame.channels):
                for fault in zip(self._array.channels, frame.channels, strict=False):
                    if fault[1] and fault not in self._blamed:
                        self._faults.setdefault(fault, frame.t)
        # Drifting channels can pass for another fault until they are far enough apart.
        may_drift = len(self._array.audio) > 1
        if self.watch.diagnosis is not before and not may_drift:
            self._report_findings()
        certain = [fault for fault in self._faults if not (may_drift and fault[1] == ChannelState.NOISE)]
        self._report_channels([fault for fault in certain if self.watch.can_blame(fault[1])])

    def finish(self) -> None:
        self.watch.finish()
        self._report_findings()
        self._report_channels(list(self._faults))

    def _report_channels(self, faults: list[tuple[int, ChannelState]]) -> None:
        for fault in faults:
            t = self._faults.pop(fault)
            if problem := self.watch.channel_problem(*fault):
                self._blamed.add(fault)
                log.warning("array '%s', at %.1f s: %s", self._array.name, t, problem)

    def _report_findings(self) -> None:
        for problem in self.watch.problems():
            if (gist := re.sub(r"[\d.-]+", "", problem)) not in self._said:
                self._said.add(gist)
                log.warning("array '%s': %s", self._array.name, problem)
