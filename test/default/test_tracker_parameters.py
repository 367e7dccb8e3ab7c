"""Each parameter of the default tracker does what its help says."""

import dataclasses

import numpy as np
import pytest
from drawn_directions import A, B, ids, make_rig, miss, run

from doa_tracking.trackers.consensus import Consensus


def test_every_parameter_has_a_test():
    """`still_sources` is in test_range.py."""
    names = {field.name for field in dataclasses.fields(Consensus.Params)} - {"still_sources"}
    assert {f"test_{name}" for name in names} <= set(globals())


@pytest.mark.parametrize("most", [1, 2, 3])
def test_max_sources(most):
    steps = run(make_rig(max_sources=most), lambda t: [A, B, np.array([3.0, 1.0, 1.7])], 3)
    assert max(map(len, steps.values())) == len(steps[3.0]) == len(ids(steps)) == most


def test_confirm_evidence():
    def first_track(evidence):
        steps = run(make_rig(confirm_evidence=evidence), lambda t: [A], 3, scatter=0.25)
        return min(t for t, tracks in steps.items() if tracks)

    assert first_track(2.0) < first_track(30.0) < first_track(100.0)


@pytest.mark.parametrize("seconds", [0.5, 2.0, 4.0, 10.0, 40.0])
@pytest.mark.parametrize("speed", [0.0, 0.6])
def test_coast_s(seconds, speed):
    steps = run(make_rig(coast_s=seconds), lambda t: [A + np.array([speed * t, 0, 0])] * (t <= 3), 44)
    last = max(t for t, tracks in steps.items() if tracks)
    assert last == pytest.approx(3 + seconds, abs=0.11)
    assert speed or miss(steps[last][0], A) < 0.2


def test_a_source_that_was_heard_briefly_coasts_for_less():
    steps = run(make_rig(coast_s=10.0), lambda t: [A] * (t <= 0.1), 11)
    assert 0.5 < max(t for t, tracks in steps.items() if tracks) < 8


@pytest.mark.parametrize(("seconds", "count"), [(0.0, 2), (5.5, 2), (6.5, 1), (600.0, 1)])
def test_memory_s(seconds, count):
    assert len(ids(run(make_rig(memory_s=seconds), lambda t: [A] * (t < 2 or t > 8), 9))) == count


@pytest.mark.parametrize(("metres", "count"), [(0.0, 2), (0.8, 2), (1.2, 1), (3.0, 1)])
def test_merge_m(metres, count):
    steps = run(make_rig(merge_m=metres), lambda t: [A, A + np.array([1.0, 0, 0])], 4)
    assert len(steps[4.0]) == count


def test_acceleration():
    def weaving(t):
        return [np.array([3 + 0.6 * np.sin(2 * t), 2.5, 1.5])]

    def error(acceleration):
        steps = run(make_rig(acceleration=acceleration), weaving, 6)
        return np.mean([miss(tracks[0], weaving(t)[0]) for t, tracks in steps.items() if t > 1])

    assert error(0.002) > 1.3 * error(1.0)
