"""The topics that come and go with a track: its sound, and for a voice, those of ROS4HRI (REP 155)."""

from __future__ import annotations

import time
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from doa_tracking.geometry import Pose
from doa_tracking.io.messages import audio_message, header
from doa_tracking.io.messages.basics import facing
from doa_tracking.io.messages.transforms import transform
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics import tf
from doa_tracking.ros.topics.mono_output import PCM, audio_common_type, to_int16
from doa_tracking.ros.topics.rclpy_factory import make, message_class
from doa_tracking.types import AudioBlock, Sound, Track

VOICES = "/humans/voices"
LINGER_S = 2.0
"""How long a source's topics outlive its sound, so that their last messages arrive."""

_IDS = "hri_msgs/IdsList"
_KEPT_S = 2.0
_BEARING_M = 1.0


def has_ros4hri() -> bool:
    try:
        return bool(message_class(_IDS)) and audio_common_type() == PCM
    except (ImportError, AttributeError):
        return False


class SourceOutputs:
    def __init__(self, node: RigNode, hop_s: float) -> None:
        self._node = node
        # Discovering a new topic takes a moment. A transient-local subscriber still gets the first word.
        self._qos = QoSProfile(depth=round(_KEPT_S / hop_s), durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publishers: dict[str, tuple[Any, float]] = {}  # by topic, with the time of its last use
        self._tracked = self._frames = None
        if has_ros4hri():
            self._tracked = node.create_publisher(message_class(_IDS), f"{VOICES}/tracked", self._qos.depth)
            self._frames = tf.tf2_ros.TransformBroadcaster(node) if tf.HAVE_TF2 else None
        else:
            node.get_logger().info(f"For {VOICES}, install hri_msgs and audio_common_msgs from ros-drivers.")
        node.every(LINGER_S / 4, self._retire)

    def publish(self, t: float, sounds: Sequence[Sound], voices: Collection[int]) -> None:
        for sound in sounds:
            name, block = f"source_{sound.id}", AudioBlock("", t, sound.sample_rate, sound.samples[:, None])
            self._send(f"{name}/audio", audio_message(make, block, name))
            if self._tracked is not None and sound.id in voices:
                self._send(f"{VOICES}/{name}/audio", make(PCM, data=to_int16(sound.samples).view(np.uint8)))
                self._send(f"{VOICES}/{name}/is_speaking", Bool(data=sound.speaking))
        present = [sound.track for sound in sounds if sound.id in voices and sound.track]
        if self._frames and present:
            world = self._node.rig.world_frame
            self._frames.sendTransform(
                [transform(make, t, world, f"voice_source_{track.id}", _pose(track)) for track in present]
            )
        self.announce(t, [track.id for track in present])

    def announce(self, t: float, ids: Sequence[int] = ()) -> None:
        if self._tracked is not None:
            stamp = header(make, t, self._node.rig.world_frame)
            self._tracked.publish(make(_IDS, header=stamp, ids=[f"source_{key}" for key in ids]))

    def _send(self, topic: str, message: Any) -> None:
        known = self._publishers.get(topic)
        publisher = known[0] if known else self._node.create_publisher(type(message), topic, self._qos)
        self._publishers[topic] = publisher, time.monotonic()
        publisher.publish(message)

    def _retire(self) -> None:
        now = time.monotonic()
        idle = [topic for topic, (_, used_at) in self._publishers.items() if now - used_at > LINGER_S]
        for topic in idle:
            self._node.destroy_publisher(self._publishers.pop(topic)[0])
        if idle and not self._publishers:  # perhaps the audio has stopped, and no moment will say so
            self.announce(self._node.seconds())


def _pose(track: Track) -> Pose:
    """A frame must be somewhere, so a bearing's is a fixed way along it. Its x axis faces the array."""
    place = track.origin + _BEARING_M * track.direction if track.position is None else track.position
    return facing(place, -track.direction)
