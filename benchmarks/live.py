"""Many four-microphone arrays through the live nodes on two cores: drops and latency.

Unlike the other benchmarks this one reads the wall clock, so it needs an otherwise idle machine.
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tables import show
from doa_tracking import ros
from doa_tracking.kernels.dispatch import SWITCH
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig
from doa_tracking.ros.running.domain import private_domain
from doa_tracking.ros.running.plan import plan_nodes
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Scene, SceneArray
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import STEP_S

COUNTS = (8, 24)
LAPS = 2
CORES = 2
ROOT = Path(__file__).parents[1]
TARGET_MS = 60
START_UP_S = 60

_ROS_ARGS = ("--ros-args", "--log-level", "error", "-p", "loop:=true")


class Release(NamedTuple):
    """A checkout of the package, and how to run it."""

    source: Path = ROOT
    kernels: bool = True

    @property
    def environment(self) -> dict[str, str]:
        path = os.pathsep.join([str(self.source), os.environ.get("PYTHONPATH", "")])
        return {**os.environ, "PYTHONPATH": path, SWITCH: str(int(self.kernels))}


class Measured(NamedTuple):
    steps: int
    due: int
    dropped: int
    latencies: list[float]
    cores: float


def scene() -> Scene:
    """The demo's room and talkers, with arrays strewn over it."""
    demo = demo_scene()
    places = np.random.default_rng(0).uniform(0.5, demo.room.size - 0.5, (max(COUNTS), 3))
    arrays = (
        SceneArray(f"m{k}", ("respeaker_usb_v2", "ambeo")[k % 2], Motion.still(place, (0, 0, 37 * k)))
        for k, place in enumerate(places)
    )
    return replace(demo, arrays=tuple(arrays))


def commands(rig: Rig, composed: bool, source: Path) -> Iterator[list[str]]:
    if composed:
        yield ["-m", "doa_tracking", "run", str(rig.path), *_ROS_ARGS]
        return
    for plan in plan_nodes(rig):
        module = ".".join(
            next(source.glob(f"doa_tracking/ros/**/{plan.executable}.py")).relative_to(source).parts
        )
        line = ["-c", f"from {module[:-3]} import main; main()", *_ROS_ARGS, "-r", f"__node:={plan.name}"]
        for name, value in {"rig": rig.path, **plan.parameters}.items():
            line += ["-p", f"{name}:={value}"]
        yield line


def measure(rig: Rig, duration: float, composed: bool, release: Release) -> Measured:
    from benchmarks.live_probe import Probe
    from doa_tracking.ros.running.process import Process

    steps = round(duration / STEP_S)
    deadline = time.monotonic() + START_UP_S + 2 * duration
    with private_domain(), Process() as process, ExitStack() as stack:
        probe = process.add(Probe(rig))
        children = [
            stack.enter_context(_running(line, release)) for line in commands(rig, composed, release.source)
        ]
        process.spin(until=lambda: bool(probe.stamps) or time.monotonic() > deadline)
        cpu_before = sum(map(_cpu_seconds, children))
        process.spin(until=lambda: len(probe.stamps) >= steps or time.monotonic() > deadline)
        cpu = sum(map(_cpu_seconds, children)) - cpu_before
    if process.interrupted:
        raise KeyboardInterrupt
    if len(probe.stamps) < 2:
        raise SystemExit("The nodes published no tracks.")
    span = probe.stamps[-1] - probe.stamps[0] + STEP_S
    dropped = probe.dropped()
    return Measured(len(probe.stamps), round(span / STEP_S), dropped, probe.latencies, cpu / span)


@contextmanager
def _running(line: list[str], release: Release) -> Iterator[int]:
    options = {"cwd": release.source, "env": release.environment, "stdout": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, *line], **options) as child:
        try:
            yield child.pid
        finally:
            child.terminate()


def _cpu_seconds(pid: int) -> float:
    """Of a process and those that it has started."""
    ticks = 0
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            fields = path.read_text().rpartition(")")[2].split()
            if pid in (int(path.parent.name), int(fields[1])):
                ticks += int(fields[11]) + int(fields[12])
    return ticks / os.sysconf("SC_CLK_TCK")


def main() -> None:
    if ros.missing():
        print(f"\nThe live benchmark is skipped: {ros.missing()}.")
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(cores)[:CORES])
    room, rows = scene(), []
    for count, composed in ((COUNTS[0], True), (COUNTS[0], False), (COUNTS[1], True)):
        with tempfile.TemporaryDirectory() as folder:
            rig = load_rig(
                write_simulation(simulate(replace(room, arrays=room.arrays[:count])), Path(folder))
            )
            found = measure(rig, LAPS * room.duration, composed, Release())
        latencies = (f"{1000 * latency:.0f}" for latency in np.percentile(found.latencies, [50, 95, 100]))
        nodes = "`run`" if composed else "a process per node"
        rows.append([count, nodes, f"{found.steps} of {found.due}", found.dropped, *latencies, found.cores])
    os.sched_setaffinity(0, cores)
    title = f"Live on {min(CORES, len(cores))} cores (target: no drops, 95% within {TARGET_MS} ms)"
    header = ("arrays", "nodes", "steps", "dropped", "latency, median ms", "95% ms", "worst ms", "cores used")
    show(title, header, rows)


if __name__ == "__main__":
    main()
