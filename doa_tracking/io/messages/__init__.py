"""Our types as ROS messages and back, with no ROS imported.

Builders take a `Factory`, so the same code serves rclpy's classes in the nodes and rosbags' in bags.
"""

from doa_tracking.io.messages.basics import Factory, MalformedMessage, header, seconds
from doa_tracking.io.messages.directions import doa_message, frame_from_message
from doa_tracking.io.messages.markers import Markers
from doa_tracking.io.messages.sound import activity_message, audio_message
from doa_tracking.io.messages.tracks import (
    bearings_message,
    poses_message,
    tracks_from_message,
    tracks_message,
)
from doa_tracking.io.messages.transforms import (
    array_frame,
    moving_transforms,
    source_transforms,
    static_transforms,
)

__all__ = [
    "Factory",
    "MalformedMessage",
    "Markers",
    "activity_message",
    "array_frame",
    "audio_message",
    "bearings_message",
    "doa_message",
    "frame_from_message",
    "header",
    "moving_transforms",
    "poses_message",
    "seconds",
    "source_transforms",
    "static_transforms",
    "tracks_from_message",
    "tracks_message",
]
