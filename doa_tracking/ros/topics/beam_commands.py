"""Where the beam listens: the newest of the `beam` parameter, `beam/place` and `beam/direction`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import PointStamped, Vector3Stamped
from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from doa_tracking.errors import UserError
from doa_tracking.io.messages import array_frame
from doa_tracking.io.messages.basics import xyz
from doa_tracking.rendering.beam_target import BEAM_HELP, BeamTarget, parse_beam
from doa_tracking.ros.nodes.rig_node import RigNode

_QUEUE = 10


class BeamCommands:
    def __init__(self, node: RigNode, refuse: Callable[[str, str], None]) -> None:
        self._node, self._refuse = node, refuse
        text = node.declare("beam", "", f"Where beam/audio listens: {BEAM_HELP}. Empty: nowhere.", live=True)
        self.target = parse_beam(text, node.rig, "parameter beam")
        node.add_on_set_parameters_callback(self._on_set)
        node.create_subscription(PointStamped, "beam/place", self._on_command, _QUEUE)
        node.create_subscription(Vector3Stamped, "beam/direction", self._on_command, _QUEUE)

    def _on_set(self, requested: Sequence[Parameter]) -> SetParametersResult:
        if not (result := self._node.check_changes(requested)).successful:
            return result
        try:
            for each in (each for each in requested if each.name == "beam"):
                self.target = parse_beam(str(each.value), self._node.rig, "beam")
        except UserError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return result

    def _on_command(self, message: Any) -> None:
        try:
            self.target = self._commanded(message)
        except UserError as error:
            self._refuse("unusable beam command", str(error))

    def _commanded(self, message: Any) -> BeamTarget:
        rig, frame = self._node.rig, message.header.frame_id.lstrip("/")
        is_place = isinstance(message, PointStamped)
        topic, vector = ("beam/place", message.point) if is_place else ("beam/direction", message.vector)
        if frame in ("", rig.world_frame):
            return BeamTarget.checked(rig, xyz(vector), is_place, "", topic)
        frames = [rig.world_frame]
        for array in (array for array in rig.arrays if not array.odas_topic):
            own = array_frame(array, self._node.frame_prefix)
            if frame == array.frame:
                local = (xyz(vector) - array.pose.position * is_place) @ array.pose.rotation
                return BeamTarget.checked(rig, local, is_place, array.name, topic)
            if frame in (own, array.name):
                return BeamTarget.checked(rig, xyz(vector), is_place, array.name, topic)
            frames += filter(None, [own, array.frame])
        raise UserError(f"{topic} is in the frame '{frame}'. Publish it in one of: {', '.join(frames)}.")
