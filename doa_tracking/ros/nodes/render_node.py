"""Every array's audio, `tracks` and `listener/pose` in; `listener/audio` out."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.messages import audio_message
from doa_tracking.io.messages.basics import xyz
from doa_tracking.io.sofa import read_sofa
from doa_tracking.msg import Audio
from doa_tracking.offline_rendering import check_places, parse_listener
from doa_tracking.rendering.ambisonics import MAX_ORDER
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.renderer import METHODS, Renderer
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.main import run_node
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.ros.topics.render_input import RenderInput, declare_sample_rate
from doa_tracking.types import AudioBlock

_QUEUE_BLOCKS = 100


class RenderNode(RigNode):
    def __init__(self, rig: Rig | None = None, **options: Any) -> None:
        super().__init__("render", rig, **options)
        order = self.declare("order", 3, "The ambisonic order.", minimum=1, maximum=MAX_ORDER)
        method = self.declare("method", METHODS[0], "As in `doa-tracking render`.", choices=METHODS)
        sofa = self.declare("binaural", "", "A SOFA file, to decode for headphones.")
        place = self.declare("listener", "", "X,Y,Z until a pose comes. By default, amid the arrays.")
        middle = Pose(np.mean([array.pose.position for array in self.rig.arrays], axis=0))
        self._listener = parse_listener(place, self.rig, "parameter listener") if place else middle
        head = read_sofa(Path(sofa)) if sofa else None
        self._renderer = Renderer(declare_sample_rate(self, 48000), order, method, head)
        self._audio = self.create_publisher(Audio, "listener/audio", _QUEUE_BLOCKS)
        self._input = RenderInput(
            self, self._renderer.framing, self._on_moment, default_lag=0.1, needs_tracks=method == METHODS[0]
        )
        self.create_subscription(PoseStamped, "listener/pose", self._on_pose, qos_profile_sensor_data)

    def _on_pose(self, message: PoseStamped) -> None:
        """The newest pose counts whatever its stamp, so that a turn of the head does not wait out the lag."""
        try:
            self._listener = self._checked(message)
        except UserError as error:
            self._input.drop("unusable pose", str(error))

    def _checked(self, message: PoseStamped) -> Pose:
        frame, world = message.header.frame_id.lstrip("/"), self.rig.world_frame
        if frame not in ("", world):
            raise UserError(f"listener/pose is in the frame '{frame}'. Publish it in '{world}'.")
        position, turn = xyz(message.pose.position), message.pose.orientation
        quaternion = np.append(xyz(turn), turn.w)
        if not np.isfinite(position).all() or not 0.8 < quaternion @ quaternion < 1.2:
            raise UserError("listener/pose is no pose. Give a finite position and a quaternion of length 1.")
        check_places(position, self.rig, "listener/pose")
        return Pose.from_quaternion(position, quaternion)

    def _on_moment(self, moment: Moment) -> None:
        framing, samples = self._renderer.framing, self._renderer(moment, self._listener)
        block = AudioBlock("", max(moment.t - framing.hop_s, 0.0), framing.sample_rate, samples)
        self._audio.publish(audio_message(make, block, "listener"))


def main() -> int:
    return run_node(RenderNode)
