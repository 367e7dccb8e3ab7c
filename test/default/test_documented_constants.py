"""The tables of the default method's constants say what the code does."""

import importlib
import re
from pathlib import Path

import numpy as np
import pytest

import doa_tracking

PACKAGE = Path(doa_tracking.__file__).parent
MANUAL = Path(__file__).parents[2] / "docs" / "default_method.md"
FOLDERS = {"tracker": ("trackers/management", "trackers/consensus"), "estimator": ("estimators/direct_path",)}
UNTUNED = {"MIN_VARIANCE", "MAX_SCORE", "STILL", "NUDGE"}  # numerical guards, and an index


def documented(role):
    section = MANUAL.read_text(encoding="utf-8").split(f"### The {role}'s constants")[1].split("\n## ")[0]
    path = None
    for line in section.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:]]
        if len(cells) > 2 and cells[1].startswith("`"):
            path = cells[0].strip("`") or path
            for name, value in zip(cells[1].split(", "), cells[2].split(", "), strict=True):
                yield (
                    f"trackers/{path}" if "/" in path else f"{FOLDERS[role][0]}/{path}",
                    name.strip("`"),
                    value,
                )


@pytest.mark.parametrize("role", FOLDERS)
def test_the_values_are_the_codes(role):
    for path, name, value in documented(role):
        module = vars(importlib.import_module("doa_tracking." + path[:-3].replace("/", ".")))
        actual = np.atleast_1d(module.get(name, module.get(f"_{name}"))).tolist()
        assert actual == pytest.approx([float(each) for each in value.strip("()").split()]), name


@pytest.mark.parametrize("role", FOLDERS)
def test_every_number_with_a_name_is_listed(role):
    listed = {(path, name) for path, name, _ in documented(role)}
    for file in (file for folder in FOLDERS[role] for file in PACKAGE.glob(f"{folder}/*.py")):
        for name in re.findall(r"^_?([A-Z_]+) = [\d.e-]+(?:  #.*)?$", file.read_text(encoding="utf-8"), re.M):
            assert (file.relative_to(PACKAGE).as_posix(), name) in listed or name in UNTUNED
