"""Everything that the fusion node publishes about its tracks."""

from __future__ import annotations

from collections.abc import Callable

from geometry_msgs.msg import PoseArray
from numpy.typing import NDArray
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from doa_tracking.fusion.activity import ActivityMap
from doa_tracking.io.messages import Markers, activity_message, bearings_message, poses_message
from doa_tracking.io.messages.cdr import tracks_bytes
from doa_tracking.io.messages.sound import SOUNDS_TOPIC
from doa_tracking.msg import SoundArray, TrackArray
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.ros.topics.tf import FramePublisher
from doa_tracking.types import STEP_S, TrackSet

QUEUE_STEPS = 100
_UNWATCHED_S = 0.5


class Outputs:
    """Tracks go out at every step. Views are costly, so they go out at `view_rate`, and only to someone."""

    def __init__(self, node: RigNode, view_rate: float, tracker_map: Callable[[], NDArray | None]) -> None:
        self.latest: TrackSet | None = None
        self._world = node.rig.world_frame
        self._tracker_map, self._activity = tracker_map, ActivityMap(node.rig)
        self._markers = Markers(make, node.rig)
        self._frames = FramePublisher(node, node.rig, node.frame_prefix)
        self._tracks = node.create_publisher(TrackArray, "tracks", QUEUE_STEPS)
        self._poses = node.create_publisher(PoseArray, "tracks/poses", QUEUE_STEPS)
        self._bearings = node.create_publisher(PoseArray, "tracks/bearings", QUEUE_STEPS)
        self._marker_publisher = node.create_publisher(MarkerArray, "tracks/markers", 10)
        self._map_publisher = node.create_publisher(PointCloud2, "activity_map", 10)
        node.create_subscription(SoundArray, SOUNDS_TOPIC, self._on_sounds, 1)
        self._view_period = 1 / view_rate
        self._timer = node.every(self._view_period, self._publish_views)

    def publish(self, step: TrackSet) -> None:
        self.latest = step
        if self._tracks.get_subscription_count():
            self._tracks.publish(tracks_bytes(step, self._world))
        if self._poses.get_subscription_count():
            self._poses.publish(poses_message(make, step, self._world))
        if self._bearings.get_subscription_count():
            self._bearings.publish(bearings_message(make, step, self._world))
        self._frames.publish(step)
        self._activity.update(step)
        self._markers.update(step)

    def withdraw(self) -> None:
        """Say that there are no tracks, for those who would hold on to the last ones."""
        if self.latest and (self.latest.tracks or self.latest.observations):
            self.publish(TrackSet(self.latest.t + STEP_S))
            self.forget_trails()

    def forget_trails(self) -> None:
        self._markers.reset()
        self._activity.reset()

    def _on_sounds(self, message: SoundArray) -> None:
        self._markers.voices = {sound.id: sound.voice for sound in message.sounds}

    def _publish_views(self) -> None:
        # Each wake-up makes rclpy go through every node of the process, so with no viewer there are few.
        watched = (
            self._marker_publisher.get_subscription_count() or self._map_publisher.get_subscription_count()
        )
        self._timer.timer_period_ns = round(1e9 * (self._view_period if watched else _UNWATCHED_S))
        if self._marker_publisher.get_subscription_count():
            self._marker_publisher.publish(self._markers.message())
        if self.latest and self._map_publisher.get_subscription_count():
            rows = self._tracker_map()
            rows = self._activity.rows() if rows is None else rows
            self._map_publisher.publish(activity_message(make, self.latest.t, rows, self._world))
