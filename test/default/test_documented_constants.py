"""The table of the default method's constants says what the code does, and the method stays small."""

import ast
import importlib
from pathlib import Path

import numpy as np
import pytest

import doa_tracking

PACKAGE = Path(doa_tracking.__file__).parent
MANUAL = Path(__file__).parents[2] / "docs" / "default_method.md"


def documented():
    section = MANUAL.read_text(encoding="utf-8").split("## The constants that matter")[1].split("\n## ")[0]
    for line in section.splitlines():
        if line.startswith("| `"):
            path, names, values = (cell.strip().replace("`", "") for cell in line.split("|")[1:4])
            for name, value in zip(names.split(", "), values.split(", "), strict=True):
                yield path, name, value


@pytest.mark.parametrize(("path", "name", "value"), list(documented()))
def test_the_value_is_the_codes(path, name, value):
    module = vars(importlib.import_module("doa_tracking." + path[:-3].replace("/", ".")))
    actual = np.atleast_1d(module.get(name, module.get(f"_{name}"))).tolist()
    assert actual == pytest.approx([float(each) for each in value.strip("()").split()])


@pytest.mark.parametrize(("folder", "most"), [("estimators/direct_path", 120), ("trackers/management", 125)])
def test_a_new_named_number_must_replace_an_old_one(folder, most):
    trees = [ast.parse(file.read_text(encoding="utf-8")) for file in PACKAGE.glob(f"{folder}/*.py")]
    parts = [ast.walk(line) for tree in trees for line in tree.body if isinstance(line, ast.Assign)]
    values = [node.value for part in parts for node in part if isinstance(node, ast.Constant)]
    assert sum(isinstance(value, (int, float)) for value in values) <= most
