"""The node that takes the tracks in `benchmarks.live`. It stands apart since importing it needs ROS."""

from __future__ import annotations

from diagnostic_msgs.msg import DiagnosticArray
from doa_tracking.msg import TrackArray

from doa_tracking.io.messages import seconds
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.rclpy_factory import deserialized


class Probe(RigNode):
    def __init__(self, rig: Rig) -> None:
        super().__init__("probe", rig)
        self.stamps: list[float] = []
        self.latencies: list[float] = []
        self._reports: list[bytes] = []
        self.create_subscription(TrackArray, "tracks", self._on_tracks, 100)
        # Read only at the end, or this node would hold up the tracks that it times.
        self.create_subscription(
            DiagnosticArray, "/diagnostics", lambda data: self._reports.append(data), 100, raw=True
        )

    def _on_tracks(self, message: TrackArray) -> None:
        # A step's stamp is the time of the last sample that went into it.
        self.stamps.append(seconds(message.header.stamp))
        self.latencies.append(self.seconds() - self.stamps[-1])

    def dropped(self) -> int:
        statuses = (status for data in self._reports for status in deserialized(data, DiagnosticArray).status)
        latest = {status.name: status.values for status in statuses}
        return sum(
            int(entry.value) for values in latest.values() for entry in values if entry.key == "dropped"
        )
