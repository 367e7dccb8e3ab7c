"""A tf2 buffer that holds only the links between the world and some frames. It needs tf2."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from typing import Any

import tf2_ros
from geometry_msgs.msg import TransformStamped
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from tf2_msgs.msg import TFMessage

from doa_tracking.geometry import Pose
from doa_tracking.io.messages import MalformedMessage, seconds
from doa_tracking.io.messages.cdr import chosen_transforms
from doa_tracking.io.messages.transforms import transform_numbers
from doa_tracking.rig.odometry import Chain, find_chain
from doa_tracking.ros.topics.rclpy_factory import deserialized
from doa_tracking.types import JUMP_S

QUEUE_MESSAGES = 500
HISTORY_S = 15
"""Beyond the longest `max_lag`."""

_STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_REMINDER_S = 10.0


class TfTree:
    """Until every frame is joined to the world, it takes all links, so that tf2 can say what is missing.
    From then on, the others are skipped as bytes."""

    def __init__(self, node: Node, world_frame: str, frames: Collection[str], prefix: str = "") -> None:
        self.chains: dict[str, Chain] = {}
        """Of the frames that are joined to the world."""
        self.jumps = 0
        self._logger, self._world, self._frames = node.get_logger(), world_frame, set(frames)
        self._source_frame = re.compile(rf"({re.escape(prefix)}|.*/|)source_\d+")
        self._parents: dict[str, str] = {}
        self._static: dict[str, TransformStamped] = {}
        self._newest: dict[str, TransformStamped] = {}
        self._links: set[str] = set()
        self._wanted: set[bytes] | None = None
        self.clear()
        self._subscription = node.create_subscription(
            TFMessage, "/tf", self._on_transforms, QUEUE_MESSAGES, raw=True
        )
        node.create_subscription(TFMessage, "/tf_static", self._on_static_transforms, _STATIC_QOS)
        backwards = JumpThreshold(min_forward=None, min_backward=Duration(seconds=-JUMP_S))
        self._jump_handle = node.get_clock().create_jump_callback(backwards, post_callback=self._on_jump)

    def clear(self, keep_newest: bool = False) -> None:
        """Static transforms stay, since nobody will send them again. Newer tf2's own `clear` loses them."""
        self._buffer = tf2_ros.BufferCore(Duration(seconds=HISTORY_S))
        self._newest = self._newest if keep_newest else {}
        for transform in self._static.values():
            self._buffer.set_transform_static(transform, "/tf_static")
        for transform in self._newest.values():
            self._buffer.set_transform(transform, "/tf")

    def lookup(self, parent: str, child: str, t: float) -> Pose:
        """Raises `tf2_ros.TransformException`."""
        when = Time(nanoseconds=max(1, round(t * 1e9)))  # to tf2, time zero means "the newest"
        return _pose(self._buffer.lookup_transform_core(parent, child, when))

    def latest(self, links: Sequence[str], t: float) -> tuple[Pose, dict[str, float]] | None:
        """Down these links, each at `t` if that is known, and else at its newest. None if one has no data.

        With the pose comes, for each link that moves, how much older than `t` it is.
        """
        pose, ages = Pose(), {}
        for child in links:
            newest = self._newest.get(child)
            try:
                pose, age = pose @ self.lookup(self._parents[child], child, t), 0.0
            except tf2_ros.TransformException:
                if newest is None:
                    return None
                pose, age = pose @ _pose(newest), t - seconds(newest.header.stamp)
            if newest is not None:
                ages[child] = age
        return pose, ages

    def _on_jump(self, _: object = None) -> None:
        self.jumps += 1
        self.clear()

    def _on_transforms(self, first: bytes) -> None:
        # An executor takes one message per topic in turn, so after a stall a busy /tf would fall behind
        # the directions, and their steps would give up waiting.
        for data in (first, *islice(self._queued(), QUEUE_MESSAGES)):
            for transform in self._transforms(data):
                self._store(transform)

    def _queued(self) -> Iterator[bytes]:
        while taken := self._subscription.handle.take_message(TFMessage, True):
            yield taken[0]

    def _transforms(self, data: bytes) -> Sequence[TransformStamped]:
        chosen = data if self._wanted is None else chosen_transforms(data, self._wanted)
        if chosen is None:
            return ()
        try:
            return list(deserialized(chosen, TFMessage).transforms)
        except MalformedMessage as error:
            self._logger.warning(f"/tf: {error}", throttle_duration_sec=_REMINDER_S)
            return ()

    def _store(self, transform: TransformStamped) -> None:
        child, t = transform.child_frame_id.lstrip("/"), seconds(transform.header.stamp)
        # Sources are ours or another robot's, and tf2 would keep each of them for ever.
        if self._source_frame.fullmatch(child) or not self._is_sound(transform):
            return
        self._note_parent(transform)
        newest = seconds(self._newest[child].header.stamp) if child in self._newest else t
        # A bag that loops without /clock shows only here, and tf2 would refuse its data as old.
        if child in self._links and t < newest - JUMP_S:
            self._logger.warning(
                f"The stamps of frame '{child}' on /tf ran backwards. Clearing the tf buffer.",
                throttle_duration_sec=_REMINDER_S,
            )
            self._on_jump()
        if t >= newest or child not in self._newest:
            self._newest[child] = transform
        self._static.pop(child, None)
        self._buffer.set_transform(transform, "/tf")

    def _on_static_transforms(self, message: TFMessage) -> None:
        for transform in filter(self._is_sound, message.transforms):
            self._note_parent(transform)
            child = transform.child_frame_id.lstrip("/")
            self._static[child] = transform
            self._newest.pop(child, None)
            self._buffer.set_transform_static(transform, "/tf_static")

    def _is_sound(self, transform: TransformStamped) -> bool:
        if transform.header.stamp.sec >= 0 and transform_numbers(transform.transform):
            return True
        self._logger.warning(
            f"A transform of frame '{transform.child_frame_id}' is ignored: its numbers are not finite, its"
            " quaternion is not of length 1, or its stamp is negative.",
            throttle_duration_sec=_REMINDER_S,
        )
        return False

    def _note_parent(self, transform: TransformStamped) -> None:
        child, parent = transform.child_frame_id.lstrip("/"), transform.header.frame_id.lstrip("/")
        if self._parents.get(child) == parent:
            return
        self._parents[child] = parent
        found = {frame: find_chain(self._parents, self._world, frame) for frame in self._frames}
        self.chains = {frame: chain for frame, chain in found.items() if chain}
        self._links = {link for chain in self.chains.values() for link in chain.links}
        names = {slash + link.encode() for link in self._links for slash in (b"", b"/")}  # as ROS 1 allowed
        self._wanted = names if len(self.chains) == len(found) else None


def _pose(stamped: Any) -> Pose:
    shift, turn = stamped.transform.translation, stamped.transform.rotation
    return Pose.from_quaternion([shift.x, shift.y, shift.z], [turn.x, turn.y, turn.z, turn.w])
