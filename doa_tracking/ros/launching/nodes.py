"""Our nodes and RViz as processes, and what follows when one of them ends."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ament_index_python import get_package_share_directory, get_packages_with_prefixes
from launch.action import Action
from launch.actions import OpaqueFunction, Shutdown, TimerAction
from launch.events.process import ProcessExited
from launch.launch_context import LaunchContext
from launch_ros.actions import Node

from doa_tracking.errors import UserError
from doa_tracking.rig.model import Rig
from doa_tracking.ros.launching.arguments import Arguments
from doa_tracking.ros.plan import NodePlan

RESTART_S = 2.0
DRAIN_S = 0.6
"""Time for the last audio to become tracks, but not for the nodes to complain of the silence."""
USER_ERROR = 2

OnExit = Callable[[ProcessExited, LaunchContext], list[Action]]


def start_nodes(
    rig: Rig, plans: Sequence[NodePlan], arguments: Arguments, *, sim_time: bool = False, **for_player: Any
) -> list[Action]:
    """One process per plan. If the player is all that feeds them, they end when it does."""
    only_files = _only_files(rig, plans)

    def process(plan: NodePlan) -> Action:
        parameters = {"rig": str(rig.path), "use_sim_time": sim_time, **plan.parameters}
        if plan.executable == "fusion_node" and arguments.text("tracker"):
            parameters["tracker.name"] = arguments.text("tracker")
        plays = plan.executable == "player_node"
        return Node(
            package="doa_tracking",
            executable=plan.executable,
            name=plan.name,
            exec_name=plan.name,
            namespace=arguments.namespace,
            parameters=[parameters | for_player if plays else parameters],
            output="screen",
            on_exit=after_playing("The player", last=only_files) if plays else _stop_on_mistake(plan.name),
            respawn=not plays,
            respawn_delay=RESTART_S,
        )

    return [process(plan) for plan in plans]


def start_rviz(rig: Rig, arguments: Arguments, *, sim_time: bool = False) -> list[Action]:
    installed = "rviz2" in get_packages_with_prefixes()
    if arguments.text("rviz").lower() == "auto":
        wanted = installed and bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    else:
        wanted = arguments.flag("rviz")
    if not wanted:
        return []
    if not installed:
        raise UserError("rviz:=true needs the package rviz2. Install it, or launch with rviz:=false.")
    view = Path(get_package_share_directory("doa_tracking"), "config", "tracking.rviz")
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=arguments.namespace,
            arguments=["-d", str(view), "-f", rig.world_frame],
            parameters=[{"use_sim_time": sim_time}],
        )
    ]


def after_playing(who: str, *, last: bool = True) -> OnExit:
    """End the launch: at once if the player failed, and else, if no other input is left, a little later."""

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown:
            return []
        if event.returncode:
            return [fail(f"{who} failed; its message is above.")]
        return [TimerAction(period=DRAIN_S, actions=[Shutdown(reason="played to the end")])] if last else []

    return on_exit


def fail(message: str) -> Action:
    """End the launch with an error status, which `Shutdown` would not give."""

    def throw(_: LaunchContext) -> None:
        raise UserError(message)

    return OpaqueFunction(function=throw)


def _only_files(rig: Rig, plans: Sequence[NodePlan]) -> bool:
    """Whether every array that these nodes hear is one whose files they play."""
    kinds = [plan.executable for plan in plans]
    heard = len(rig.arrays) if "fusion_node" in kinds else kinds.count("doa_node")
    players = [plan for plan in plans if plan.executable == "player_node"]
    return heard == sum(len(plan.parameters["arrays"].split(",")) for plan in players)


def _stop_on_mistake(name: str) -> OnExit:
    """A restart mends a crash, but not a wrong setting."""

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if event.returncode != USER_ERROR or context.is_shutdown:
            return []
        return [fail(f"The node {name} cannot run as it is set up; its message is above.")]

    return on_exit
