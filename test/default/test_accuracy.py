"""Guards on the accuracy that docs/accuracy.md reports."""

import numpy as np
import pytest

from benchmarks import accuracy
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.random_rooms import random_scene


@pytest.mark.parametrize("name", accuracy.TARGETS)
def test_reference_scene(data, name):
    recall, precision, measure, error = accuracy.TARGETS[name]
    score = accuracy.scene_score(data / "scenes" / name)
    assert score.recall >= recall
    assert score.precision >= precision
    assert getattr(score, measure) <= 1.02 * error  # processors round differently
    assert score.id_switches <= 2
    assert score.coverage >= 0.85


def test_real_clips(data):
    clips = list(accuracy.real_clips(data))
    found, sources, astray = accuracy.clip_totals(clips)
    assert (found, sources) == (18, 18)
    assert astray <= 0.03
    alone = [clip for clip in clips if len(clip.covered) == 1]
    assert [clip.track_count for clip in alone] == [1, 1, 1]
    assert max(clip.errors_deg.max() for clip in alone) <= 5


def test_the_demo_room():
    score = accuracy.simulated_score(demo_scene())
    assert score.recall >= 0.95
    assert score.precision >= 0.9
    assert score.rmse <= 0.3


def test_random_rooms_with_synthetic_voices():
    scores = [
        accuracy.simulated_score(random_scene(seed, duration=10.0)) for seed in accuracy.ROOM_SEEDS[:12]
    ]
    mean = {
        name: np.nanmean(np.array([getattr(score, name) for score in scores], float))
        for name in ("recall", "precision", "gospa", "coverage")
    }
    assert mean["recall"] >= 0.75
    assert mean["precision"] >= 0.85
    assert mean["gospa"] <= 0.5
    assert mean["coverage"] >= 0.85
