"""Further processes for a rig with more arrays than one core can serve. Each runs some of the DoA nodes."""

from __future__ import annotations

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from doa_tracking.errors import UserError
from doa_tracking.rig.model import Rig
from doa_tracking.ros.nodes.main import exit_status
from doa_tracking.ros.running.compose import Composition
from doa_tracking.ros.running.plan import NodePlan
from doa_tracking.ros.running.process import Process

_END_S = 15.0


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def workers(
    rig: Rig, shares: Sequence[Sequence[NodePlan]], arguments: Sequence[str]
) -> Iterator[list[subprocess.Popen]]:
    """A worker gets no Ctrl-C. It ends when its input closes, so also if this process is killed."""
    line = [sys.executable, "-c", f"import sys; from {__name__} import main; sys.exit(main())"]
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}
    with ExitStack() as stack:
        started = []
        for _ in shares:
            started.append(
                subprocess.Popen(line, stdin=subprocess.PIPE, env=environment, start_new_session=True)
            )
            stack.callback(_end, started[-1])
        for worker, plans in zip(started, shares, strict=True):
            assert worker.stdin
            pickle.dump((rig, plans, arguments), worker.stdin)
            worker.stdin.flush()
        yield started


def check(started: Sequence[subprocess.Popen]) -> None:
    if failed := [worker.returncode for worker in started if worker.poll() is not None]:
        raise UserError(
            f"a process with some of the arrays ended with status {failed[0]}. See its error above."
        )


def _end(worker: subprocess.Popen) -> None:
    assert worker.stdin
    with suppress(OSError):
        worker.stdin.close()
    try:
        worker.wait(_END_S)
    except subprocess.TimeoutExpired:
        worker.kill()
        worker.wait()


def main() -> int:
    def serve() -> None:
        rig, plans, arguments = pickle.load(sys.stdin.buffer)
        listener = threading.Thread(target=os.read, args=(sys.stdin.fileno(), 1), daemon=True)
        listener.start()
        with Process(arguments, exit_on_hang=True) as process:
            Composition(process, rig, plans)
            process.spin(until=lambda: not listener.is_alive())

    return exit_status(serve)
