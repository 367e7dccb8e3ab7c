"""What follows when a player, or a node, ends."""

from __future__ import annotations

from collections.abc import Callable

from launch.action import Action
from launch.actions import EmitEvent, ExecuteProcess, OpaqueFunction, TimerAction
from launch.events.process import ProcessExited, ShutdownProcess
from launch.launch_context import LaunchContext
from launch.logging import get_logger

from doa_tracking.errors import UserError

DRAIN_S = 0.6
"""Time for the last audio to become tracks."""
USER_ERROR = 2

OnExit = Callable[[ProcessExited, LaunchContext], list[Action]]


class Ending:
    """Stops our own processes once the input is played and our RViz, if any, is closed.

    A launch ends by itself when no process is left, so one that includes ours goes on with its own.
    """

    def __init__(self) -> None:
        self.stopping = False
        self._processes: list[ExecuteProcess] = []
        self._played = self._showing = False

    def own(self, process: ExecuteProcess) -> ExecuteProcess:
        self._processes.append(process)
        return process

    def after_playing(self, who: str, *, last: bool = True) -> OnExit:
        """`last` says that no other input is left."""

        def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
            if context.is_shutdown:
                return []
            if event.returncode:
                return [fail(f"{who} failed; its message is above.")]
            self._played = last
            if last and self._showing:
                get_logger("doa_tracking").info("Played to the end. Close RViz, or press Ctrl-C.")
            return [TimerAction(period=DRAIN_S, actions=[OpaqueFunction(function=self._stop_if_done)])]

        return on_exit

    def after_showing(self) -> OnExit:
        self._showing = True

        def on_exit(_: ProcessExited, context: LaunchContext) -> list[Action]:
            self._showing = False
            return self._stop_if_done(context)

        return on_exit

    def _stop_if_done(self, context: LaunchContext) -> list[Action]:
        if context.is_shutdown or self.stopping or self._showing or not self._played:
            return []
        self.stopping = True
        return [EmitEvent(event=ShutdownProcess(process_matcher=lambda each: each in self._processes))]


def stop_on_mistake(name: str) -> OnExit:
    """A restart mends a crash, but not a wrong setting."""

    def on_exit(event: ProcessExited, context: LaunchContext) -> list[Action]:
        if event.returncode != USER_ERROR or context.is_shutdown:
            return []
        return [fail(f"The node {name} cannot run as it is set up; its message is above.")]

    return on_exit


def fail(message: str) -> Action:
    """End the launch with an error status, which `Shutdown` would not give."""

    def throw(_: LaunchContext) -> None:
        raise UserError(message)

    return OpaqueFunction(function=throw)
