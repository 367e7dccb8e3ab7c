"""A node that turns a robot's head towards whoever spoke last, be that track a position or a bearing.

    python3 turn_head.py --ros-args -p head_position:="[0.0, 0.0, 1.2]" -p body_yaw_deg:=0.0

It publishes the joints `head_pan` and `head_tilt` on `head/command`. The two parameters place the head in
the tracks' frame. On a robot that drives, set the rig's `world_frame` to `base_link`, or ask tf2 instead.
"""

import math
from contextlib import suppress

import rclpy
from doa_tracking.msg import Track, TrackArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from sensor_msgs.msg import JointState


class TurnHead(Node):
    def __init__(self) -> None:
        super().__init__("turn_head")
        self.head = self.declare_parameter("head_position", [0.0, 0.0, 1.2]).value
        self.body_yaw = math.radians(self.declare_parameter("body_yaw_deg", 0.0).value)
        self.talking: list[int] = []  # in the order in which they began
        self.command = self.create_publisher(JointState, "head/command", 10)
        self.create_subscription(TrackArray, "tracks", self.on_tracks, 10)

    def on_tracks(self, message: TrackArray) -> None:
        active = {track.id: track for track in message.tracks if track.active}
        self.talking = [known for known in self.talking if known in active]
        self.talking += [new for new in active if new not in self.talking]
        if not self.talking:
            return  # the head stays with whoever spoke last
        x, y, z = self.towards(active[self.talking[-1]])
        pan, tilt = (
            math.remainder(math.atan2(y, x) - self.body_yaw, math.tau),
            math.atan2(z, math.hypot(x, y)),
        )
        joints = JointState(header=message.header, name=["head_pan", "head_tilt"], position=[pan, tilt])
        self.command.publish(joints)

    def towards(self, track: Track) -> tuple[float, float, float]:
        if not track.range_known:  # a bearing from track.origin, which serves a head near that array
            return track.direction.x, track.direction.y, track.direction.z
        at = track.pose.pose.position
        return at.x - self.head[0], at.y - self.head[1], at.z - self.head[2]


def main() -> None:
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(TurnHead())


if __name__ == "__main__":
    main()
