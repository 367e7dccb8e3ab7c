"""Ending a process that hangs, so that whatever started it can start it again."""

from __future__ import annotations

import faulthandler
import os
import signal
import sys
import time

MAX_STALL_S = 9.0
MAX_START_OR_END_S = 60.0
"""Loading plugins and leaving DDS are slow on a small board."""

_FEED_S = 1.0  # each feed starts a thread


class Watchdog:
    """Unless it is fed in time, the process prints each thread's stack and exits with status 1.

    faulthandler's timer is a C thread. A Python thread would never run while a deadlock holds the GIL.
    """

    def __init__(self) -> None:
        self._hungry_at = 0.0

    def __enter__(self) -> Watchdog:
        self._on_suspend = signal.signal(signal.SIGTSTP, self._suspend)
        self.relax()
        return self

    def __exit__(self, *_: object) -> None:
        faulthandler.cancel_dump_traceback_later()
        signal.signal(signal.SIGTSTP, self._on_suspend)

    def feed(self) -> None:
        if time.monotonic() >= self._hungry_at:
            self._arm(MAX_STALL_S)
            self._hungry_at = time.monotonic() + _FEED_S

    def relax(self) -> None:
        """Allow more time, until the next `feed`."""
        self._arm(MAX_START_OR_END_S)
        self._hungry_at = 0.0

    def _arm(self, seconds: float) -> None:
        faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__ or sys.stderr)

    def _suspend(self, *_: object) -> None:
        """Ctrl-Z is no hang."""
        faulthandler.cancel_dump_traceback_later()
        os.kill(os.getpid(), signal.SIGSTOP)
        self.relax()
