"""Every array's `<array>/doa` in; `tracks` out."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from typing import Any

from numpy.typing import NDArray
from std_srvs.srv import Trigger

from doa_tracking import plugins
from doa_tracking.errors import UserError
from doa_tracking.fusion import MAX_LAG_S, Fusion
from doa_tracking.fusion.fusion import MAX_GAP_S
from doa_tracking.fusion.validation import MAX_DURATION_S
from doa_tracking.io.messages import MalformedMessage, frame_from_message
from doa_tracking.io.messages.cdr import read_doa
from doa_tracking.msg import DoaArray
from doa_tracking.plugin_host import PluginError
from doa_tracking.rig.model import PluginChoice, Rig
from doa_tracking.ros.diagnostics.fusion_report import FusionReport
from doa_tracking.ros.diagnostics.publisher import Diagnostics
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.nodes.tuning import PluginTuning, overridden
from doa_tracking.ros.topics.file_poses import FilePoses
from doa_tracking.ros.topics.rclpy_factory import deserialized
from doa_tracking.ros.topics.tf import TfPoses
from doa_tracking.ros.topics.track_outputs import Outputs
from doa_tracking.ros.views.terminal import TrackLog
from doa_tracking.types import STEP_S, DoaFrame, TrackSet

QUEUE_FRAMES = 200
_IDLE_TICK_S = 0.2


class FusionNode(RigNode):
    """The `local` arrays are not subscribed to: their nodes are in this process, and call `on_frame`."""

    def __init__(self, rig: Rig | None = None, *, local: Collection[str] = (), **options: Any) -> None:
        super().__init__("fusion", rig, **options)
        tuning = PluginTuning(self, "tracker", self.rig.tracker, self._tune)
        self.rig = replace(self.rig, tracker=tuning.choice)
        max_lag = self.declare(
            "max_lag",
            MAX_LAG_S,
            "Seconds that a step waits for a late array or pose.",
            minimum=0,
            maximum=10,
            live=True,
        )
        marker_rate = self.declare(
            "marker_rate", 10.0, "Markers and activity maps per second.", minimum=1, maximum=1 / STEP_S
        )
        self.step_callbacks: list[Callable[[TrackSet], None]] = []
        """Called with each step, after it is published."""
        self.received = 0
        """The number of frames so far."""
        self._idle_ticks = 0
        self._heard_at = 0.0
        self._file_poses = FilePoses(self, self.rig)
        self._poses = TfPoses(self, self.rig, self._file_poses, self.frame_prefix)
        self._fusion = Fusion(self.rig, self._poses, max_lag, latest_poses=self._poses.latest)
        self._check_pairing()
        self._outputs = Outputs(self, marker_rate, self.activity_map)
        self._report = FusionReport(self, self._fusion, self._poses)
        for name in (array.name for array in self.rig.arrays if array.name not in local):
            self.create_subscription(
                DoaArray, f"{name}/doa", partial(self._on_doa, name), QUEUE_FRAMES, raw=True
            )
        self.create_service(Trigger, "reset", self._on_reset)
        # Only a pose that trails its frames needs a tick at every step.
        self._tick_s = STEP_S if any(array.frame for array in self.rig.arrays) else _IDLE_TICK_S
        self.every(self._tick_s, self._tick)
        Diagnostics(self, lambda: self._report.statuses(self._outputs.latest), kernels=True)

    def activity_map(self) -> NDArray | None:
        """None if the tracker has no map."""
        try:
            return self._fusion.tracker_map()
        except Exception as error:
            self._tracker_failed(PluginError("tracker", self.rig.tracker, error))
            return None

    def close(self) -> None:
        self._advance(self._fusion.close)

    def _check_pairing(self) -> None:
        # Otherwise the estimators do not matter, and need not be installed on this host.
        if getattr(self._fusion.tracker, "needs", ()):
            given = self.overrides("estimator.")
            arrays = tuple(replace(a, estimator=overridden(a.estimator, given)) for a in self.rig.arrays)
            plugins.check_pairing(replace(self.rig, arrays=arrays))

    def _tune(self, choice: PluginChoice) -> None:
        self._fusion.tune(choice.values)

    def _on_doa(self, array: str, data: bytes) -> None:
        try:
            frame = read_doa(data, array) or frame_from_message(deserialized(data, DoaArray), array)
        except MalformedMessage as error:
            self._report.note_malformed(array, str(error))
            return
        self.on_frame(frame)

    def on_frame(self, frame: DoaFrame) -> None:
        self.received += 1
        array = frame.array
        now, stats = self.seconds(), self._fusion.stats.arrays[array]
        malformed = stats.malformed
        if 0 <= frame.duration <= MAX_DURATION_S:  # before the step that needs the pose
            self._file_poses.note_sound(frame.t - frame.duration)
        self._advance(partial(self._fusion.add, frame, now))
        if stats.malformed > malformed:
            self._report.note_malformed(array, f"malformed DoaArray: {stats.last_fault}", counted=True)
        else:
            self._idle_ticks, self._heard_at = 0, now
            self._report.note_frame(frame, now)

    def _tick(self) -> None:
        self._fusion.max_lag = self.value("max_lag")
        # Ticks, not seconds: after a stall of this process, the frames are there and only wait their turn.
        self._idle_ticks += 1
        idle = (self._idle_ticks - 1) * self._tick_s - STEP_S > self._fusion.max_lag
        self._advance(self._fusion.flush if idle else self._fusion.poll)
        if idle and self.seconds() - self._heard_at > MAX_GAP_S:
            self._outputs.withdraw()

    def _advance(self, make_steps: Callable[[], list[TrackSet]]) -> None:
        jumps = self._fusion.stats.jumps
        try:
            steps = make_steps()
        except UserError as error:  # the tracker failed, and has been started anew
            self._tracker_failed(error)
            self._outputs.withdraw()
            return
        if self._fusion.stats.jumps > jumps:
            self.get_logger().warning("Time jumped, so the tracks start anew.", throttle_duration_sec=1.0)
            self._forget()
        for step in steps:
            self._outputs.publish(step)
            self._report.note_step(step)
            for callback in self.step_callbacks:
                callback(step)

    def _tracker_failed(self, error: UserError) -> None:
        self.get_logger().error(str(error), throttle_duration_sec=10.0)
        self._report.note_tracker_fault(str(error))

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._fusion.reset()
        self._outputs.withdraw()
        self._forget()
        response.success, response.message = True, "All tracks are dropped. New ones get new ids."
        return response

    def _forget(self) -> None:
        self._poses.reset()
        self._outputs.forget_trails()


def main() -> int:
    def build() -> FusionNode:
        node = FusionNode()
        node.step_callbacks.append(TrackLog(node.get_logger().info))
        return node

    return run_node(build)
