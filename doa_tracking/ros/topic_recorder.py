"""The ROS side of `record_live`: a node that takes a rig's topics and notes where tf2 puts its arrays."""

from __future__ import annotations

import os
import time
from collections.abc import Callable
from contextlib import ExitStack

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from doa_tracking.geometry import Pose
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import Trajectory, rig_poses
from doa_tracking.ros.topics.array_input import ArrayInput
from doa_tracking.ros.topics.tf import TfPoses
from doa_tracking.types import STEP_S, AudioBlock, DoaFrame

TF_DELAY_S = 0.3
"""Poses are looked up this long after their audio, since transforms trail it."""


class TopicRecorder:
    def __init__(self, rig: Rig, on_item: Callable[[AudioBlock | DoaFrame], None]) -> None:
        self._on_item = on_item
        self._riders = {array.name: array for array in rig.arrays if array.frame}
        self._noted: dict[str, list[tuple[float, Pose]]] = {name: [] for name in self._riders}
        self._newest: dict[str, float] = {}
        self._paths: dict[str, Trajectory] = {}
        with ExitStack() as cleanup:
            context = rclpy.Context()
            rclpy.init(args=[], context=context, signal_handler_options=SignalHandlerOptions.NO)
            cleanup.callback(context.try_shutdown)
            self._node = rclpy.create_node(f"listen_{os.getpid()}", context=context)
            cleanup.callback(self._node.destroy_node)
            self._executor = SingleThreadedExecutor(context=context)
            cleanup.callback(self._executor.shutdown)
            self._executor.add_node(self._node)
            self._tf = TfPoses(self._node, rig, rig_poses(rig))
            self.inputs = {
                array.name: ArrayInput(self._node, array, self._receive, self._receive)
                for array in rig.arrays
                if array.device is None
            }
            self._cleanup = cleanup.pop_all()

    def seconds(self) -> float:
        return float(self._node.get_clock().now().nanoseconds / 10**9)

    def spin(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while (left := deadline - time.monotonic()) > 0:
            self._executor.spin_once(left)
        self._note_poses()

    def close(self) -> None:
        self._cleanup.close()
        self._paths = {
            name: Trajectory.through(*zip(*noted, strict=True))
            for name, noted in self._noted.items()
            if noted
        }

    def poses(self, array: ArrayConfig, t: float) -> Pose | None:
        """After `close`: where an array with a `frame` was at a stamp."""
        return self._paths[array.name].at(t) if array.name in self._paths else None

    def _receive(self, item: AudioBlock | DoaFrame) -> None:
        offset = self._riders[item.array].time_offset if item.array in self._riders else 0.0
        self._newest[item.array] = item.end + offset if isinstance(item, AudioBlock) else item.t
        self._on_item(item)

    def _note_poses(self) -> None:
        for name, array in self._riders.items():
            t, noted = self._newest.get(name, self.seconds()) - TF_DELAY_S, self._noted[name]
            due = not noted or t - noted[-1][0] > STEP_S / 2
            if due and (pose := self._tf(array, t) or self._tf.latest(array, t)):
                noted.append((t, pose))
