"""An RViz 2 window on a rig."""

from __future__ import annotations

import atexit
import os
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import rclpy
from ament_index_python import get_package_share_directory

from doa_tracking.rig.model import Rig
from doa_tracking.ros.running.process import Process
from doa_tracking.ros.views.rviz_view import write_view

START_UP_S = 20.0


@contextmanager
def rviz_window(process: Process, rig: Rig, wanted: bool) -> Iterator[None]:
    """Keep RViz open within the block, if it is wanted and installed and there is a screen."""
    program = shutil.which("rviz2")
    if not (wanted and program and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))):
        yield
        return
    with subprocess.Popen([program, "-d", view_for(rig)], stdout=subprocess.DEVNULL) as window:
        try:
            _wait_until_it_looks(process, window)
            yield
        finally:
            window.terminate()
            try:
                window.wait(5)
            except subprocess.TimeoutExpired:
                window.kill()


def view_for(rig: Rig, frame_prefix: str = "") -> Path:
    """An RViz configuration, which lasts as long as this process."""
    folder = tempfile.mkdtemp(prefix="doa_tracking_view_")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    template = Path(get_package_share_directory("doa_tracking"), "config", "tracking.rviz")
    return write_view(template, rig, frame_prefix, Path(folder))


def _wait_until_it_looks(process: Process, window: subprocess.Popen[bytes]) -> None:
    """Or else the first seconds would play unseen."""
    node = rclpy.create_node("_waiting_for_rviz")
    deadline = time.monotonic() + START_UP_S
    while not (node.count_subscribers("tracks/markers") or process.interrupted):
        if window.poll() is not None or time.monotonic() > deadline:
            break
        time.sleep(0.1)
    node.destroy_node()
