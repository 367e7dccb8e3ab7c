"""The package as colcon builds it, and as rosdep and bloom read it."""

import os
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from ament_index_python import get_package_prefix

ROOT = Path(__file__).resolve().parents[2]


def test_no_dependency_needs_pip():
    keys = [each.text for each in ElementTree.parse(ROOT / "package.xml").getroot() if "depend" in each.tag]
    assert "python3-numpy" in keys and not [key for key in keys if key.endswith("-pip")]


def test_the_installed_package_has_our_init_beside_the_messages(tmp_path):
    others = [path for path in sys.path if path and Path(path).resolve() != ROOT]
    script = "import doa_tracking.msg; print(doa_tracking.__all__, doa_tracking.__file__)"
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(others)}
    said = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment, text=True)
    assert "load_rig" in said and get_package_prefix("doa_tracking") in said


def test_colcon_test_has_every_folder_of_tests():
    prefix = Path(get_package_prefix("doa_tracking"))
    lists = [
        path for base in prefix.parents[:2] for path in base.glob("build/doa_tracking/CTestTestfile.cmake")
    ]
    if not lists:
        pytest.skip("the package was not built beside its install folder")
    folders = {path.parent.name for path in ROOT.glob("test/*/test_*.py")}
    assert [name for name in folders if f'/test/{name}"' not in lists[0].read_text()] == []
