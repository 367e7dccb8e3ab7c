"""Which arrays are silent only because their files, or the bag, have ended or are paused."""

from __future__ import annotations

import math
import time

from std_msgs.msg import Header

from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.plan import plays_files
from doa_tracking.ros.topics.file_poses import START_QOS, START_TOPIC

END_TOPIC = "player/_end"
"""Hidden. The player names each array here, as the `frame_id`, after its last block."""
END_DEPTH = 256

_PAUSE_S = 0.5


class FileEnds:
    def __init__(self, node: RigNode) -> None:
        self._node = node
        self._ended: set[str] = set()
        self._had_clock = False
        self._clock, self._moved_at = 0.0, -math.inf
        if any(map(plays_files, node.rig.arrays)):
            node.create_subscription(Header, END_TOPIC, self._on_end, END_DEPTH)
            node.create_subscription(Header, START_TOPIC, lambda _: self._ended.clear(), START_QOS)

    def reason(self, array: str) -> str:
        """Why no more is to be expected of the array, or of all if it is ""; or nothing."""
        if self._node.get_parameter("use_sim_time").value:
            has_clock = self._node.count_publishers("/clock") > 0
            self._had_clock |= has_clock
            if self._had_clock and not has_clock:
                return "the bag or the simulation has ended."
            if has_clock and self._stands_still():
                return "the bag or the simulation is paused."
        asked = {array} if array else {each.name for each in self._node.rig.arrays}
        return "the audio has been played to its end." if asked <= self._ended else ""

    def _stands_still(self) -> bool:
        if (now := self._node.seconds()) != self._clock:
            self._clock, self._moved_at = now, time.monotonic() if self._clock else self._moved_at
        return time.monotonic() - self._moved_at > _PAUSE_S

    def _on_end(self, message: Header) -> None:
        self._ended.add(message.frame_id)
