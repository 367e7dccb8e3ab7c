"""Imports point one way."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_no_modules_import_one_another_in_a_circle():
    """Those inside functions, and those for type checking, count too."""
    files = {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): path
        for path in ROOT.glob("doa_tracking/**/*.py")
    }
    graph = {}
    for name, path in files.items():
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        named = {
            f"{node.module}{end}" for node in nodes for end in ("", *(f".{each.name}" for each in node.names))
        }
        graph[name] = named & files.keys()
    assert set(TopologicalSorter(graph).static_order()) == files.keys()
