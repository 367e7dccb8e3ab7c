"""An array's sound card in; `<array>/audio` out."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.guard_condition import GuardCondition

from doa_tracking.errors import UserError
from doa_tracking.io.cards import Card
from doa_tracking.io.messages import array_frame
from doa_tracking.io.messages.cdr import audio_bytes
from doa_tracking.msg import Audio
from doa_tracking.rig.model import Rig
from doa_tracking.ros.diagnostics.publisher import Diagnostics
from doa_tracking.ros.diagnostics.status import Drops, Level, Status
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.types import AudioBlock

QUEUE_BLOCKS = 50


class CaptureNode(RigNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("capture", rig, **options)
        self.array = self.chosen_array()
        if self.array.device is None:
            raise UserError(
                f"{self.rig.label}: array '{self.array.name}' has no `device`. See `doa-tracking devices`."
            )
        self._audio = self.create_publisher(Audio, f"{self.array.name}/audio", QUEUE_BLOCKS)
        self._drops = Drops()
        self._waiting: deque[AudioBlock] = deque(maxlen=QUEUE_BLOCKS)
        self._wake: GuardCondition | None = None
        self._card = Card(self.array, self._publish, self.seconds)
        Diagnostics(self, self._statuses)

    def hand_over(self, _array: str, on_audio: Callable[[AudioBlock], None]) -> None:
        """As the player does. The card has a thread of its own, so its blocks wait for the executor's."""

        def deliver() -> None:
            for _ in range(len(self._waiting)):
                on_audio(self._waiting.popleft())

        self._wake = self.create_guard_condition(deliver)

    def close(self) -> None:
        self._card.close()

    def _publish(self, block: AudioBlock) -> None:
        if self._audio.get_subscription_count():
            self._audio.publish(audio_bytes(block, array_frame(self.array, self.frame_prefix)))
        if self._wake:
            self._waiting.append(block)
            self._wake.trigger()

    def _statuses(self) -> Iterator[Status]:
        card = self._card
        losses = {"overflows": card.overflows, "lost_ms": round(1000 * card.lost_s)}
        dropping = self._drops.problems(losses, time.monotonic())
        if card.problem:
            level, message = Level.ERROR, card.problem
        elif dropping:
            level, message = Level.WARN, f"{dropping[0]} The computer or the USB bus cannot keep up."
        else:
            level, message = (
                (Level.OK, "recording") if card.connections else (Level.WARN, "opening the card.")
            )
        values = {"sample_rate": card.sample_rate, "reconnections": max(card.connections - 1, 0), **losses}
        yield Status("sound card", level, message, values, self.array.name)


def main() -> int:
    return run_node(CaptureNode)
