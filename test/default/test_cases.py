"""Users' situations and real recordings, each held to what it needs."""

import re
import shutil

import pytest
import yaml

from benchmarks.cases import accusations, judge, sound_cases

# Figures that miss their case's bound, as docs/accuracy.md lists them. They must not get worse than this,
# and every other figure of the case must hold.
SHORT = {
    "dirha_drawn_15": {"recall": 0.86, "precision": 0.83, "honest": 0.76, "rmse": 0.44},
    "walker_stops": {"bearing_precision": 0.73, "ids": 2},
    "four_motors": {"bearing_recall": 0.52},
    "pinger": {"bearing_precision": 0.66},
    "whistle_in_a_hall": {"bearing_recall": 0.0},
    "dirha_walls_overlap": {"recall": 0.74, "rmse": 0.48},
    "living_room": {"rmse": 0.35},
    "knocks": {"rmse": 0.49},
    "unequal_capsules": {"rmse": 0.37},
}
MISSED = re.compile(r"(\w+) ([\d.]+|none) \(at (least|most) ")


@pytest.mark.parametrize("folder", sound_cases() or [None], ids=lambda f: f and f.name)
def test_case(data, folder):
    holds, figures = judge(folder)
    if holds:
        return
    missed, known = MISSED.findall(figures), SHORT.get(folder.name, {})
    assert missed, figures
    for name, value, side in missed:
        assert name in known, figures
        assert float(value) >= known[name] if side == "least" else float(value) <= known[name], figures
    pytest.xfail(figures)


@pytest.mark.parametrize("name", ["robot_head", "eigenmike_4"])
def test_a_ball_holds_with_its_baffle_too(data, tmp_path, name):
    folder = shutil.copytree(data / "cases/hearing" / name, tmp_path / name)
    rig = yaml.safe_load((folder / "rig.yaml").read_text())
    rig["arrays"][0]["baffle"] = "sphere"
    (folder / "rig.yaml").chmod(0o644)
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    holds, figures = judge(folder)
    assert holds, figures


@pytest.mark.parametrize("folder", sound_cases() or [None], ids=lambda f: f and f.name)
def test_track_accuses_no_sound_rig(data, folder):
    """It comes last, so that it finds the runs of the tests above."""
    assert not accusations(folder)
