"""An RViz 2 window for the demo."""

from __future__ import annotations

import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rclpy
from ament_index_python import get_package_share_directory

from doa_tracking.ros.process import Process

START_UP_S = 20.0


@contextmanager
def rviz_window(process: Process, wanted: bool) -> Iterator[None]:
    """Keep RViz open within the block, if it is wanted and installed and there is a screen."""
    program = shutil.which("rviz2")
    if not (wanted and program and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))):
        yield
        return
    config = Path(get_package_share_directory("doa_tracking"), "config", "tracking.rviz")
    with subprocess.Popen([program, "-d", config], stdout=subprocess.DEVNULL) as window:
        try:
            _wait_until_it_looks(process, window)
            yield
        finally:
            window.terminate()
            try:
                window.wait(5)
            except subprocess.TimeoutExpired:
                window.kill()


def _wait_until_it_looks(process: Process, window: subprocess.Popen[bytes]) -> None:
    """Or else the first seconds would play unseen."""
    node = rclpy.create_node("_waiting_for_rviz")
    deadline = time.monotonic() + START_UP_S
    while not (node.count_subscribers("tracks/markers") or process.interrupted):
        if window.poll() is not None or time.monotonic() > deadline:
            break
        time.sleep(0.1)
    node.destroy_node()
