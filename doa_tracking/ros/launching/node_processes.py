"""Our nodes and RViz as processes."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from ament_index_python import get_packages_with_prefixes
from launch.action import Action
from launch_ros.actions import Node

from doa_tracking.errors import UserError
from doa_tracking.rig.model import Rig
from doa_tracking.ros.launching.arguments import Arguments
from doa_tracking.ros.launching.ending import stop_on_mistake
from doa_tracking.ros.running.plan import NodePlan
from doa_tracking.ros.views.rviz import view_for

RESTART_S = 2.0


def start_nodes(
    rig: Rig, plans: Sequence[NodePlan], arguments: Arguments, *, sim_time: bool | None, **for_player: Any
) -> list[Action]:
    """One process per plan. If the player is all that feeds them, they end when it does."""
    only_files, ending = _only_files(rig, plans), arguments.ending

    def process(plan: NodePlan) -> Action:
        plays = plan.executable == "player_node"
        # Later ones win. What is left at its default is not set, so that the file or a parent can set it.
        given: dict[str, Any] = {"use_sim_time": sim_time, "frame_prefix": arguments.frame_prefix or None}
        given |= {name: value or None for name, value in for_player.items() if plays}
        if plan.executable == "fusion_node":
            given["tracker.name"] = arguments.text("tracker") or None
        parameters = {"rig": str(rig.path)} | {
            key: value for key, value in given.items() if value is not None
        }
        from_file = (
            arguments.params_file.for_node(plan.name, arguments.namespace) if arguments.params_file else []
        )
        # launch_ros would write these unquoted, and ROS would read an array named `n` as false.
        names = [word for key, value in plan.parameters.items() for word in ("-p", f"{key}:='{value}'")]
        node = Node(
            package="doa_tracking",
            executable=plan.executable,
            name=plan.name,
            exec_name=plan.name,
            namespace=arguments.namespace,
            parameters=[*from_file, parameters],
            ros_arguments=names or None,
            output="screen",
            on_exit=ending.after_playing("The player", last=only_files)
            if plays
            else stop_on_mistake(plan.name),
            respawn=not plays,
            respawn_delay=RESTART_S,
        )
        return ending.own(node)

    return [process(plan) for plan in plans]


def start_rviz(rig: Rig, arguments: Arguments, *, sim_time: bool | None) -> list[Action]:
    installed = "rviz2" in get_packages_with_prefixes()
    if arguments.text("rviz").lower() == "auto":
        wanted = installed and bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    else:
        wanted = arguments.flag("rviz")
    if not wanted:
        return []
    if not installed:
        raise UserError("rviz:=true needs the package rviz2. Install it, or launch with rviz:=false.")
    return [
        Node(
            package="rviz2",
            executable="rviz2",
            namespace=arguments.namespace,
            arguments=["-d", str(view_for(rig, arguments.frame_prefix))],
            parameters=None if sim_time is None else [{"use_sim_time": sim_time}],
            on_exit=arguments.ending.after_showing(),
        )
    ]


def _only_files(rig: Rig, plans: Sequence[NodePlan]) -> bool:
    """Whether every array that these nodes hear is one whose files they play."""
    kinds = [plan.executable for plan in plans]
    heard = len(rig.arrays) if "fusion_node" in kinds else kinds.count("doa_node")
    players = [plan for plan in plans if plan.executable == "player_node"]
    return heard == sum(len(plan.parameters["arrays"].split(",")) for plan in players)
