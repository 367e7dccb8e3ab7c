"""One array's frames, between their arrival and their step."""

from __future__ import annotations

import bisect
import math
import operator
from dataclasses import dataclass

from doa_tracking.fusion.frame_counts import ArrayStats
from doa_tracking.geometry import Pose
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import JUMP_S, STEP_S, DoaFrame

EPSILON_S = 1e-5
"""Times closer than this are equal: a float holds today's stamps only to a quarter microsecond."""

_RHYTHM_FRAMES = 8  # the least spacing among these is the array's period; a longer one is a hole
_TIME = operator.attrgetter("frame.t")


@dataclass
class Waiting:
    frame: DoaFrame
    pose: Pose | None = None


class FrameQueue:
    def __init__(self, array: ArrayConfig, stats: ArrayStats) -> None:
        self.array = array
        self.stats = stats
        self.waiting: list[Waiting] = []
        self.latest = -math.inf
        self.next_end = -math.inf
        """When the first frame that is still missing will end."""
        self.lacks_pose = False
        self._times: list[float] = []
        self._complete = -math.inf  # no frame is missing up to here
        self._period = math.inf

    def has_seen(self, t: float) -> bool:
        index = bisect.bisect_left(self._times, t - EPSILON_S / 10)
        return index < len(self._times) and self._times[index] <= t + EPSILON_S / 10

    def insert(self, frame: DoaFrame) -> None:
        bisect.insort(self.waiting, Waiting(frame), key=_TIME)
        self.latest = max(self.latest, frame.t)
        bisect.insort(self._times, frame.t)
        if len(self._times) > _RHYTHM_FRAMES and self._times[0] < self.latest - JUMP_S:
            del self._times[0]
        recent = self._times[-_RHYTHM_FRAMES:]
        spacings = map(operator.sub, recent[1:], recent)
        self._period = (
            min(spacings) if len(recent) == _RHYTHM_FRAMES else min([frame.duration or STEP_S, *spacings])
        )
        if self._complete == -math.inf:
            self._complete = frame.t
        self._extend()

    def due(self, t: float) -> list[Waiting]:
        return self.waiting[: bisect.bisect_right(self.waiting, t + EPSILON_S, key=_TIME)]

    def take(self, t: float) -> list[Waiting]:
        """Remove the frames of the step at `t`. Whatever is missing before it is given up."""
        taken = self.due(t)
        del self.waiting[: len(taken)]
        if self.next_end <= t + EPSILON_S and self.latest > self._complete:
            self._complete = min(t, self.latest)
            self._extend()
        return taken

    def _extend(self) -> None:
        reach = 1.5 * max(self._period, STEP_S)
        for entry in self.waiting:
            if entry.frame.t > self._complete + reach:
                break
            self._complete = max(self._complete, entry.frame.t)
        self.next_end = self._complete + min(self._period, STEP_S)
