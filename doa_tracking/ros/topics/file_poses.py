"""Pose files in a live run. Their times count from the recording's start, and stamps do not."""

from __future__ import annotations

from collections import deque

from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Header

from doa_tracking.geometry import Pose
from doa_tracking.io.messages import seconds
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import recorded_poses

START_TOPIC = "player/_start"
"""Hidden. The player says here when its files begin, also to a fusion node that starts later."""
START_QOS = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class FilePoses:
    """The rig's `PoseSource`, asked with stamps. Without a player, the first frame starts the recording."""

    def __init__(self, node: Node, rig: Rig) -> None:
        self._poses = recorded_poses(rig)
        self._announced: deque[float] = deque(maxlen=2)  # a loop's last frames come after its next start
        self._first: float | None = None
        if any(array.poses for array in rig.arrays):
            node.create_subscription(Header, START_TOPIC, self._on_start, START_QOS)

    def __call__(self, array: ArrayConfig, t: float) -> Pose | None:
        start = next((start for start in reversed(self._announced) if start <= t), self._first)
        return self._poses(array, t, start or 0.0)

    def note_sound(self, t: float) -> None:
        """Sound was recorded from `t` on."""
        if self._first is None or t < self._first:
            self._first = t

    def _on_start(self, message: Header) -> None:
        self._announced.append(seconds(message.stamp))
