"""tf2, both ways: the poses of arrays that ride on a frame, and frames for arrays and sources.

tf2 is optional, since ROS from PyPI lacks it. Only a rig that names a `frame` needs it.
"""

from __future__ import annotations

import math

from rclpy.node import Node

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.messages import moving_transforms, source_transforms, static_transforms
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.odometry import CarriedPose, Chain
from doa_tracking.rig.poses import PoseSource
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import STEP_S, TrackSet

try:
    import tf2_ros

    from doa_tracking.ros.topics.tf_tree import TfTree
except ImportError:
    HAVE_TF2 = False
else:
    HAVE_TF2 = True

PATIENCE_S = 1.0
"""A transform often trails its audio a little. It counts as missing once it has failed this long."""
REMINDER_S = 10.0
MAX_AGE_S = 1.5
"""How old the latest transform of a moving link may be, to stand in for one that has not come."""


class TfPoses:
    """A `PoseSource` that asks tf2 about arrays with a `frame`, and `others` about the rest.

    It never blocks: the answer is None until the robot's motion at that very time has arrived. A localiser's
    correction, above the odometry's frame, is not waited for: its latest stands until it makes another.
    """

    def __init__(self, node: Node, rig: Rig, others: PoseSource, prefix: str = "") -> None:
        self.missing: dict[str, str] = {}
        """Per array that has waited too long for its transform, the cause and the mend."""
        self.lagging: dict[str, str] = {}
        """The same per array that has lately had to do with an old one."""
        self._logger = node.get_logger()
        self._world = rig.world_frame.lstrip("/")  # to tf2, this habit of ROS 1 is an error
        self._others = others
        self._failing_since: dict[str, float] = {}
        self._reported_at: dict[str, float] = {}
        self._lagged_at: dict[str, float] = {}
        self._jumps = 0
        riders = [array for array in rig.arrays if array.frame is not None]
        if riders and not HAVE_TF2:
            raise UserError(
                f"{rig.label}: array '{riders[0].name}' has 'frame: {riders[0].frame}', which "
                "needs tf2_ros, and this ROS has none. Source a full ROS 2 install (with tf2_ros_py), or "
                "replace 'frame' with 'position' and 'rpy_deg', or with a 'poses' file. "
                "'doa-tracking track --bag' reads a bag's /tf without tf2_ros."
            )
        self._tree = TfTree(node, self._world, set(map(_frame, riders)), prefix) if riders else None

    def __call__(self, array: ArrayConfig, t: float) -> Pose | None:
        if array.frame is None or self._tree is None:
            return self._others(array, t)
        chain = self._tree.chains.get(_frame(array))
        correction = self._correction(chain, t) if chain else None
        odom = chain.odom_frame if chain and correction else ""
        try:
            local = self._tree.lookup(odom or self._world, _frame(array), t)
        except tf2_ros.TransformException as error:
            self._note_failure(array, t, error)
            return None
        self._note_success(array, t)
        return CarriedPose.of(correction or Pose(), local @ array.pose, odom)

    def latest(self, array: ArrayConfig, t: float) -> Pose | None:
        """For when there is no more waiting: each link that has not come is taken at its newest."""
        chain = self._tree.chains.get(_frame(array)) if self._tree and array.frame else None
        if self._tree is None or chain is None:
            return None
        correction = self._correction(chain, t)
        above = self._tree.latest(() if chain.odom_frame else chain.to_world, t)
        below = self._tree.latest(chain.to_frame, t)
        if above is None or below is None or (chain.odom_frame and correction is None):
            return None
        ages = {**above[1], **below[1]}
        oldest = max(ages, key=lambda link: abs(ages[link]), default="")
        if abs(age := ages.get(oldest, 0.0)) > MAX_AGE_S:
            return None
        self._note_success(array, t)
        if age > STEP_S:
            self._lagged_at[array.name] = t
            self.lagging[array.name] = (
                f"the transform of '{oldest}' is still {age:.2f} s old when max_lag runs out, and is used"
                " so. Directions are off while the robot turns: raise max_lag, or publish it sooner."
            )
        # A slow link above a fresh one is a localiser's, whose steps are leaps. The lowest one's are motion.
        held = bool(ages) and list(ages.values())[-1] != 0
        local = above[0].inverse() @ below[0] @ array.pose
        return CarriedPose.of(correction or Pose(), local, chain.odom_frame, held)

    def reset(self) -> None:
        """Forget the past, unless a jump has already made us do so since the last call.

        The fusion notices a jump later than tf2 does, and its first frames need what came in between. While
        poses are being found, each link's newest stays, as a slow one will not come again soon.
        """
        if self._tree:
            if self._tree.jumps == self._jumps:
                self._tree.clear(keep_newest=not self.missing)
            self._jumps = self._tree.jumps
        for record in (self.missing, self.lagging, self._failing_since, self._reported_at, self._lagged_at):
            record.clear()

    def _correction(self, chain: Chain, t: float) -> Pose | None:
        """The odometry's frame in the world. None if there is no such frame, or no word of it."""
        if self._tree is None or not chain.odom_frame:
            return None
        world, odom = (self._tree.latest(links, t) for links in (chain.to_world, chain.to_odom))
        return world[0].inverse() @ odom[0] if world and odom else None

    def _note_failure(self, array: ArrayConfig, t: float, error: Exception) -> None:
        name = array.name
        self._failing_since[name] = min(t, self._failing_since.get(name, t))
        if t - self._failing_since[name] < PATIENCE_S:
            return
        if isinstance(error, tf2_ros.ExtrapolationException):
            mend = (
                f"It is published, but over {MAX_AGE_S:g} s from the audio's time when max_lag runs out. If"
                " it comes late, raise max_lag. Otherwise check that it still comes, on the audio's clock."
            )
        else:
            mend = (
                "Check 'frame' and 'world_frame' in the rig, and that every link between them is published."
            )
        self.missing[name] = (
            f"Array '{name}' is waiting for the transform from '{array.frame}' to '{self._world}', and its"
            f" frames are dropped. {mend} tf2 says: {str(error).strip()}"
        )
        if abs(t - self._reported_at.get(name, math.inf)) >= REMINDER_S:
            self._reported_at[name] = t
            self._logger.warning(self.missing[name])

    def _note_success(self, array: ArrayConfig, t: float) -> None:
        self._failing_since.pop(array.name, None)
        if abs(t - self._lagged_at.get(array.name, t)) > 2 * MAX_AGE_S:
            del self._lagged_at[array.name], self.lagging[array.name]
        if self.missing.pop(array.name, None):
            self._logger.info(f"Array '{array.name}' has its transform from '{array.frame}' now.")


def _frame(array: ArrayConfig) -> str:
    return str(array.frame).lstrip("/")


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
