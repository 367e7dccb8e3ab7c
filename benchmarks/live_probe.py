"""The node with which `benchmarks.live` listens. It stands apart since it needs ROS to be imported."""

from __future__ import annotations

from collections import Counter
from functools import partial

from diagnostic_msgs.msg import DiagnosticArray
from doa_tracking.msg import DoaArray, TrackArray

from doa_tracking.io.messages import seconds
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.rig_node import RigNode


class Probe(RigNode):
    def __init__(self, rig: Rig) -> None:
        super().__init__("probe", rig)
        self.stamps: list[float] = []
        self.latencies: list[float] = []
        self.dropped: dict[str, int] = {}
        self.doa_bytes: Counter[str] = Counter()
        self.create_subscription(TrackArray, "tracks", self._on_tracks, 100)
        self.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 100)
        for array in rig.arrays[:2]:  # one of each kind; each subscription loads the cores under test
            self.create_subscription(
                DoaArray, f"{array.name}/doa", partial(self._count, array.name), 100, raw=True
            )

    def _on_tracks(self, message: TrackArray) -> None:
        # A step's stamp is the time of the last sample that went into it.
        self.stamps.append(seconds(message.header.stamp))
        self.latencies.append(self.seconds() - self.stamps[-1])

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            self.dropped[status.name] = sum(
                int(entry.value) for entry in status.values if entry.key == "dropped"
            )

    def _count(self, array: str, serialised: bytes) -> None:
        self.doa_bytes[array] += len(serialised)
