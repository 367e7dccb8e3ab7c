"""Plays the rig's audio files as sound cards would: each block goes out once its last sample is past."""

from __future__ import annotations

import heapq
import itertools
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

from rclpy.duration import Duration
from std_msgs.msg import Header

from doa_tracking.errors import UserError
from doa_tracking.io.audio_files import ArrayAudio
from doa_tracking.io.messages import array_frame, header
from doa_tracking.io.messages.cdr import audio_bytes
from doa_tracking.msg import Audio
from doa_tracking.rig.model import Rig
from doa_tracking.ros.diagnostics.file_ends import END_DEPTH, END_TOPIC
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.plan import choose_arrays
from doa_tracking.ros.topics.file_poses import START_QOS, START_TOPIC
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import JUMP_S, STEP_S, AudioBlock, changed

QUEUE_BLOCKS = 200
SETTLE_S = 0.5
"""Time for the other nodes to find each other, after this one has found them."""
REMINDER_S = 10.0


class PlayerNode(RigNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("player", rig, **options)
        names = self.declare_names("arrays", "The arrays to play, as in m1,m2. Empty: all that have files.")
        self._loop = self.declare("loop", False, "Start again at the end. Time goes on rising.")
        self._fixed_start = self.declare(
            "start_time",
            0.0,
            "When the first sample sounds, in seconds of the ROS clock, so that players on several hosts"
            " agree. 0: as soon as the subscribers are there.",
            minimum=0.0,
        )
        self._wait_for_fusion = self.declare(
            "wait_for_fusion", True, "Also wait until each array has a DoA node and a fusion node hears it."
        )
        arrays = [array for array in choose_arrays(self.rig, names) if names or array.audio]
        if not arrays:
            raise UserError(f"{self.rig.label}: there is nothing to play. Give an array an `audio` file.")
        self._files = {array.name: ArrayAudio(array) for array in arrays}
        self._audio = {
            name: self.create_publisher(Audio, f"{name}/audio", QUEUE_BLOCKS) for name in self._files
        }
        self._starts = self.create_publisher(Header, START_TOPIC, START_QOS)
        self._ends = self.create_publisher(Header, END_TOPIC, END_DEPTH)
        self._local: dict[str, Callable[[AudioBlock], None]] = {}
        self._ahead: deque[AudioBlock] = deque()
        self.fused_here = False
        """Whether the fusion node is in this process, and so needs no waiting for."""
        self._duration = max(file.duration for file in self._files.values())
        self.start: float | None = None
        """The stamp of the first sample, once playing."""
        self._remind_at = time.monotonic() + REMINDER_S / 2
        self._waiting = self.every(0.1, self._start_when_heard)

    def hand_over(self, array: str, on_audio: Callable[[AudioBlock], None]) -> None:
        """Give an array's audio to its DoA node in this process. The topic stays, for anyone else."""
        self._local[array] = on_audio

    def close(self) -> None:
        if self.finished:  # the process is about to take the last blocks with it
            for publisher in (*self._audio.values(), self._ends):
                publisher.wait_for_all_acked(Duration(seconds=4))

    def _start_when_heard(self) -> None:
        now = self.seconds()
        awaited = "/clock, since use_sim_time is set" if now == 0 else self._awaited()
        if awaited:
            if time.monotonic() > self._remind_at:
                self._remind_at = time.monotonic() + REMINDER_S
                self.get_logger().info(f"Waiting for {awaited}.")
            return
        self._waiting.cancel()
        self._begin(now)
        self._timer = self.create_timer(STEP_S, self._play)

    def _begin(self, now: float) -> None:
        self._played_at = now
        self._ahead.clear()
        # On a multiple of the step, the frames and the tracks are those of the offline command.
        self.start = math.ceil((self._fixed_start or now + SETTLE_S) / STEP_S - 1e-3) * STEP_S
        self._blocks = itertools.dropwhile(
            lambda block: block.end < now, self._stamped_blocks(self.start, now)
        )
        self._read_ahead()
        if not self._ahead:
            raise UserError(
                f"the files ended {now - self.start - self._duration:.0f} s ago. Raise start_time."
            )

    def _awaited(self) -> str:
        """The first thing still missing between the files and the tracks, or ""."""
        for name, publisher in self._audio.items():
            local = name in self._local
            if not (local or publisher.get_subscription_count()):
                return f"a subscriber to {name}/audio"
            if not self._wait_for_fusion or (local and self.fused_here):
                continue
            readers = self.get_subscriptions_info_by_topic(f"{name}/audio")
            # By name, since a recorder subscribes too.
            if not (local or _nodes(readers) & _nodes(self.get_publishers_info_by_topic(f"{name}/doa"))):
                return f"the DoA node of {name} (or set wait_for_fusion to false)"
            fusers = _nodes(self.get_publishers_info_by_topic("tracks"))
            if not self.fused_here and not fusers & _nodes(
                self.get_subscriptions_info_by_topic(f"{name}/doa")
            ):
                return "the fusion node (or set wait_for_fusion to false)"
        return ""

    def _stamped_blocks(self, first: float, now: float) -> Iterator[AudioBlock]:
        period = math.ceil(self._duration / STEP_S - 1e-6) * STEP_S
        past = max(0, int((now - first) / period))
        for lap in itertools.count(past) if self._loop else range(past, 1):
            start = first + lap * period
            self._starts.publish(header(make, start, ""))
            # Reads of different lengths, so that the arrays take turns at them.
            streams = [file.short_blocks(STEP_S, 10 + k % 7) for k, file in enumerate(self._files.values())]
            for block in heapq.merge(*streams, key=lambda block: block.end):
                yield changed(block, t=start + block.t)

    def _read_ahead(self) -> None:
        """A round of blocks, so that no step waits for a file."""
        self._ahead.extend(itertools.islice(self._blocks, len(self._audio) - len(self._ahead)))

    def _play(self) -> None:
        now = self.seconds()
        if now < self._played_at - JUMP_S:  # as when a simulation is reset
            self.get_logger().warning("Time ran back, so the files start again.")
            self._begin(now)
        self._played_at = max(now, self._played_at)
        # A late player sends one round at a time, so that nodes in the same process can keep up.
        for _ in self._audio:
            if not self._ahead or self._ahead[0].end > now:
                break
            block = self._ahead.popleft()
            file = self._files[block.array]
            publisher, on_audio = self._audio[block.array], self._local.get(block.array)
            if publisher.get_subscription_count():
                publisher.publish(audio_bytes(block, array_frame(file.array, self.frame_prefix)))
            if not self._loop and block.end - (self.start or 0.0) > file.duration - 0.5 / file.sample_rate:
                self._ends.publish(header(make, block.end, block.array))
            if on_audio:
                on_audio(block)
        self._read_ahead()
        if not self._ahead:
            self.finished = True
            self._timer.cancel()
            return
        wait = min(max(self._ahead[0].end - self.seconds(), 1e-3), JUMP_S / 2)
        self._timer.timer_period_ns = round(wait * 1e9)
        self._timer.reset()


def _nodes(endpoints: list[Any]) -> set[tuple[str, str]]:
    named = [endpoint for endpoint in endpoints if endpoint.node_name != "_NODE_NAME_UNKNOWN_"]
    return {(endpoint.node_namespace, endpoint.node_name) for endpoint in named}


def main() -> int:
    return run_node(PlayerNode)
