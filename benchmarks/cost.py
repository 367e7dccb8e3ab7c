"""The CPU that each way of running takes, beside that of the first release in the same run.

The first release is unpacked from the git history into a temporary folder.
"""

from __future__ import annotations

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from benchmarks import live, odas
from benchmarks.data import data_folder
from benchmarks.tables import show
from doa_tracking import compiled, ros
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig

FIRST_RELEASE = "c367fda"
ROOT = Path(__file__).parents[1]
WAYS = {
    "offline": ("`track`", "1"),
    "stream": ("`Pipeline`, 50 ms blocks", "0.6"),
    "quiet": ("the same in a quiet room", "0.3"),
}
NODES = {True: ("`run`, player included", "0.33"), False: ("a process per node", "0.5")}
ROUNDS, LIVE_ROUNDS = 15, 2
"""The contenders take turns so often, since a shared machine changes its speed within seconds."""


def unpack_first_release(folder: Path) -> None:
    done = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        raise SystemExit(f"The commit {FIRST_RELEASE} is not here. Use a clone with the whole history.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder)


@contextmanager
def timer(rig: Rig, release: live.Release) -> Iterator[Callable[[str], float]]:
    """What gives the CPU seconds of one pass over all of the rig's audio, in one of the `WAYS`."""
    line = [sys.executable, Path(__file__).with_name("cost_child.py"), rig.path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(line, env=release.environment, text=True, bufsize=1, **pipes) as child:

        def one_pass(way: str) -> float:
            child.stdin.write(f"{way}\n")
            return float(child.stdout.readline())

        yield one_pass


def rows(rig: Rig, releases: list[live.Release]) -> Iterator[list[str]]:
    duration = soundfile.info(rig.arrays[0].audio[0]).duration
    audio = duration * len(rig.arrays)
    with ExitStack() as stack:
        timers = [stack.enter_context(timer(rig, release)) for release in releases]
        passes = {way: [] for way in WAYS}
        peer = []
        for _ in range(1 + ROUNDS):
            for way, found in passes.items():
                found.append([one_pass(way) / audio for one_pass in timers])
            peer += [odas.cpu_seconds(rig.arrays[0].audio[0]) / duration] if odas.is_given() else []
    costs = {way: np.mean(found[1:], 0) for way, found in passes.items()}  # the first pass loads modules
    for way, (name, target) in WAYS.items():
        # A quiet room's aim is half of a loud one's.
        yield row(name, target, costs[way], costs["stream" if way == "quiet" else way][-1])
    if peer:
        yield ["ODAS: directions and tracking", *[""] * 4, f"{np.mean(peer):.4f}", ""]
    if ros.missing():
        print(f"The nodes are left out: {ros.missing()}.")
        return
    for composed, (name, target) in NODES.items():
        cores = [
            [live.measure(rig, duration, composed, each).cores for each in releases]
            for _ in range(LIVE_ROUNDS)
        ]
        found = np.mean(cores, 0) / len(rig.arrays)
        yield row(name, target, found, found[-1])


def row(name: str, target: str, costs: NDArray, yardstick: float) -> list[str]:
    ours, plain, first = costs
    ratios = f"{ours / yardstick:.2f}", f"{plain / yardstick:.2f}"
    return [name, f"{ours:.4f}", ratios[0], f"{plain:.4f}", ratios[1], f"{first:.4f}", target]


def main() -> None:
    if not (data := data_folder()):
        print("Set DOA_TRACKING_DATA for the comparison with the first release.")
        return
    if not compiled.twins():
        print("The kernels are not built, so both of this release's columns are NumPy's.")
    rig = load_rig(os.path.abspath(data / "scenes" / "respeaker_room" / "rig.yaml"))
    with tempfile.TemporaryDirectory() as folder:
        unpack_first_release(Path(folder))
        table = list(rows(rig, [live.Release(), live.Release(kernels=False), live.Release(Path(folder))]))
    header = ("way", "this release", "ratio", "NumPy only", "ratio", "first release, or ODAS", "target")
    show("respeaker_room: CPU seconds per second of one array's audio", header, table)


if __name__ == "__main__":
    main()
