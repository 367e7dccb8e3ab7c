"""The whole of a node's `main`."""

from __future__ import annotations

import signal
import sys
from collections.abc import Callable

from doa_tracking.errors import UserError
from doa_tracking.ros.nodes.rig_node import RigNode
from doa_tracking.ros.running.process import Process


def run_node(node_class: Callable[[], RigNode]) -> int:
    def serve() -> None:
        with Process(sys.argv, exit_on_hang=True) as process:
            node = process.add(node_class())
            process.spin(until=lambda: node.finished)

    return exit_status(serve)


def exit_status(serve: Callable[[], None]) -> int:
    """0, also after Ctrl-C, 2 for a mistake, 1 for a hang."""
    # A launch file repeats the terminal's Ctrl-C, and the second must not interrupt the clean-up.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    try:
        serve()
    except (UserError, OSError) as error:
        print(f"doa_tracking: error: {error}", file=sys.stderr)
        return 2
    return 0
