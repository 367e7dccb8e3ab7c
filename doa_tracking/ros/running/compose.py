"""The nodes of a plan, together in one process."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from typing import TypeVar

from rclpy.parameter import Parameter

from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.capture_node import CaptureNode
from doa_tracking.ros.nodes.doa_node import DoaNode
from doa_tracking.ros.nodes.fusion_node import FusionNode
from doa_tracking.ros.nodes.player_node import PlayerNode
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.plan import NodePlan
from doa_tracking.ros.running.process import Process
from doa_tracking.types import DoaFrame

Kind = TypeVar("Kind", bound=RigNode)

_CHECK_S = 0.2
_IDLE_CHECKS = 4


class Composition:
    """Builds the nodes in `process`. They hand audio and frames to each other without DDS.

    Every topic is still there, and is published while someone subscribes.
    """

    def __init__(self, process: Process, rig: Rig, plans: Sequence[NodePlan]) -> None:
        self._process = process
        here = [plan.parameters["array"] for plan in plans if plan.executable == "doa_node"]
        fed = {name for plan in plans for name in _fed_by(plan)}
        handed = [a.name for a in rig.arrays if a.name in here and a.name in fed and not a.playback_topic]
        self._nodes = [process.add(_build(plan, rig, here, handed)) for plan in plans]
        self.fusion = next(iter(self._all(FusionNode)), None)
        self.player = next(iter(self._all(PlayerNode)), None)
        self._arrays = self._all(DoaNode)
        self._connect(handed)
        self._received = self._idle_checks = self._frames = 0

    def every(self, period: float, callback: Callable[[], None]) -> None:
        self._nodes[0].every(period, callback)

    def spin(self, only_files: bool) -> None:
        """Until Ctrl-C; or, if all audio comes from files, until the last of it has passed through."""
        if self.player and only_files:
            self.player.every(_CHECK_S, self._check_for_end)
        self._process.spin(until=lambda: self._idle_checks >= _IDLE_CHECKS)

    def _connect(self, handed: Sequence[str]) -> None:
        cards = {node.array.name: node for node in self._all(CaptureNode)}
        for node in self._arrays:
            name = node.array.name
            if name in handed and (source := cards.get(name, self.player)):
                source.hand_over(name, node.on_audio)
            node.fused_here = self.fusion is not None
            node.frame_callbacks.append(self.fusion.on_frame if self.fusion else self._count_frame)
        if self.fusion:
            self.fusion.step_callbacks.append(self._work_ahead)
        if self.player:
            self.player.fused_here = self.fusion is not None

    def _count_frame(self, frame: DoaFrame) -> None:
        self._frames += 1
        if self._frames % len(self._arrays) == 0:
            self._work_ahead(frame)

    def _work_ahead(self, _: object) -> None:
        """The arrays all renew their noise models at the same step, which would otherwise be late."""
        for node in self._arrays:
            node.work_ahead()

    def _check_for_end(self) -> None:
        received = sum(node.received for node in self._nodes if isinstance(node, (DoaNode, FusionNode)))
        idle = self.player is not None and self.player.finished and received == self._received
        self._received, self._idle_checks = received, self._idle_checks + 1 if idle else 0

    def _all(self, kind: type[Kind]) -> list[Kind]:
        return [node for node in self._nodes if isinstance(node, kind)]


def _fed_by(plan: NodePlan) -> list[str]:
    """The arrays whose audio this node gives."""
    names = {"player_node": "arrays", "capture_node": "array"}
    return plan.parameters[names[plan.executable]].split(",") if plan.executable in names else []


def _build(plan: NodePlan, rig: Rig, here: Sequence[str], handed: Sequence[str]) -> RigNode:
    options: dict[str, dict[str, object]] = {
        "fusion_node": {"local": here},
        "doa_node": {"subscribe": plan.parameters.get("array") not in handed},
    }
    module = importlib.import_module(f"doa_tracking.ros.nodes.{plan.executable}")
    node_class = getattr(module, plan.executable.title().replace("_", ""))
    overrides = [Parameter(name, value=value) for name, value in plan.parameters.items()]
    return node_class(rig, name=plan.name, parameter_overrides=overrides, **options.get(plan.executable, {}))
