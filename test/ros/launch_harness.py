"""The real `ros2` command, where it is installed."""

import os
import shutil
import signal
import subprocess
from contextlib import suppress
from dataclasses import replace
from importlib.util import find_spec

import pytest
from ros_harness import Child

from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.simulate import simulate

# Not `launch`: from the checkout's root, that name finds our own folder.
HAVE_LAUNCH = bool(shutil.which("ros2") and find_spec("launch_ros") and find_spec("ros2launch"))

needs_launch = pytest.mark.skipif(not HAVE_LAUNCH, reason="launch_ros and ros2launch are not installed")
needs_rosbag2 = pytest.mark.skipif(not find_spec("ros2bag"), reason="ros2bag is not installed")
needs_tf2 = pytest.mark.skipif(not find_spec("tf2_ros"), reason="tf2_ros is not installed")


class Family(Child):
    """A process with children. If it has to be killed, they are too."""

    def __init__(self, command, log, **options):
        super().__init__(list(map(str, command)), log, start_new_session=True, **options)

    def end(self):
        if self.poll() is None:
            self.send_signal(signal.SIGINT)  # after SIGTERM, launch would leave its nodes running
            with suppress(subprocess.TimeoutExpired):
                self.wait(20)
        with suppress(ProcessLookupError):
            os.killpg(self.pid, signal.SIGKILL)
        self.wait()


def launch_command(name, **arguments):
    pairs = [f"{key}:={value}" for key, value in arguments.items()]
    return ["ros2", "launch", "doa_tracking", f"{name}.launch.py", *pairs]


def write_room(folder, seconds, arrays=3):
    """The start of the demo's scene. Returns the rig's path."""
    scene = demo_scene()
    return write_simulation(simulate(replace(scene, duration=seconds, arrays=scene.arrays[:arrays])), folder)
