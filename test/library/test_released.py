"""What earlier releases offered, and what users stored with them."""

import inspect
import pydoc
import re
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from surface import ROOT, surface

import doa_tracking as dt
from doa_tracking import plugins
from doa_tracking.cli import main
from doa_tracking.evaluation.metrics import score
from doa_tracking.io.tables import read_table
from doa_tracking.ros.launching.params_file import ParamsFile
from doa_tracking.simulation.random_rooms import random_scene

FIRST_RIGS = {"ambisonic_files.yaml", "odas.yaml", "respeaker_room.yaml", "robot.yaml"}
RIGS = {"0.1": FIRST_RIGS, "0.2": FIRST_RIGS | {"head.yaml", "respeaker.yaml"}}


@pytest.fixture(params=RIGS)
def stored(data, request):
    return data / "released" / request.param


def test_the_public_names_flags_and_parameters_are_pinned():
    """Nothing may leave surface.txt. What is added to it must work in every later release."""
    lines = (line.partition(":") for line in Path(__file__).with_name("surface.txt").read_text().splitlines())
    assert surface() == {name: members.split() for name, _, members in lines}


def test_dir_and_help_show_the_library():
    assert set(dt.__all__) == {name for name in dir(dt) if name[0] != "_"}
    assert "push_pose" in pydoc.render_doc(dt, renderer=pydoc.plaintext)


@pytest.mark.parametrize("function", [dt.track, dt.directions, dt.extract, dt.load_rig, dt.parameter, score])
def test_a_docstring_describes_the_parameters_that_there_are(function):
    section = inspect.getdoc(function).split("Parameters\n----------\n")[1].split("\n\n")[0]
    described = ", ".join(re.findall(r"^\w+(?:, \w+)*", section, re.MULTILINE)).split(", ")
    assert described == list(inspect.signature(function).parameters)


def test_the_version_is_the_packages():
    assert dt.__version__ == ElementTree.parse(ROOT / "package.xml").findtext("version")


def test_importing_the_package_alone_loads_no_numpy():
    subprocess.run(
        [sys.executable, "-c", "import sys, doa_tracking; assert 'numpy' not in sys.modules"], check=True
    )


def test_random_scene_stays_where_it_was_documented():
    assert 2 <= len(random_scene(0).arrays) <= 6


def test_every_stored_file_has_a_test(stored):
    rigs = RIGS[stored.name]
    others = {"scene.yaml", "room", "bag", "tracks.csv", "doa.csv"}
    assert {path.name for path in stored.iterdir()} - {"params.yaml"} == rigs | others
    for name in rigs:
        rig = dt.load_rig(stored / name)
        plugins.check_pairing(rig)  # only this checks the plugins' parameters
        assert rig.arrays


def test_the_stored_parameter_file_passes_the_launch_files_check(data):
    """test/ros gives it to a node."""
    path = data / "released/0.2/params.yaml"
    assert ParamsFile(path).for_node("fusion", "/robot") == [path]


def test_the_stored_room_and_its_tracks(stored):
    truth = stored / "room/truth.csv"
    assert score(truth, stored / "tracks.csv").recall > 0.9
    assert score(truth, dt.track(dt.load_rig(stored / "room/rig.yaml"))).recall > 0.9


def test_the_stored_bag_is_tracked_again(stored, tmp_path):
    out = tmp_path / "tracks.csv"
    assert main(["track", f"{stored}/room/rig.yaml", "--bag", f"{stored}/bag", "--out", str(out)]) == 0
    assert score(stored / "room/truth.csv", out).recall > 0.9


def test_the_stored_scene_gives_the_stored_truth(stored, tmp_path):
    assert main(["simulate", f"{stored}/scene.yaml", "--out", f"{tmp_path}/room"]) == 0
    new, old = (read_table(folder / "room/truth.csv") for folder in (tmp_path, stored))
    for column in ("t", "id", "x", "y", "z", "active"):
        np.testing.assert_allclose(new[column], old[column], atol=1e-3)


@pytest.mark.parametrize(("verb", "name"), [("track", "tracks.csv"), ("doa", "doa.csv")])
def test_the_tables_keep_their_columns(stored, tmp_path, verb, name):
    assert main([verb, f"{stored}/room/rig.yaml", "--out", str(tmp_path / name)]) == 0
    assert (tmp_path / name).read_text().splitlines()[0] == (stored / name).read_text().splitlines()[0]
