"""The watch on an array's set-up, within its DoA node."""

from __future__ import annotations

from collections.abc import Sequence

from doa_tracking.calibration.watch.array_watch import ArrayWatch
from doa_tracking.frontend import FrontEnd
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.idle import WHEN_IDLE
from doa_tracking.types import AudioBlock, DoaFrame


class RigWatch:
    def __init__(self, node: RigNode, array: ArrayConfig) -> None:
        self._node, self._array = node, array
        self._watch: ArrayWatch | None = None
        self._shown: list[str] = []

    def add(self, block: AudioBlock, frames: Sequence[DoaFrame]) -> None:
        if self._watch is None or not self._watch.serves(block):
            self._watch = ArrayWatch(self._array, block, self._node.rig.speed_of_sound, WHEN_IDLE)
        self._watch.add(block, frames)

    def problems(self, front_end: FrontEnd | None) -> list[str]:
        """Its own, and those of the front end that they do not explain."""
        if self._watch is None or front_end is None:
            return []
        self._shown = self._watch.problems()
        return [*self._shown, *front_end.problems(self._watch.channel_problem)]

    def close(self) -> None:
        """A short file ends before its first round does."""
        if self._watch:
            self._watch.finish()
            for problem in (problem for problem in self._watch.problems() if problem not in self._shown):
                self._node.get_logger().warning(f"{self._array.name}: {problem}")
