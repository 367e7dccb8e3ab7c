"""Run by test_hosts.py on the fusion's host: prints what it sees as lines of JSON.

It subscribes only to topics of that host, so it adds nothing to what crosses the network.
"""

import json
import time
from contextlib import suppress

import rclpy
from doa_tracking.msg import TrackArray
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from visualization_msgs.msg import Marker, MarkerArray

HEARD_S = 1.5


class Watcher(Node):
    def __init__(self):
        super().__init__("watcher")
        self._located = 0
        self._heard_at = {}
        self.create_subscription(TrackArray, "tracks", self._on_tracks, 100)
        self.create_subscription(MarkerArray, "tracks/markers", self._on_markers, 10)
        self.create_timer(0.25, self._report)

    def _on_tracks(self, message):
        self._located += any(track.range_known and track.active for track in message.tracks)

    def _on_markers(self, message):
        """An array's rays are drawn only while its frames reach the tracker. They start at the array."""
        drawn = [marker for marker in message.markers if marker.action == Marker.ADD]
        names = [marker for marker in drawn if marker.ns == "arrays" and marker.text]
        starts = {(marker.points[0].x, marker.points[0].y) for marker in drawn if marker.ns == "rays"}
        for name in names:
            if (name.pose.position.x, name.pose.position.y) in starts:
                self._heard_at[name.text] = time.monotonic()

    def _report(self):
        arrays = sorted(name for name, at in self._heard_at.items() if time.monotonic() - at < HEARD_S)
        topics = {
            topic: [
                [endpoint.node_name for endpoint in find(topic)]
                for find in (self.get_publishers_info_by_topic, self.get_subscriptions_info_by_topic)
            ]
            for topic, _ in self.get_topic_names_and_types()
        }
        seen = {"located": self._located, "arrays": arrays, "topics": topics}
        print(json.dumps(seen), flush=True)


if __name__ == "__main__":
    rclpy.init()
    with suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(Watcher())
