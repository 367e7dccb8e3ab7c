"""tf2, both ways: the poses of arrays that ride on a frame, and frames for arrays and sources.

tf2 is optional, since ROS from PyPI lacks it. Only a rig that names a `frame` needs it.
"""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import islice
from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.clock import JumpThreshold
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.messages import moving_transforms, seconds, source_transforms, static_transforms
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import PoseSource
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import JUMP_S, TrackSet

try:
    import tf2_ros
    from tf2_msgs.msg import TFMessage
except ImportError:
    HAVE_TF2 = False
else:
    HAVE_TF2 = True

PATIENCE_S = 1.0
"""A transform often trails its audio a little. It counts as missing once it has failed this long."""
REMINDER_S = 10.0
QUEUE_MESSAGES = 500

_STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class TfPoses:
    """A `PoseSource` that asks tf2 about arrays with a `frame`, and `others` about the rest.

    It never blocks: the answer is None until the transform for that very time has arrived.
    """

    def __init__(self, node: Node, rig: Rig, others: PoseSource, prefix: str = "") -> None:
        self.missing: dict[str, str] = {}
        """Per array that has waited too long for its transform, the cause and the mend."""
        self._logger = node.get_logger()
        self._world = rig.world_frame
        self._others = others
        self._source_frame = re.compile(rf"({re.escape(prefix)}|.*/|)source_\d+")
        self._failing_since: dict[str, float] = {}
        self._reported_at: dict[str, float] = {}
        self._newest_stamps: dict[str, float] = {}
        self._jumped = False
        self._buffer: Any = None
        riders = [array for array in rig.arrays if array.frame is not None]
        if riders and not HAVE_TF2:
            raise UserError(
                f"{rig.label}: array '{riders[0].name}' has 'frame: {riders[0].frame}', which "
                "needs tf2_ros, and this ROS has none. Source a full ROS 2 install (with tf2_ros_py), or "
                "replace 'frame' with 'position' and 'rpy_deg', or with a 'poses' file. "
                "'doa-tracking track --bag' reads a bag's /tf without tf2_ros."
            )
        if riders:
            self._subscribe(node)

    def __call__(self, array: ArrayConfig, t: float) -> Pose | None:
        if array.frame is None:
            return self._others(array, t)
        # To tf2, time zero means "the newest", and a leading slash (a ROS 1 habit) is an error.
        when = Time(nanoseconds=max(1, round(t * 1e9)))
        try:
            found = self._buffer.lookup_transform_core(self._world.lstrip("/"), array.frame.lstrip("/"), when)
        except tf2_ros.TransformException as error:
            self._note_failure(array, t, str(error).strip())
            return None
        self._note_success(array)
        shift, turn = found.transform.translation, found.transform.rotation
        return (
            Pose.from_quaternion([shift.x, shift.y, shift.z], [turn.x, turn.y, turn.z, turn.w]) @ array.pose
        )

    def reset(self) -> None:
        """Forget the past, unless a jump has already made us do so since the last call.

        The fusion notices a jump later than tf2 does, and its first frames need what came in between.
        """
        if not self._jumped:
            self._clear()
        self._jumped = False

    def _clear(self) -> None:
        """Static transforms stay, since nobody will send them again."""
        if self._buffer is not None:
            self._buffer.clear()
        for record in (self.missing, self._failing_since, self._reported_at, self._newest_stamps):
            record.clear()

    def _on_jump(self, _: object = None) -> None:
        self._jumped = True
        self._clear()

    def _subscribe(self, node: Node) -> None:
        self._buffer = tf2_ros.Buffer()
        self._subscription = node.create_subscription(TFMessage, "/tf", self._on_transforms, QUEUE_MESSAGES)
        node.create_subscription(TFMessage, "/tf_static", self._on_static_transforms, _STATIC_QOS)
        backwards = JumpThreshold(min_forward=None, min_backward=Duration(seconds=-JUMP_S))
        self._jump_handle = node.get_clock().create_jump_callback(backwards, post_callback=self._on_jump)

    def _on_transforms(self, first: TFMessage) -> None:
        # An executor takes one message per topic in turn, so after a stall a busy /tf would fall behind
        # the directions, and their steps would give up waiting.
        for message in (first, *islice(self._queued(), QUEUE_MESSAGES)):
            for transform in message.transforms:
                self._store(transform)

    def _queued(self) -> Iterator[TFMessage]:
        while taken := self._subscription.handle.take_message(TFMessage, False):
            yield taken[0]

    def _store(self, transform: TransformStamped) -> None:
        child, t = transform.child_frame_id, seconds(transform.header.stamp)
        if self._source_frame.fullmatch(child):
            return  # ours or another robot's, and tf2 would keep each of them for ever
        # A bag that loops without /clock shows only here, and tf2 would refuse its data as old.
        if t < self._newest_stamps.get(child, t) - JUMP_S:
            self._logger.warning(
                f"The stamps of frame '{child}' on /tf ran backwards. Clearing the tf buffer.",
                throttle_duration_sec=REMINDER_S,
            )
            self._on_jump()
        self._newest_stamps[child] = max(t, self._newest_stamps.get(child, t))
        self._buffer.set_transform(transform, "/tf")

    def _on_static_transforms(self, message: TFMessage) -> None:
        for transform in message.transforms:
            self._buffer.set_transform_static(transform, "/tf_static")

    def _note_failure(self, array: ArrayConfig, t: float, cause: str) -> None:
        name = array.name
        if t - self._failing_since.setdefault(name, t) < PATIENCE_S:
            return
        self.missing[name] = (
            f"Array '{name}' is waiting for the transform from '{array.frame}' to '{self._world}'. Check "
            f"'frame' and 'world_frame' in the rig, and that /tf and the audio share a clock. "
            f"tf2 says: {cause}"
        )
        if name not in self._reported_at or t - self._reported_at[name] >= REMINDER_S:
            self._reported_at[name] = t
            self._logger.warning(self.missing[name])

    def _note_success(self, array: ArrayConfig) -> None:
        self._failing_since.pop(array.name, None)
        if self.missing.pop(array.name, None):
            self._logger.info(f"Array '{array.name}' has its transform from '{array.frame}' now.")


class FramePublisher:
    """Publishes a frame per array that the rig places, and `source_<id>` per track with a position."""

    def __init__(self, node: Node, rig: Rig, prefix: str = "") -> None:
        self._rig, self._prefix = rig, prefix
        if not HAVE_TF2:
            node.get_logger().info(
                "TF is off, since this ROS has no tf2_ros. All other topics are published."
            )
            return
        self._moving = tf2_ros.TransformBroadcaster(node)
        self._static = tf2_ros.StaticTransformBroadcaster(node)
        if placed := static_transforms(make, rig, prefix=prefix):
            self._static.sendTransform(placed)

    def publish(self, step: TrackSet) -> None:
        if not HAVE_TF2:
            return
        transforms = source_transforms(make, step, self._rig.world_frame, self._prefix)
        transforms += moving_transforms(make, self._rig, step.observations, self._prefix)
        if transforms:
            self._moving.sendTransform(transforms)
