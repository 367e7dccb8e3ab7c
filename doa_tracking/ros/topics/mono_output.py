"""One mono signal on fixed topics: in our message, and in those that recogniser nodes take."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rclpy.node import Node
from std_msgs.msg import Int16MultiArray

from doa_tracking.io.messages import audio_message, header
from doa_tracking.msg import Audio
from doa_tracking.ros.topics.rclpy_factory import make, message_class
from doa_tracking.types import AudioBlock

PCM = "audio_common_msgs/AudioData"

_STAMPED = "audio_common_msgs/AudioStamped"
_PA_INT16 = 8
_CHUNK_S = 0.032  # what their voice detectors take at a time
_QUEUE = 200


def audio_common_type() -> str:
    """Two packages have the name audio_common_msgs. This is the plain audio of the installed one, if any."""
    try:
        return PCM if hasattr(message_class(PCM), "data") else _STAMPED
    except (ImportError, AttributeError):
        return ""


def to_int16(samples: NDArray) -> NDArray:
    return np.rint(np.clip(samples, -1, 1) * 32767).astype("<i2")


class MonoOutput:
    def __init__(self, node: Node, name: str, sample_rate: int) -> None:
        self._rate = sample_rate
        self._audio = node.create_publisher(Audio, f"{name}/audio", _QUEUE)
        self._plain: list[tuple[Any, Callable[[NDArray, float, str], Any]]] = [
            (node.create_publisher(Int16MultiArray, f"{name}/int16", _QUEUE), self._array)
        ]
        if kind := audio_common_type():
            publisher = node.create_publisher(message_class(kind), f"{name}/audio_common", _QUEUE)
            self._plain.append((publisher, self._bytes if kind == PCM else self._stamped))

    def publish(self, t: float, samples: NDArray, frame_id: str) -> None:
        if self._audio.get_subscription_count():
            self._audio.publish(
                audio_message(make, AudioBlock("", t, self._rate, samples[:, None]), frame_id)
            )
        for publisher, build in self._plain:
            if publisher.get_subscription_count():
                count = max(round(len(samples) / self._rate / _CHUNK_S), 1)
                for index, chunk in enumerate(np.array_split(to_int16(samples), count)):
                    publisher.publish(build(chunk, t + index * len(samples) / count / self._rate, frame_id))

    def _array(self, chunk: NDArray, *_: object) -> Any:
        dimension = make("std_msgs/MultiArrayDimension", label="audio", size=len(chunk), stride=len(chunk))
        layout = make("std_msgs/MultiArrayLayout", dim=[dimension])
        return make("std_msgs/Int16MultiArray", layout=layout, data=chunk)

    def _bytes(self, chunk: NDArray, *_: object) -> Any:
        return make(PCM, data=chunk.view(np.uint8))

    def _stamped(self, chunk: NDArray, t: float, frame_id: str) -> Any:
        info = make(
            "audio_common_msgs/AudioInfo", format=_PA_INT16, channels=1, rate=self._rate, chunk=len(chunk)
        )
        audio = make("audio_common_msgs/Audio", audio_data=make(PCM, int16_data=chunk), info=info)
        return make(_STAMPED, header=header(make, t, frame_id), audio=audio)
