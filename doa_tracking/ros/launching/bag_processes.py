"""`ros2 bag record` and `ros2 bag play`, each timed so that no message at the start is lost."""

from __future__ import annotations

import asyncio
import time
from collections.abc import Sequence
from pathlib import Path

import rclpy
from ament_index_python import get_packages_with_prefixes
from launch.action import Action
from launch.actions import ExecuteProcess, OpaqueCoroutine, OpaqueFunction, TimerAction
from launch.events.process import ProcessExited
from launch.launch_context import LaunchContext
from launch.logging import get_logger
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from doa_tracking.errors import UserError
from doa_tracking.rig.model import Rig
from doa_tracking.ros.launching.arguments import FALSE, TRUE, Arguments
from doa_tracking.ros.launching.bag_topics import Replay, absolute, recording_pattern
from doa_tracking.ros.launching.ending import fail

POLL_S = 0.1
SETTLE_S = 1.0
DISCOVERY_S = 3.5
"""Time for the player and a recorder to find the nodes, after this process has found them. Two processes
that miss each other's first announcements meet only at the next, and Fast DDS sends one every 3 s."""
REMINDER_S = 10.0
_RESUME = "/rosbag2_player/resume"


def with_recorder(
    actions: list[Action], rig: Rig, arguments: Arguments, *, sim_time: bool | None
) -> list[Action]:
    """The same actions, started only once the recorder that `record:=` asks for has opened its bag."""
    folder = _new_bag(arguments)
    if folder is None:
        return actions
    _require_rosbag2("record:=", "doa-tracking run RIG --record BAG")
    command = ["ros2", "bag", "record", "--output", str(folder)]
    command += ["--regex", recording_pattern(rig, arguments.namespace)]
    command += ["--use-sim-time"] if sim_time else []

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if context.is_shutdown or arguments.ending.stopping:
            return []
        if not folder.exists():
            return [fail(f"ros2 bag could not record to {folder}; its message is above.")]
        get_logger("doa_tracking").warning("The recorder has stopped. Tracking goes on without it.")
        return []

    def once_open(_: LaunchContext | None = None) -> list[Action]:
        if folder.exists():
            return actions
        return [TimerAction(period=POLL_S, actions=[OpaqueFunction(function=once_open)])]

    recorder = ExecuteProcess(cmd=command, name="recorder", output="screen", on_exit=on_exit)
    return [arguments.ending.own(recorder), *once_open()]


def start_bag(replay: Replay, arguments: Arguments) -> list[Action]:
    """Play the bag with its clock, paused until the nodes listen."""
    _require_rosbag2("replay.launch.py", "doa-tracking track RIG --bag BAG --out tracks.csv")
    command = ["ros2", "bag", "play", str(arguments.path("bag")), "--clock"]
    command += ["--start-paused", "--disable-keyboard-controls"]
    command += ["--rate", str(arguments.number("rate", minimum=0.01)), "--topics", *replay.played]
    command += ["--loop"] if arguments.flag("loop") else []
    # In our namespace, so that two replays do not resume each other's player.
    resume = absolute("rosbag2_player/resume", arguments.namespace)
    renamed = replay.renamed | ({_RESUME: resume} if resume != _RESUME else {})
    if renamed:
        command += ["--remap", *(f"{old}:={new}" for old, new in renamed.items())]
    return [
        ExecuteProcess(
            cmd=command, name="bag", output="screen", on_exit=arguments.ending.after_playing("ros2 bag play")
        ),
        OpaqueCoroutine(coroutine=_resume_when_heard, args=[replay, resume], ignore_context=True),
    ]


def _new_bag(arguments: Arguments) -> Path | None:
    word = arguments.text("record").lower()
    if word in ("", *FALSE):
        return None
    dated = Path(time.strftime("tracks_%Y_%m_%d-%H_%M_%S")).absolute()
    folder = dated if word in TRUE else arguments.path("record")
    if folder.exists():
        raise UserError(f"record:={folder} exists already, and is left as it is. Name a new folder.")
    return folder


def _require_rosbag2(feature: str, alternative: str) -> None:
    if "ros2bag" not in get_packages_with_prefixes():
        raise UserError(f"{feature} needs the package ros2bag. Install it, or use: {alternative}")


async def _resume_when_heard(replay: Replay, service: str) -> None:
    """A fixed delay alone would be too long on a workstation, and too short on a small board."""
    from rosbag2_interfaces.srv import Resume

    ros = rclpy.Context()
    rclpy.init(args=[], context=ros, signal_handler_options=SignalHandlerOptions.NO)
    node = Node("_replay_starter", context=ros, start_parameter_services=False)
    try:
        resume = node.create_client(Resume, service)
        names = [plan.name for plan in replay.nodes]
        remind_at = time.monotonic() + REMINDER_S
        while (unheard := _unheard(node, replay.awaited, names)) or not resume.service_is_ready():
            if time.monotonic() > remind_at:
                remind_at += REMINDER_S
                get_logger("doa_tracking").info(f"Waiting for {', '.join(unheard) or 'ros2 bag play'}.")
            await asyncio.sleep(POLL_S)
        await asyncio.sleep(DISCOVERY_S)
        resume.call_async(Resume.Request())
        await asyncio.sleep(SETTLE_S)  # the request must leave before its node does
    finally:
        node.destroy_node()
        ros.try_shutdown()


def _unheard(node: Node, topics: Sequence[str], names: Sequence[str]) -> list[str]:
    """The topics that have no publisher yet, or no subscriber among the named nodes."""
    return [
        topic
        for topic in topics
        if not node.count_publishers(topic)
        or not any(reader.node_name in names for reader in node.get_subscriptions_info_by_topic(topic))
    ]
