"""Eight four-microphone arrays through the live nodes on two cores: drops, latency and traffic.

Unlike the other benchmarks this one reads the wall clock, so it needs an otherwise idle machine.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.tables import show
from doa_tracking import ros
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.ros.running.domain import private_domain
from doa_tracking.ros.running.plan import plan_nodes
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Scene, SceneArray
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import STEP_S

LAPS = 4
CORES = 2
TARGET_MS = 100
START_UP_S = 60

_ROS_ARGS = ("--ros-args", "--log-level", "error", "-p", "loop:=true")


def scene() -> Scene:
    """The demo's room, with four more arrays."""
    demo = demo_scene()
    places = (3.0, 0.6, 1.8), (5.4, 2.5, 0.9), (3.0, 4.4, 1.2), (0.6, 2.5, 0.9)
    more = (
        SceneArray(f"m{5 + k}", ("ambeo", "respeaker_usb_v2")[k % 2], Motion.still(place, (0, 0, 50 * k)))
        for k, place in enumerate(places)
    )
    return replace(demo, arrays=(*demo.arrays, *more))


def commands(rig: Rig, composed: bool) -> Iterator[list[str]]:
    from ament_index_python import get_package_prefix

    folder = Path(get_package_prefix("doa_tracking"), "lib", "doa_tracking")
    if composed:
        yield [f"{folder}/doa-tracking", "run", str(rig.path), *_ROS_ARGS]
        return
    for plan in plan_nodes(rig):
        line = [f"{folder}/{plan.executable}", *_ROS_ARGS, "-r", f"__node:={plan.name}"]
        for name, value in {"rig": rig.path, **plan.parameters}.items():
            line += ["-p", f"{name}:={value}"]
        yield line


def measure(rig: Rig, duration: float, composed: bool) -> list[str]:
    from benchmarks.live_probe import Probe
    from doa_tracking.ros.running.process import Process

    steps = round(duration / STEP_S)
    deadline = time.monotonic() + START_UP_S + 2 * duration
    with private_domain(), Process() as process, ExitStack() as stack:
        probe = process.add(Probe(rig))
        children = [stack.enter_context(_running(line)) for line in commands(rig, composed)]
        process.spin(until=lambda: bool(probe.stamps) or time.monotonic() > deadline)
        cpu_before = sum(map(_cpu_seconds, children))
        process.spin(until=lambda: len(probe.stamps) >= steps or time.monotonic() > deadline)
        cpu = sum(map(_cpu_seconds, children)) - cpu_before
    if process.interrupted:
        raise KeyboardInterrupt
    if len(probe.stamps) < 2:
        raise SystemExit("The nodes published no tracks.")
    span = probe.stamps[-1] - probe.stamps[0] + STEP_S
    return [
        "one process" if composed else "a process per node",
        f"{len(probe.stamps)} of {round(span / STEP_S)}",
        str(sum(probe.dropped.values())),
        *(f"{1000 * latency:.0f}" for latency in np.percentile(probe.latencies, [50, 95, 100])),
        f"{cpu / span:.2f}",
        f"{max(probe.doa_bytes.values()) / span / 1000:.1f}",
    ]


@contextmanager
def _running(line: list[str]) -> Iterator[int]:
    with subprocess.Popen([sys.executable, *line], stdout=subprocess.DEVNULL) as child:
        try:
            yield child.pid
        finally:
            child.terminate()


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    if ros.missing():
        print(f"\nThe live benchmark is skipped: {ros.missing()}.")
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:CORES])
    room = scene()
    with tempfile.TemporaryDirectory() as folder:
        rig = load_rig(write_simulation(simulate(room), Path(folder)))
        rows = [measure(rig, LAPS * room.duration, composed) for composed in (True, False)]
    os.sched_setaffinity(0, cores)
    title = f"Live: 8 arrays on {min(CORES, len(cores))} cores (target: no drops, 95% within {TARGET_MS} ms)"
    latencies = ("latency, median ms", "95% ms", "worst ms")
    show(title, ("nodes", "steps", "dropped", *latencies, "cores used", "doa kB/s per array"), rows)


if __name__ == "__main__":
    main()
