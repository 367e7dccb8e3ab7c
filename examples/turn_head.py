"""A node that turns a robot's head towards whoever spoke last, be that track a position or a bearing.

    python3 turn_head.py --ros-args -p body_frame:=base_link -p head_position:="[0.0, 0.0, 1.2]"

It publishes the joints `head_pan` and `head_tilt` on `head/command`. `head_position` is the head's place in
`body_frame`, and tf2 says where that frame is in the tracks' own, be that `odom` or `map`.

A head that stands still needs no tf2. Leave `body_frame` empty: `head_position` and `body_yaw_deg` then place
it in the tracks' frame.
"""

import math
from contextlib import suppress

import numpy as np
import rclpy
from doa_tracking.msg import Track, TrackArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.time import Time
from sensor_msgs.msg import JointState

from doa_tracking import Pose

try:
    import tf2_ros
except ImportError:  # as with ROS from PyPI
    tf2_ros = None


class TurnHead(Node):
    def __init__(self) -> None:
        super().__init__("turn_head")
        position = self.declare_parameter("head_position", [0.0, 0.0, 1.2]).value
        self.head = Pose.from_rpy_deg(position, [0, 0, self.declare_parameter("body_yaw_deg", 0.0).value])
        self.body_frame = self.declare_parameter("body_frame", "base_link" if tf2_ros else "").value
        if self.body_frame:
            if tf2_ros is None:
                raise SystemExit("body_frame needs tf2_ros. Source a full ROS 2 install, or leave it empty.")
            self.transforms = tf2_ros.Buffer()
            self.listener = tf2_ros.TransformListener(self.transforms, self)
        self.talking: list[int] = []  # in the order in which they began
        self.command = self.create_publisher(JointState, "head/command", 10)
        self.create_subscription(TrackArray, "tracks", self.on_tracks, 10)

    def on_tracks(self, message: TrackArray) -> None:
        active = {track.id: track for track in message.tracks if track.active}
        self.talking = [known for known in self.talking if known in active]
        self.talking += [new for new in active if new not in self.talking]
        if not self.talking:
            return  # the head stays with whoever spoke last
        head = self.body_in(message.header.frame_id) @ self.head
        x, y, z = head.rotation.T @ towards(active[self.talking[-1]], head)
        angles = [math.atan2(y, x), math.atan2(z, math.hypot(x, y))]
        self.command.publish(
            JointState(header=message.header, name=["head_pan", "head_tilt"], position=angles)
        )

    def body_in(self, world_frame: str) -> Pose:
        """Where the body is now, and not where it was at the sound: the head is to turn from here."""
        if not self.body_frame:
            return Pose()
        try:
            found = self.transforms.lookup_transform(world_frame, self.body_frame, Time()).transform
        except tf2_ros.TransformException as error:
            assumed = "Until tf2 knows body_frame, the head is taken to stand still in the tracks' frame."
            self.get_logger().warning(f"{assumed} {error}", throttle_duration_sec=10.0)
            return Pose()
        turn = found.rotation
        return Pose.from_quaternion(xyz(found.translation), [turn.x, turn.y, turn.z, turn.w])


def towards(track: Track, head: Pose) -> np.ndarray:
    if not track.range_known:  # a bearing from track.origin, which serves a head near that array
        return xyz(track.direction)
    return xyz(track.pose.pose.position) - head.position


def xyz(point) -> np.ndarray:
    return np.array([point.x, point.y, point.z])


def main() -> None:
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(TurnHead())


if __name__ == "__main__":
    main()
