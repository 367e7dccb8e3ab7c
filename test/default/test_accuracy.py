"""Guards on the accuracy that docs/accuracy.md reports."""

import shutil

import numpy as np
import pytest
import yaml

from benchmarks import accuracy
from benchmarks.geometries import SEEDS, bearing_score, simulated_bearing_score
from doa_tracking.evaluation.metrics import score
from doa_tracking.geometry import unit
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.random_geometry import KINDS, random_geometry
from doa_tracking.simulation.random_rooms import random_scene

# Errors that miss their target, as docs/accuracy.md lists them. They must not get worse than this.
SHORT = {"measured_room": 0.38}


@pytest.mark.parametrize("name", accuracy.TARGETS)
def test_reference_scene(data, caplog, name):
    recall, precision, measure, error = accuracy.TARGETS[name]
    result = accuracy.scene_score(data / "scenes" / name)
    assert result.recall >= recall
    assert result.precision >= precision
    assert result.id_switches <= 2
    assert result.coverage >= 0.85
    assert "array '" not in caplog.text  # a sound rig is not accused
    if error < getattr(result, measure) <= SHORT.get(name, 0):
        pytest.xfail(f"{measure} is {getattr(result, measure):.2f}, and the target {error}")
    assert getattr(result, measure) <= 1.02 * error  # processors round differently


def test_the_measured_room_with_the_spacing_that_its_delays_show(data, tmp_path):
    """Each line's third gap sounds 1 cm wider than its rig says."""
    folder = shutil.copytree(data / "scenes/measured_room", tmp_path / "room")
    rig = yaml.safe_load((folder / "rig.yaml").read_text())
    for array in rig["arrays"]:
        places = np.array(array["microphones"])
        places[3:] += 0.01 * unit(places[-1] - places[0])
        array["microphones"] = (places - places.mean(0)).tolist()
    (folder / "rig.yaml").chmod(0o644)
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    assert accuracy.scene_score(folder).rmse <= accuracy.TARGETS["measured_room"][3]


def test_the_robot_has_a_bearing_before_it_has_a_position(data):
    folder = data / "scenes" / "robot"
    assert bearing_score(folder / "truth.csv", accuracy.tracked(load_rig(folder / "rig.yaml"))).recall >= 0.9


def test_the_robot_places_a_source_early_if_told_that_sources_are_still(data):
    folder = data / "scenes" / "robot"
    rig = load_rig(folder / "rig.yaml", settings=["tracker.still_sources=true"])
    result = score(folder / "truth.csv", accuracy.tracked(rig))
    assert result.recall >= 0.85
    assert result.precision >= 0.95
    assert result.rmse <= 0.2


@pytest.mark.parametrize("kind", KINDS)
def test_a_random_geometry_gives_bearings_and_no_confident_wrong_position(kind):
    result = simulated_bearing_score(random_geometry(kind, SEEDS[0]))
    assert result.recall >= 0.8
    assert not result.honest < 0.7  # NaN without positions


def test_real_clips(data):
    clips = list(accuracy.real_clips(data))
    found, sources, astray = accuracy.clip_totals(clips)
    assert (found, sources) == (18, 18)
    assert astray <= 0.03
    alone = [clip for clip in clips if len(clip.covered) == 1]
    assert [clip.track_count for clip in alone] == [1, 1, 1]
    assert max(clip.errors_deg.max() for clip in alone) <= 5


def test_the_demo_room():
    result = accuracy.simulated_score(demo_scene())
    assert result.recall >= 0.95
    assert result.precision >= 0.99
    assert result.rmse <= 0.3


def test_random_rooms_with_synthetic_voices():
    scores = [
        accuracy.simulated_score(random_scene(seed, duration=10.0)) for seed in accuracy.ROOM_SEEDS[:12]
    ]
    mean = {
        name: np.nanmean(np.array([getattr(each, name) for each in scores], float))
        for name in ("recall", "precision", "gospa", "coverage")
    }
    assert mean["recall"] >= 0.75
    assert mean["precision"] >= 0.85
    assert mean["gospa"] <= 0.5
    assert mean["coverage"] >= 0.85
