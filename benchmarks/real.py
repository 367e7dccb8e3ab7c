"""Every real recording and measured room, tracked by this version and by the releases before it."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.cases import case_folders, figures
from benchmarks.data import data_folder
from benchmarks.releases import COMMITS, ROOT, unpacked
from benchmarks.tables import show

POSITIONS = ("recall", "precision", "rmse", "honest")
BEARINGS = ("bearing_recall", "bearing_precision", "bearing_deg")


def measured(folder: Path, package: Path, names: tuple[str, ...]) -> list[float]:
    """NaN where that version refuses the rig, or finds nothing to measure."""
    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "tracks.csv")
        line = [sys.executable, "-m", "doa_tracking", "track", folder / "rig.yaml", "--out", out]
        path = os.environ.get("PYTHONPATH", "") if package == ROOT else ""
        subprocess.run(
            line, cwd=package, env=os.environ | {"PYTHONPATH": path}, capture_output=True, check=False
        )
        found = figures(folder, out) if out.exists() else {}
    return [np.nan if found.get(name) is None else found[name] for name in names]


def wants_positions(folder: Path) -> bool:
    case = folder / "case.json"
    return not case.exists() or "bearing_recall" not in json.loads(case.read_text(encoding="utf-8"))["least"]


def cell(values: list[float]) -> str:
    return " / ".join("–" if np.isnan(value) else f"{value:.2f}" for value in values)


def main() -> None:
    if not (data := data_folder()):
        print("Set DOA_TRACKING_DATA for the real recordings.")
        return
    folders = [each for each in case_folders("*") if (each / "SOURCE.txt").exists()]
    folders.append((data / "scenes/measured_room").resolve())
    packages = {version: unpacked(version) for version in COMMITS} | {"this version": ROOT}
    for names in (POSITIONS, BEARINGS):
        chosen = [each for each in folders if wants_positions(each) == (names is POSITIONS)]
        rows = [
            [each.name, *(cell(measured(each, own, names)) for own in packages.values())] for each in chosen
        ]
        show(f"Real sound: {' / '.join(names)}", ("recording", *packages), rows)
