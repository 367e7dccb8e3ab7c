"""One array's audio, or its ODAS directions, in; `<array>/doa` out."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from std_msgs.msg import Float32

from doa_tracking import plugins
from doa_tracking.errors import UserError
from doa_tracking.frontend import FrontEnd
from doa_tracking.frontend.front_ends import FrontEnds
from doa_tracking.frontend.stats import Learnt
from doa_tracking.io.messages import array_frame
from doa_tracking.io.messages.cdr import doa_bytes
from doa_tracking.msg import DoaArray
from doa_tracking.plugin_host import PluginError
from doa_tracking.rig.model import PluginChoice, Rig
from doa_tracking.ros.diagnostics.publisher import Diagnostics
from doa_tracking.ros.diagnostics.rig_watch import RigWatch
from doa_tracking.ros.diagnostics.status import Drops, LastFault, RecentFrames, Status, array_status
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.nodes.tuning import PluginTuning
from doa_tracking.ros.topics.array_input import ArrayInput
from doa_tracking.types import AudioBlock, DoaFrame

QUEUE_FRAMES = 40


class DoaNode(RigNode):
    """With `subscribe` off, another node of this process calls `on_audio`."""

    def __init__(self, rig: Rig | None = None, *, subscribe: bool = True, **options: Any) -> None:
        super().__init__("doa", rig, **options)
        self.array = self.chosen_array()
        self._front_ends = FrontEnds([self.array], self.rig.speed_of_sound)
        if not self.array.odas_topic:
            self._tune(PluginTuning(self, "estimator", self.array.estimator, self._tune).choice)
        self.frame_callbacks: list[Callable[[DoaFrame], None]] = []
        self.fused_here = False
        """Whether the fusion node gets its frames from one of those."""
        self.received = 0
        """The number of blocks so far."""
        self._recent, self._drops, self._fault = RecentFrames(), Drops(), LastFault()
        self._watch = RigWatch(self, self.array)
        self._dropped: Counter[str] = Counter()
        name = self.array.name
        self._doa = self.create_publisher(DoaArray, f"{name}/doa", QUEUE_FRAMES)
        self._diffuseness = self.create_publisher(Float32, f"{name}/diffuseness", QUEUE_FRAMES)
        self._input = ArrayInput(self, self.array, self.on_audio, self._publish) if subscribe else None
        Diagnostics(self, self._statuses, kernels=True)

    def close(self) -> None:
        self._watch.close()

    def on_audio(self, block: AudioBlock) -> None:
        self.received += 1
        try:
            frames = self._front_ends.push(block)
        except UserError as error:
            self._drop("estimator failed" if isinstance(error, PluginError) else "wrong format", str(error))
            return
        for frame in frames:
            self._publish(frame)
        self._watch.add(block, frames)

    def work_ahead(self) -> None:
        try:
            if self._front_end:
                self._front_end.work_ahead()
        except PluginError as error:
            self._drop("estimator failed", str(error))

    @property
    def _front_end(self) -> FrontEnd | None:
        return self._front_ends.running.get(self.array.name)

    def _tune(self, choice: PluginChoice) -> None:
        array = replace(self.array, estimator=choice)
        plugins.check_estimator(array)
        if self._front_end:
            self._front_end.tune(choice.values)
        self.array = self._front_ends.arrays[array.name] = array

    def _publish(self, frame: DoaFrame) -> None:
        if not self.fused_here or self._doa.get_subscription_count():
            try:
                self._doa.publish(doa_bytes(frame, array_frame(self.array, self.frame_prefix)))
            except Exception as error:  # a plugin's wrong shapes, or a time that no stamp can hold
                self._drop("unusable frame", f"a frame does not fit a DoaArray: {error!r}.")
                return
        if self._diffuseness.get_subscription_count():
            self._diffuseness.publish(Float32(data=float(frame.diffuseness)))
        self._recent.add(frame, self.seconds() - frame.t, time.monotonic())
        for callback in self.frame_callbacks:
            callback(frame)

    def _drop(self, reason: str, fault: str) -> None:
        self._dropped[reason] += 1
        self._fault.note(fault, time.monotonic())
        self.get_logger().error(fault, throttle_duration_sec=10.0)

    def _statuses(self) -> Iterator[Status]:
        now, stats = time.monotonic(), self._front_ends.stats[self.array.name]
        drops = self._dropped + Counter(
            gaps=stats.gaps, zeros=stats.dropouts, duplicates=stats.duplicates, late=stats.late
        )
        problems = self._fault.problems(now)
        if self._input:
            drops += self._input.dropped
            problems = [*filter(None, [self._input.problem]), *problems]
        if self._recent.frames(now):
            problems += self._watch.problems(self._front_end)
        elif not problems:
            problems.append("the input has a publisher, but nothing comes. Check the driver and its device.")
        problems += self._drops.problems(drops, now)
        status = array_status(self.array.name, self._recent, problems, drops, now)
        if self._front_end:
            audio = {
                "sample_rate": self._front_end.sample_rate,
                "lost_ms": 1000.0 * self._front_end.stats.lost_s,
                "samples_not_finite": self._front_end.stats.not_finite,
            }
            status = replace(
                status, values={**status.values, **audio, **_learnt_values(self._front_end.learnt())}
            )
        yield status


def _learnt_values(learnt: Learnt) -> dict[str, object]:
    gains = " ".join(f"{20 * math.log10(gain):+.1f}" for gain in learnt.gains)
    echo = {} if learnt.echo_removed_db is None else {"echo_removed_db": learnt.echo_removed_db}
    return {"learnt_size": f"{learnt.size:.2f}", "learnt_gains_db": gains, **echo}


def main() -> int:
    return run_node(DoaNode)
