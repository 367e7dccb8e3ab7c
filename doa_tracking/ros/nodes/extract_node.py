"""Every array's audio and `tracks` in; `source_<id>/audio` out, and ROS4HRI voices where installed."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from rclpy.qos import DurabilityPolicy, QoSProfile
from std_msgs.msg import Bool

from doa_tracking.io.messages import audio_message, header
from doa_tracking.msg import Audio
from doa_tracking.rendering.extractor import METHODS, Extractor
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.rclpy_factory import make, message_class
from doa_tracking.ros.topics.render_input import RenderInput, declare_sample_rate
from doa_tracking.types import AudioBlock

VOICES = "/humans/voices"
LINGER_S = 2.0
"""How long a source's topics outlive its sound, so that their last messages arrive."""

_IDS, _PCM = "hri_msgs/IdsList", "audio_common_msgs/AudioData"
# Discovering a new topic takes a moment. A transient-local subscriber still gets the first word.
_QOS = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)


def has_ros4hri() -> bool:
    try:  # another package of the same name has an AudioData without `data`
        return bool(message_class(_IDS)) and hasattr(message_class(_PCM), "data")
    except (ImportError, AttributeError):
        return False


class _Voice:
    """One source's topics."""

    def __init__(self, node: RigNode, name: str, ros4hri: bool) -> None:
        self.name = name
        self.published_at = time.monotonic()
        topics = {f"{name}/audio": Audio}
        if ros4hri:
            topics |= {f"{VOICES}/{name}/audio": message_class(_PCM), f"{VOICES}/{name}/is_speaking": Bool}
        self.publishers = [node.create_publisher(kind, topic, _QOS) for topic, kind in topics.items()]

    def publish(self, block: AudioBlock, speaking: bool) -> None:
        self.published_at = time.monotonic()
        audio, *ros4hri = self.publishers
        audio.publish(audio_message(make, block, self.name))
        if ros4hri:
            pcm = np.rint(np.clip(block.samples[:, 0], -1, 1) * 32767).astype("<i2")
            ros4hri[0].publish(make(_PCM, data=pcm.view(np.uint8)))
            ros4hri[1].publish(Bool(data=speaking))


class ExtractNode(RigNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("extract", rig, **options)
        method = self.declare("method", METHODS[0], "As in `doa-tracking extract`.", choices=METHODS)
        self._extractor = Extractor(declare_sample_rate(self, 16000), method)
        self._voices: dict[int, _Voice] = {}
        self._tracked = None
        if has_ros4hri():
            self._tracked = self.create_publisher(message_class(_IDS), f"{VOICES}/tracked", _QOS.depth)
        else:
            self.get_logger().info(f"For {VOICES}, install hri_msgs and audio_common_msgs from ros-drivers.")
        RenderInput(self, self._extractor.framing, self._on_moment, default_lag=0.2)
        self.every(LINGER_S / 4, self._retire)

    def close(self) -> None:
        self._announce([], self.seconds())

    def _on_moment(self, moment: Moment) -> None:
        framing, signals = self._extractor.framing, self._extractor(moment)
        start = max(moment.t - framing.hop_s, 0.0)
        for source in moment.sources:
            if source.id not in self._voices:
                self._voices[source.id] = _Voice(self, f"source_{source.id}", self._tracked is not None)
            block = AudioBlock("", start, framing.sample_rate, signals[source.id][:, None])
            self._voices[source.id].publish(block, source.active)
        self._announce([self._voices[source.id].name for source in moment.sources if source.fade], start)

    def _retire(self) -> None:
        now = time.monotonic()
        idle = [identity for identity, voice in self._voices.items() if now - voice.published_at > LINGER_S]
        for identity in idle:
            for publisher in self._voices.pop(identity).publishers:
                self.destroy_publisher(publisher)
        if idle and not self._voices:  # perhaps the audio has stopped, and no moment will say so
            self._announce([], self.seconds())

    def _announce(self, names: list[str], t: float) -> None:
        if self._tracked is not None:
            self._tracked.publish(make(_IDS, header=header(make, t, self.rig.world_frame), ids=names))


def main() -> int:
    return run_node(ExtractNode)
