"""The launch arguments: declared in one place, and read with checks."""

from __future__ import annotations

import math
from collections.abc import Callable
from pathlib import Path

from launch.action import Action
from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.launch_context import LaunchContext
from launch.launch_description import LaunchDescription

from doa_tracking.errors import UserError
from doa_tracking.plugins import check_pairing
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig

_HELP = {
    "rig": "The rig file.",
    "bag": "The bag to play: a folder, or an .mcap or .db3 file.",
    "tracker": "A tracker to use in place of the rig's. 'doa-tracking plugins' lists them.",
    "rviz": "Open RViz: true, false, or auto (where it is installed and there is a display).",
    "record": "A new folder for a bag of directions, tracks, markers and TF, or true for a dated one.",
    "arrays": "The arrays that this host serves: all, none, or a list such as m1,m2.",
    "fusion": "Run the fusion node on this host.",
    "loop": "Start again at the end.",
    "rate": "The speed of playback; 1 is real time.",
    "start_time": "When the rig's audio files begin, in seconds since 1970, so that hosts agree. 0: at once.",
    "use_sim_time": "Take the time from /clock.",
}
TRUE, FALSE = ("true", "1", "yes", "on"), ("false", "0", "no", "off")


class Arguments:
    """The values that one launch file was given."""

    def __init__(self, context: LaunchContext) -> None:
        self._values = dict(context.launch_configurations)
        self.namespace: str = self._values.get("ros_namespace") or "/"
        """Set by a launch file that includes ours under PushRosNamespace."""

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

    def rig(self, path: Path | None = None) -> Rig:
        """The rig with the chosen tracker, so that a mistake is named once and before anything starts."""
        rig = load_rig(path or self.path("rig"), tracker=self.text("tracker") or None)
        check_pairing(rig)
        return rig


def describe(build: Callable[[Arguments], list[Action]], **defaults: str | None) -> LaunchDescription:
    """A launch file with these arguments, whose actions `build` makes. None marks a required one."""
    declared = [
        DeclareLaunchArgument(name, default_value=default, description=_HELP[name])
        for name, default in defaults.items()
    ]
    return LaunchDescription([*declared, OpaqueFunction(function=lambda context: build(Arguments(context)))])
