"""The reference cases, as their own judge scores them. Both are kept outside the project."""

from __future__ import annotations

import importlib
import io
import json
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from subprocess import CompletedProcess
from typing import Any

import numpy as np

from benchmarks.data import data_folder
from benchmarks.tables import show
from doa_tracking import cli
from doa_tracking.geometry import to_angles
from doa_tracking.rig.load import load_rig

_SAID_BY_TRACK: dict[Path, str] = {}


def case_folders(group: str) -> list[Path]:
    """Empty without the reference data."""
    data = data_folder()
    return sorted(file.parent.resolve() for file in data.glob(f"cases/{group}/*/case.json")) if data else []


def judge(folder: Path) -> tuple[bool, str]:
    """Whether a case holds, and a line that says why."""
    return _judge_in(data_folder()).judge(folder)


def figures(folder: Path, tracks: Path) -> dict[str, Any]:
    """The judge's figures for a file of tracks, whatever made it."""
    module, file, truth = _judge_in(data_folder()), folder / "case.json", folder / "truth.csv"
    case = json.loads(file.read_text(encoding="utf-8")) if file.exists() else {}
    sources, found = module.read(truth), module.read(tracks)
    if np.isnan(sources["azimuth_deg"]).all():  # a scene, whose arrays stand still
        offsets = module.score.positions(sources) - load_rig(folder / "rig.yaml").arrays[0].pose.position
        sources["azimuth_deg"], sources["elevation_deg"] = np.degrees(to_angles(offsets))
    result = module.bearings(sources, found, case.get("angle", "azimuth"))
    if len(placed := module.score.read(truth)):
        module.score.CUTOFF_M = case.get("gate_m", 1.0)
        result |= module.score.score(placed, module.score.read(tracks))
    return result


def sound_cases() -> list[Path]:
    """Those with no fault in the rig or the input."""
    groups = ("tracking", "hearing", "rooms", "devices", "sounds")
    return [folder for group in groups for folder in case_folders(group)]


def accusations(folder: Path) -> list[str]:
    """What `track` warns of a case's arrays, other than its band. A case that has been judged is not run
    again."""
    if folder not in _SAID_BY_TRACK:
        with tempfile.TemporaryDirectory() as scratch:
            _run("track", folder / "rig.yaml", "--out", Path(scratch, "tracks.csv"))
    return [
        line
        for line in _SAID_BY_TRACK[folder].splitlines()
        if "warning: array" in line and "max_hz" not in line
    ]


@cache
def _judge_in(data: Path) -> Any:
    sys.path.append(str(data))
    module: Any = importlib.import_module("judge")
    module.run = _run  # starting Python anew for each case would take longer than the case
    return module


def _run(*arguments: object) -> CompletedProcess[str]:
    words = list(map(str, arguments))
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = cli.main(words)
    if words[0] == "track":
        _SAID_BY_TRACK[Path(words[1]).parent] = err.getvalue()
    return CompletedProcess(words, status, out.getvalue(), err.getvalue())


def main() -> None:
    for group in ("rooms", "devices", "sounds", "tracking", "hearing", "mistakes", "faults"):
        rows = [(folder.name, *judge(folder)) for folder in case_folders(group)]
        show(f"Cases: {group}", ("case", "holds", "figures"), rows)
