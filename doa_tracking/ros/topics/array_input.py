"""An array's live input: whatever topics its rig entry names, as audio blocks or ready-made frames."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

from rclpy.node import Node

from doa_tracking.errors import UserError
from doa_tracking.io.drivers import AudioStream, OdasStream, audio_stream, info_topic
from doa_tracking.io.drivers.audio import FormatUnknown
from doa_tracking.io.drivers.mono_topics import Piece
from doa_tracking.io.messages import MalformedMessage
from doa_tracking.io.messages.cdr import read_audio
from doa_tracking.msg import Audio
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.ros.topics.rclpy_factory import deserialized
from doa_tracking.ros.topics.subscription import MatchedSubscription
from doa_tracking.types import AudioBlock, DoaFrame

INFO_WAIT_S = 6.0
"""audio_common repeats its `audio_info` every 5 s."""
FAULT_SHOWN_S = 2.0
LOG_EVERY_S = 10.0


class ArrayInput:
    """Calls `on_audio` with blocks as they came, or, for ODAS, `on_frame` with frames that are final.

    Bad messages are dropped, counted in `dropped`, logged, and explained in `problem`.
    """

    def __init__(
        self,
        node: Node,
        array: ArrayConfig,
        on_audio: Callable[[AudioBlock], None],
        on_frame: Callable[[DoaFrame], None],
    ) -> None:
        self.received = 0
        self._on_audio, self._on_frame = on_audio, on_frame
        self._logger = node.get_logger()
        self._stream = OdasStream(array) if array.odas_topic else audio_stream(array)
        self._dropped: Counter[str] = Counter()
        self._fault, self._fault_at = "", 0.0
        self._first_at: float | None = None
        self._logged_at: dict[str, float] = {}
        ours = bool(array.audio or array.device) and not (array.topics or array.odas_topic)
        expected = "doa_tracking/msg/Audio" if ours else None
        self._subscriptions = [
            MatchedSubscription(node, topic, partial(self._receive, index), expected)
            for index, topic in enumerate(self._stream.topics)
        ]
        self._infos: list[MatchedSubscription] = []
        if isinstance(self._stream, AudioStream):
            self._infos = [
                MatchedSubscription(node, info_topic(topic), partial(self._describe, index), latched=True)
                for index, topic in enumerate(self._stream.topics)
            ]

    @property
    def dropped(self) -> Counter[str]:
        """Counts by reason."""
        return self._dropped + self._stream.losses

    @property
    def problem(self) -> str:
        """What is wrong now, with its mend; empty if nothing is."""
        if self._fault and time.monotonic() - self._fault_at < FAULT_SHOWN_S:
            return self._fault
        if isinstance(self._stream, AudioStream) and (silent := self._stream.silent_topics):
            return f"nothing comes on {', '.join(silent)}; the other channels go on. Check the driver."
        return next((each.problem for each in self._subscriptions if each.problem), "")

    def close(self) -> None:
        for subscription in self._subscriptions + self._infos:
            subscription.close()

    def _describe(self, index: int, info: Any, _arrival: float) -> None:
        assert isinstance(self._stream, AudioStream)
        self._stream.describe(index, info)

    def _receive(self, index: int, message: Any, arrival: float) -> None:
        self.received += 1
        self._first_at = self._first_at or time.monotonic()
        try:
            items = self._stream.add(
                index, _read(message) if isinstance(message, bytes) else message, arrival
            )
        except FormatUnknown as error:
            patient = time.monotonic() - self._first_at < INFO_WAIT_S
            waiting = f"waiting for the audio's format on {self._infos[index].topic}."
            self._drop("format unknown", waiting if patient else str(error))
        except UserError as error:
            self._drop("malformed" if isinstance(error, MalformedMessage) else "wrong format", str(error))
        else:
            for item in items:
                if isinstance(item, AudioBlock):
                    self._on_audio(item)
                else:
                    self._on_frame(item)

    def _drop(self, reason: str, fault: str) -> None:
        now = time.monotonic()
        self._dropped[reason] += 1
        self._fault, self._fault_at = fault, now
        if now - self._logged_at.get(reason, -LOG_EVERY_S) >= LOG_EVERY_S:
            self._logged_at[reason] = now
            self._logger.warning(f"{fault} ({self._dropped[reason]} dropped so far)")


def _read(data: bytes) -> Any:
    if found := read_audio(data):
        t, sample_rate, samples = found
        return Piece(t, True, sample_rate, samples)
    return deserialized(data, Audio)
