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
from collections.abc import Iterator
from pathlib import Path

import soundfile

from benchmarks import live
from benchmarks.data import data_folder
from benchmarks.tables import show
from doa_tracking import ros
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import Rig

FIRST_RELEASE = "c367fda"
ROOT = Path(__file__).parents[1]
WAYS = {"offline": "`track`", "stream": "`Pipeline`, 50 ms blocks", "quiet": "the same in a quiet room"}


def unpack_first_release(folder: Path) -> None:
    done = subprocess.run(["git", "archive", FIRST_RELEASE], cwd=ROOT, capture_output=True, check=False)
    if done.returncode:
        raise SystemExit(f"The commit {FIRST_RELEASE} is not here. Use a clone with the whole history.")
    with tarfile.open(fileobj=io.BytesIO(done.stdout)) as archive:
        archive.extractall(folder)


def without_ros(rig: Rig, way: str, source: Path) -> float:
    """CPU seconds for all of the rig's audio."""
    line = [sys.executable, Path(__file__).with_name("cost_child.py"), rig.path, way]
    done = subprocess.run(line, env=live.environment(source), capture_output=True, text=True, check=True)
    return float(done.stdout.split()[-1])


def rows(rig: Rig, first: Path) -> Iterator[tuple[str, float, float]]:
    """CPU seconds per second of one array's audio: today's, and the first release's."""
    duration, count = soundfile.info(rig.arrays[0].audio[0]).duration, len(rig.arrays)
    for way, name in WAYS.items():
        now, then = (without_ros(rig, way, source) / duration / count for source in (ROOT, first))
        yield name, now, then
    if ros.missing():
        print(f"The nodes are left out: {ros.missing()}.")
        return
    for composed, name in ((True, "`run`, player included"), (False, "a process per node")):
        now, then = (live.measure(rig, duration, composed, source).cores / count for source in (ROOT, first))
        yield name, now, then


def main() -> None:
    if not (data := data_folder()):
        print("Set DOA_TRACKING_DATA for the comparison with the first release.")
        return
    rig = load_rig(os.path.abspath(data / "scenes" / "respeaker_room" / "rig.yaml"))
    with tempfile.TemporaryDirectory() as folder:
        unpack_first_release(Path(folder))
        table = [
            (name, f"{now:.3f}", f"{then:.3f}", now / then) for name, now, then in rows(rig, Path(folder))
        ]
    header = ("way", "this release", "first release", "ratio")
    show("respeaker_room: CPU seconds per second of one array's audio", header, table)


if __name__ == "__main__":
    main()
