"""pip installs: our wheel and git URL, and an outside package of plugins. Nothing is downloaded."""

import os
import re
import shutil
import subprocess
import sys
import zipfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
import soundfile

from doa_tracking.evaluation.metrics import score
from doa_tracking.io.tables import read_table
from doa_tracking.kernels.dispatch import SWITCH
from doa_tracking.simulation.demo import write_demo

ROOT = Path(__file__).parents[2]
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("pip", "setuptools", "wheel"))), reason="needs pip, setuptools and wheel"
)

OUTSIDE_SETUP = """
from setuptools import setup
setup(name="outside", version="1", py_modules=["outside", "cracked"], entry_points={
    "doa_tracking.estimators": ["ahead = outside:Ahead", "cracked = cracked:Nothing"],
    "doa_tracking.trackers": ["follow = outside:Follow"],
})
"""


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    """A copy, as building leaves files behind."""
    folder = tmp_path_factory.mktemp("source")
    for name in ("doa_tracking", "msg", "config"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.py", "pyproject.toml", "package.xml", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from a git URL, so that one build tries both ways to install, and with no compiler."""
    if not shutil.which("git"):
        pytest.skip("needs git")
    identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid", "-c", "commit.gpgsign=false"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "All"]):
        call("git", *words, cwd=source)
    folder = tmp_path_factory.mktemp("wheel")
    call(
        *PIP,
        "wheel",
        *OFFLINE,
        "--wheel-dir",
        folder,
        f"git+{source.as_uri()}",
        cwd=folder,
        env={**os.environ, "CC": "false"},
    )
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    """Our wheel, and the plugins of docs/plugins.md as a package of their own."""
    outside, site = tmp_path_factory.mktemp("outside"), tmp_path_factory.mktemp("site")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs/plugins.md").read_text(), re.DOTALL)
    (outside / "outside.py").write_text("\n".join(examples[:2]))
    (outside / "cracked.py").write_text("import a_module_that_is_absent")
    (outside / "setup.py").write_text(OUTSIDE_SETUP)
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", site, wheel, outside, cwd=outside)
    # Anything that imports ROS from here on fails, as it would for a user who has none.
    (site / "rclpy.py").write_text("raise ImportError('no ROS here')")
    return site


@pytest.fixture
def installed(site, tmp_path):
    """How to run a command in a folder with a rig, away from the checkout."""
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).uniform(-0.1, 0.1, (8000, 4)), 8000)
    (tmp_path / "rig.yaml").write_text("arrays: [{name: a, preset: ambix, audio: a.wav}]")
    return {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}


def test_the_wheel_holds_every_file_of_the_package(wheel, source):
    packed = {name.rpartition("share/doa_tracking/")[2] for name in zipfile.ZipFile(wheel).namelist()}
    patterns = ("doa_tracking/**/*.*", "msg/*.msg", "config/*.yaml")
    wanted = {path.relative_to(source).as_posix() for pattern in patterns for path in source.glob(pattern)}
    assert wanted <= packed
    assert not any(name.startswith(("test", "benchmarks")) for name in packed)


def test_without_a_compiler_numpy_does_the_work(site, installed):
    assert "compiled kernels: not in use" in call(site / "bin/doa-tracking", "plugins", **installed)


@pytest.mark.skipif(not find_spec("Cython") or not shutil.which("cc"), reason="needs Cython and a C compiler")
def test_with_one_pip_builds_the_kernels(source, installed, tmp_path):
    # The optimiser is slow, and `make` has run it on the same code.
    compiler = tmp_path / "quick-cc"
    compiler.write_text('#!/bin/sh\nexec cc "$@" -O0\n')
    compiler.chmod(0o755)
    copy, site = shutil.copytree(source, tmp_path / "source"), tmp_path / "site"
    call(
        *PIP,
        "install",
        *OFFLINE,
        "--no-compile",
        "--target",
        site,
        copy,
        env={**os.environ, "CC": str(compiler)},
    )
    installed["env"].update({"PYTHONPATH": str(site), SWITCH: "1"})
    assert "compiled kernels: in use" in call(site / "bin/doa-tracking", "plugins", **installed)

    with (site / "doa_tracking/kernels/spectra.py").open("a") as kernel:
        kernel.write("# edited\n")
    command = [site / "bin/doa-tracking", "track", "rig.yaml"]
    stale = subprocess.run(command, capture_output=True, text=True, check=True, **installed)
    assert "spectra.py has changed" in stale.stderr


def test_the_installed_command_tracks_records_and_plots(site, installed):
    found = call(sys.executable, "-c", "import doa_tracking; print(doa_tracking.__file__)", **installed)
    assert found.startswith(str(site))
    command = [site / "bin/doa-tracking", "track", "rig.yaml"]
    call(*command, "--record", "bag", "--plot", "tracks.svg", **installed)
    call(*command, "--bag", "bag", "--out", "again.csv", **installed)
    assert {"tracks.csv", "tracks.svg", "again.csv"} <= {path.name for path in installed["cwd"].iterdir()}


@pytest.mark.parametrize("tracker", ["follow", "outside:Follow"])
def test_outside_plugins_run(site, installed, tracker):
    choice = ["--estimator", "ahead", "--tracker", tracker, "--set", "estimator.azimuth_deg=40"]
    call(site / "bin/doa-tracking", "track", "rig.yaml", *choice, **installed)
    assert read_table(installed["cwd"] / "tracks.csv")["azimuth_deg"].tolist() == [40.0] * 20


def test_a_broken_plugin_fails_only_when_chosen(site, installed):
    listing = call(site / "bin/doa-tracking", "plugins", **installed)
    for expected in ("cracked (broken)", "azimuth_deg=0.0", "follow", "direct_path (default)", "ambix_n3d"):
        assert expected in listing
    command = [site / "bin/doa-tracking", "doa", "rig.yaml", "--estimator", "cracked"]
    done = subprocess.run(command, capture_output=True, text=True, check=False, **installed)
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "a_module_that_is_absent" in done.stderr


def test_the_numpy_example_draws_its_walker(installed):
    printed = call(
        sys.executable, shutil.copy(ROOT / "examples/numpy_to_plot.py", installed["cwd"]), **installed
    )
    ((steps, error),) = re.findall(r"(\d+) steps, median error (\S+) m", printed)
    assert int(steps) > 140
    assert float(error) < 0.25
    assert (installed["cwd"] / "tracks.png").stat().st_size > 5000


def test_the_tracker_example_follows_the_demo(site, installed):
    folder, example = installed["cwd"], ROOT / "examples/tracker_plugin.py"
    assert len(example.read_text().splitlines()) < 30
    shutil.copy(example, folder)
    installed["env"]["PYTHONPATH"] += f"{os.pathsep}{folder}"
    choice = ["--tracker", "tracker_plugin:Ekf", "--set", "tracker.trust=0.5", "--smooth"]
    call(site / "bin/doa-tracking", "track", write_demo(folder / "demo"), *choice, **installed)
    result = score(folder / "demo/truth.csv", folder / "tracks.csv")
    assert min(result.recall, result.precision) > 0.8
