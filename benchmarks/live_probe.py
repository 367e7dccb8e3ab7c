"""The node that takes the tracks in `benchmarks.live`. It stands apart since importing it needs ROS."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticArray
from doa_tracking.msg import TrackArray

from doa_tracking.io.messages import seconds
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.rig_node import RigNode


class Probe(RigNode):
    def __init__(self, rig: Rig) -> None:
        super().__init__("probe", rig)
        self.stamps: list[float] = []
        self.latencies: list[float] = []
        self.dropped: dict[str, int] = {}
        self.create_subscription(TrackArray, "tracks", self._on_tracks, 100)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)

    def _on_tracks(self, message: TrackArray) -> None:
        # A step's stamp is the time of the last sample that went into it.
        self.stamps.append(seconds(message.header.stamp))
        self.latencies.append(self.seconds() - self.stamps[-1])

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            self.dropped[status.name] = sum(
                int(entry.value) for entry in status.values if entry.key == "dropped"
            )
