"""The CPU that each way of running takes, beside that of release 0.2.0 in the same run."""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray

from benchmarks import live, odas
from benchmarks.data import data_folder
from benchmarks.releases import unpacked
from benchmarks.tables import show
from doa_tracking import ros
from doa_tracking.kernels.dispatch import slow_path
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig

WAYS = {"offline": "`track`", "stream": "`Pipeline`, 50 ms blocks", "quiet": "`Pipeline` in a quiet room"}
NODES = {True: "`run`, player included", False: "a process per node"}
ROUNDS, LIVE_ROUNDS = 8, 2
"""The contenders take turns so often, since a shared machine changes its speed within seconds."""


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


def rows(rig: Rig, releases: list[live.Release], rounds: int, live_rounds: int) -> Iterator[list[str]]:
    duration = soundfile.info(rig.arrays[0].audio[0]).duration
    audio = duration * len(rig.arrays)
    with ExitStack() as stack:
        timers = [stack.enter_context(timer(rig, release)) for release in releases]
        for one_pass in timers:  # the first pass loads modules
            one_pass("offline")
        passes = {way: [] for way in WAYS}
        peer = []
        for _ in range(rounds):
            for way, found in passes.items():
                found.append([one_pass(way) / audio for one_pass in timers])
            peer += [odas.cpu_seconds(rig.arrays[0].audio[0]) / duration] if odas.is_given() else []
    for way, name in WAYS.items():
        yield row(name, np.mean(passes[way], 0))
    if peer:
        yield ["ODAS: directions and tracking", f"{np.mean(peer):.4f}", *[""] * 5]
    if live_rounds and ros.missing():
        print(f"The nodes are left out: {ros.missing()}.")
        return
    for composed, name in NODES.items() if live_rounds else ():
        cores = [
            [live.measure(rig, duration, composed, each).cores for each in releases]
            for _ in range(live_rounds)
        ]
        yield row(name, np.mean(cores, 0) / len(rig.arrays))


def row(name: str, costs: NDArray) -> list[str]:
    pairs = costs.reshape(2, 2)
    return [
        name,
        *(text for ours, old in pairs for text in (f"{ours:.4f}", f"{old:.4f}", f"{ours / old:.2f}")),
    ]


def main(rounds: int = ROUNDS, live_rounds: int = LIVE_ROUNDS) -> None:
    if not (data := data_folder()):
        print("Set DOA_TRACKING_DATA for the comparison with release 0.2.0.")
        return
    if slow_path():
        print(slow_path())
    rig = load_rig(os.path.abspath(data / "scenes" / "respeaker_room" / "rig.yaml"))
    sources = live.ROOT, unpacked("0.2.0")
    releases = [live.Release(source, kernels) for kernels in (True, False) for source in sources]
    header = ("way", "this release", "0.2.0", "ratio", "NumPy only", "0.2.0", "ratio")
    show(
        "respeaker_room: CPU seconds per second of one array's audio",
        header,
        rows(rig, releases, rounds, live_rounds),
    )


if __name__ == "__main__":
    main()
