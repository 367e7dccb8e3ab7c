"""One process's worth of nodes: starting ROS, spinning, and a clean end after Ctrl-C."""

from __future__ import annotations

import gc
import signal
import traceback
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import TypeVar

import rclpy
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from doa_tracking.errors import UserError
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.executor import LeanExecutor
from doa_tracking.ros.running.watchdog import Watchdog

AnyNode = TypeVar("AnyNode", bound=RigNode)

WAKE_S = 0.2
"""Python handles a signal only between waits, so no wait may be longer than this."""


class Process:
    """A context in which nodes are built and spun. Leaving it closes them and shuts ROS down."""

    def __init__(self, arguments: Sequence[str] = (), *, exit_on_hang: bool = False) -> None:
        self._watchdog = Watchdog() if exit_on_hang else None
        self._logger = get_logger("doa_tracking")  # kept, as each logger has a throttle of its own
        self.interrupted = False
        self._arguments = list(arguments)
        self._cleanup = ExitStack()

    def __enter__(self) -> Process:
        # Only a flag is set, so that no callback is cut short and the nodes can still publish as they close.
        with ExitStack() as cleanup:
            if self._watchdog:
                cleanup.enter_context(self._watchdog)
            for number in (signal.SIGINT, signal.SIGTERM):
                cleanup.callback(signal.signal, number, signal.signal(number, self._interrupt))
            try:
                rclpy.init(args=self._arguments, signal_handler_options=SignalHandlerOptions.NO)
            except RuntimeError as error:
                raise UserError(f"ROS did not start. Check --ros-args and ROS_DOMAIN_ID: {error}") from error
            cleanup.callback(rclpy.try_shutdown)
            cleanup.callback(gc.unfreeze)
            self._executor = LeanExecutor()
            cleanup.callback(self._executor.shutdown)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        if self._watchdog:
            self._watchdog.relax()
        self._cleanup.close()

    def add(self, node: AnyNode) -> AnyNode:
        self._executor.add_node(node)
        self._cleanup.callback(node.destroy_node)
        self._cleanup.callback(node.close)
        return node

    def spin(self, until: Callable[[], bool]) -> None:
        """Run callbacks until the condition holds or a signal comes. A file that fails ends it sooner."""
        # Else each full collection goes through all that was loaded, which takes as long as a step.
        gc.freeze()
        while not (self.interrupted or until()):
            if self._watchdog:
                self._watchdog.feed()
            try:
                self._executor.spin_once(WAKE_S)
            except (UserError, OSError):
                raise
            except Exception:
                self._logger.error(
                    f"A callback failed; the nodes go on.\n{traceback.format_exc()}",
                    throttle_duration_sec=10.0,
                )

    def _interrupt(self, *_: object) -> None:
        self.interrupted = True
