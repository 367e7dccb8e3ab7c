"""The launch arguments: declared in one place, and read with checks."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription

from doa_tracking.errors import UserError
from doa_tracking.io.messages.transforms import as_frame_prefix
from doa_tracking.plugins import check_pairing
from doa_tracking.rendering.beam_target import BEAM_HELP
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.ros.launching.ending import Ending
from doa_tracking.ros.launching.params_file import ParamsFile
from doa_tracking.ros.running.plan import NodePlan, plan_listening

_HELP = {
    "rig": "The rig file.",
    "bag": "The bag to play: a folder, or an .mcap or .db3 file.",
    "tracker": "A tracker to use in place of the rig's. 'doa-tracking plugins' lists them.",
    "rviz": "Open RViz: true, false, or auto (where it is installed and there is a display).",
    "record": "A new folder for a bag of directions, tracks, markers and TF, or true for a dated one.",
    "arrays": "The arrays that this host serves: all, none, or a list such as m1,m2.",
    "fusion": "Run the fusion node on this host.",
    "listen": "Also publish each track's sound, and whoever speaks now on talker/audio.",
    "beam": f"Listen, with beam/audio from {BEAM_HELP}.",
    "loop": "Start again at the end.",
    "rate": "The speed of playback; 1 is real time.",
    "start_time": "When the rig's audio files begin, in seconds since 1970, so that hosts agree. 0: at once.",
    "use_sim_time": "Take the time from /clock: true, false, or auto (as a parent or params_file sets it).",
    "namespace": "The namespace of the nodes and their topics.",
    "params_file": "A ROS parameter file for the nodes, such as config/params.yaml.",
    "frame_prefix": "Put before the frames of arrays and sources, so that two robots can share /tf.",
}
_EVERYWHERE = {"namespace": "", "params_file": "", "frame_prefix": ""}
TRUE, FALSE = ("true", "1", "yes", "on"), ("false", "0", "no", "off")


class Arguments:
    """The values that one launch file was given."""

    def __init__(self, context: LaunchContext) -> None:
        self._values: dict[str, Any] = dict(context.launch_configurations)
        self.namespace = self._namespace()
        self.params_file = ParamsFile(self.path("params_file")) if self.text("params_file") else None
        self.frame_prefix = as_frame_prefix(self.text("frame_prefix"))
        self.ending = Ending()

    def text(self, name: str) -> str:
        return str(self._values[name]).strip()

    def flag(self, name: str) -> bool:
        word = self.text(name).lower()
        if word not in TRUE + FALSE:
            raise UserError(f"{name}:={self.text(name)} is neither true nor false. {_HELP[name]}")
        return word in TRUE

    def number(self, name: str, minimum: float) -> float:
        try:
            value = float(self.text(name))
        except ValueError:
            value = math.nan
        if not minimum <= value < math.inf:
            raise UserError(f"{name}:={self.text(name)} must be a number of at least {minimum:g}.")
        return value

    def path(self, name: str) -> Path:
        # A shell leaves the tilde of rig:=~/rig.yaml alone.
        return Path(self.text(name)).expanduser().absolute()

    def sim_time(self) -> bool | None:
        """What the argument says, or else a parent's SetParameter; None if neither says anything."""
        if self.text("use_sim_time").lower() != "auto":
            return self.flag("use_sim_time")
        pairs = [each for each in self._values.get("global_params", ()) if isinstance(each, tuple)]
        inherited = [value for name, value in pairs if name == "use_sim_time"]
        return str(inherited[-1]).lower() in TRUE if inherited else None

    def _namespace(self) -> str:
        """Within that of a parent's PushRosNamespace. A parent that has pushed its own `namespace` argument
        passes that argument on too, and does not mean it twice."""
        outer, given = (self._values.get("ros_namespace") or "").rstrip("/"), self.text("namespace")
        inner = given.strip("/")
        if not re.fullmatch(r"([A-Za-z_]\w*(/[A-Za-z_]\w*)*)?", inner, re.ASCII):
            raise UserError(f"namespace:={given} is no ROS name. Use letters, digits and _, as in robot1.")
        if not inner or outer.endswith(f"/{inner}"):
            return outer or "/"
        return f"/{inner}" if given.startswith("/") else f"{outer}/{inner}"

    def rig(self, path: Path | None = None) -> Rig:
        """The rig with the chosen tracker, so that a mistake is named once and before anything starts."""
        rig = load_rig(path or self.path("rig"), tracker=self.text("tracker") or None)
        check_pairing(rig)
        return rig

    def listening(self, rig: Rig) -> list[NodePlan]:
        return plan_listening(rig, self.flag("listen"), self.text("beam"), "beam:=")


def describe(build: Callable[[Arguments], list[Action]], **defaults: str | None) -> LaunchDescription:
    """A launch file with these arguments, whose actions `build` makes. None marks a required one."""
    defaults |= _EVERYWHERE
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=_HELP[name])
        for name, default in defaults.items()
    ]
    not_given: set[str] = set()

    def before(context: LaunchContext) -> None:
        not_given.update(defaults.keys() - context.launch_configurations.keys())

    def after(context: LaunchContext) -> list[Action]:
        arguments = Arguments(context)
        for name in not_given:  # or our defaults would replace those of what a parent includes next
            del context.launch_configurations[name]
        return build(arguments)

    return LaunchDescription([OpaqueFunction(function=before), *declared, OpaqueFunction(function=after)])
