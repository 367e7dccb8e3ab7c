"""`demo` and `run` in a Python that cannot start the nodes, as after a pip install."""

import os
import subprocess
import sys
from pathlib import Path

import doa_tracking


def command(folder, *arguments):
    environment = {**os.environ, "PYTHONPATH": str(Path(doa_tracking.__file__).parents[1])}
    line = [sys.executable, "-m", "doa_tracking", *arguments]
    return subprocess.run(line, cwd=folder, env=environment, capture_output=True, text=True, timeout=300)


def test_the_demo_tracks_offline_and_says_so(tmp_path):
    demo = command(tmp_path, "demo")
    assert demo.returncode == 0, demo.stderr
    assert "Tracking offline" in demo.stdout and "Recall" in demo.stdout
    assert (tmp_path / "out/demo/tracks.png").read_bytes().startswith(b"\x89PNG")

    run = command(tmp_path, "run", "out/demo/rig.yaml")
    assert run.returncode == 2 and "`doa-tracking track` needs no ROS" in run.stderr


def test_the_demo_leaves_a_users_folder_alone(tmp_path):
    (tmp_path / "rig.yaml").write_text("mine")
    demo = command(tmp_path, "demo", "--out", ".")
    assert demo.returncode == 2 and "not the demo's" in demo.stderr
    assert (tmp_path / "rig.yaml").read_text() == "mine"
