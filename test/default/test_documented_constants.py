"""The table of the tracker's constants says what the code does."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

from doa_tracking import trackers

TRACKERS = Path(trackers.__file__).parent
MANUAL = Path(__file__).parents[2] / "docs" / "default_method.md"
UNTUNED = {"MIN_VARIANCE", "MAX_SCORE", "STILL"}  # numerical guards, and an index


def documented():
    section = MANUAL.read_text(encoding="utf-8").split("### The tracker's constants")[1].split("\n## ")[0]
    path = None
    for line in section.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:]]
        if len(cells) > 2 and cells[1].startswith("`"):
            path = cells[0].strip("`") or path
            for name, value in zip(cells[1].split(", "), cells[2].split(", "), strict=True):
                yield path if "/" in path else f"management/{path}", name.strip("`"), value


def test_the_values_are_the_codes():
    for path, name, value in documented():
        module = vars(importlib.import_module("doa_tracking.trackers." + path[:-3].replace("/", ".")))
        actual = np.atleast_1d(module.get(name, module.get(f"_{name}"))).tolist()
        assert actual == pytest.approx([float(each) for each in value.strip("()").split()]), name


def test_every_number_with_a_name_is_listed():
    listed = {(path, name) for path, name, _ in documented()}
    for file in [*TRACKERS.glob("management/*.py"), *TRACKERS.glob("consensus/*.py")]:
        for name in re.findall(r"^_?([A-Z_]+) = [\d.e-]+(?:  #.*)?$", file.read_text(encoding="utf-8"), re.M):
            assert (file.relative_to(TRACKERS).as_posix(), name) in listed or name in UNTUNED
