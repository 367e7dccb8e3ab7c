"""Work that can wait, in a thread that runs only while the nodes have nothing to do.

Python's threads share one lock, and an ordinary one would take it from a step for 5 ms at a time.
"""

from __future__ import annotations

import sys
import threading
from concurrent.futures import ThreadPoolExecutor

_MAX_PAUSE_S = 0.1  # so that it ends even if the nodes never rest

IDLE = threading.Event()
"""The executor clears this while it runs a callback."""
IDLE.set()


def _give_way(*_: object) -> None:
    if not IDLE.is_set():
        IDLE.wait(_MAX_PAUSE_S)


WHEN_IDLE = ThreadPoolExecutor(1, "when_idle", initializer=sys.setprofile, initargs=(_give_way,))
"""One for the process, so that its arrays take turns. It may pause at any call of a function."""
