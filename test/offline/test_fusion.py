"""Time ordering, clocks, poses and the tracker's life."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from offline_support import COUNTER, make_rig

from doa_tracking.errors import UserError
from doa_tracking.fusion import MAX_LAG_S, Fusion
from doa_tracking.geometry import Pose
from doa_tracking.plugin_host import PluginError
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import DoaFrame

EPOCH = 1_800_000_000.0


def make_fusion(*arrays, poses=None, smooth=False, **top):
    rig = make_rig(*arrays, **top)
    return Fusion(rig, poses or rig_poses(rig), smooth=smooth)


def sent(array, begin, end, *, delay=0.0, clock=0.0, period=0.05):
    """Pairs of the arrival and the frame, for an array that sends from `begin` to `end`."""
    ends = begin + period * np.arange(1, round((end - begin) / period) + 1)
    return [(t + delay, DoaFrame(EPOCH + t + clock, period, array=array)) for t in ends.tolist()]


def run(fusion, *streams):
    """The steps, and how long after its time each came."""
    steps, waits = [], []
    for arrival, frame in sorted((pair for stream in streams for pair in stream), key=lambda pair: pair[0]):
        made = fusion.add(frame)
        steps += made
        waits += [EPOCH + arrival - step.t for step in made]
    steps += fusion.close()
    assert_all_is_counted(fusion, steps)
    return steps, np.array(waits)


def assert_all_is_counted(fusion, steps):
    for name, stats in fusion.stats.arrays.items():
        assert stats.frames == used(steps, name) + stats.dropped


def used(steps, array):
    return sum(seen.frame.array == array for step in steps for seen in step.observations)


def content(steps):
    return [(step.t, [(seen.frame.array, seen.frame.t) for seen in step.observations]) for step in steps]


def test_a_step_is_made_as_soon_as_every_array_has_delivered():
    steps, waits = run(make_fusion("a", "b"), sent("a", 0, 2), sent("b", 0, 2, delay=0.01))
    np.testing.assert_allclose([step.t - EPOCH for step in steps], np.arange(1, 41) * 0.05, atol=1e-6)
    np.testing.assert_allclose(waits, 0.01, atol=1e-5)
    assert all(len(step.observations) == 2 for step in steps)


@settings(derandomize=True, deadline=None, max_examples=30)
@given(st.integers(0, 2**32), st.sampled_from([1, 2, 4]))
def test_delay_reordering_and_duplicates_change_no_step(seed, count):
    names, rng = "abcd"[:count], np.random.default_rng(seed)
    streams = [sent(name, 0, 3) for name in names]
    expected, _ = run(make_fusion(*names), *streams)
    first = [stream[0] for stream in streams]
    rest = [pair for stream in streams for pair in stream[1:]]
    delayed = [(t + rng.uniform(0, 0.2), frame) for t, frame in rest + rest[::7]]
    fusion = make_fusion(*names)
    assert content(run(fusion, first, delayed)[0]) == content(expected)
    assert sum(stats.duplicates for stats in fusion.stats.arrays.values()) == len(rest[::7])


def test_frames_of_any_rate_and_phase_join_the_first_step_after_them():
    streams = sent("a", 0, 3, period=0.008), sent("b", 0.02, 3), sent("c", 0, 3, period=0.25, delay=0.1)
    steps, _ = run(make_fusion("a", "b", "c"), *streams)
    assert [used(steps, name) for name in "abc"] == [len(stream) for stream in streams]
    assert all(-1e-5 < step.t - seen.frame.t < 0.05 for step in steps for seen in step.observations)


def test_jitter_around_a_step_loses_no_frame():
    rng = np.random.default_rng(0)
    frames = [(t, DoaFrame(f.t + rng.uniform(-0.01, 0.01), 0.05, array="a")) for t, f in sent("a", 0, 5)]
    steps, waits = run(make_fusion("a"), frames)
    assert used(steps, "a") == 100
    assert waits.max() < 0.06


def test_an_array_that_stops_costs_one_lag_and_is_used_again_when_it_returns():
    fusion = make_fusion("a", "b")
    steps, waits = run(fusion, sent("a", 0, 10), sent("b", 0, 2), sent("b", 7, 10))
    assert waits.max() <= MAX_LAG_S + 1e-5
    assert (waits > 0.01).sum() <= 2 * MAX_LAG_S / 0.05
    assert (len(steps), fusion.stats.resets) == (200, 0)
    assert used(steps, "b") >= 99


def test_an_array_that_never_sends_is_named_and_stalls_nothing():
    fusion = make_fusion("a", "b")
    _, waits = run(fusion, sent("a", 0, 3))
    np.testing.assert_allclose(waits[10:], 0, atol=1e-5)
    assert fusion.problems() == {"a": [], "b": ["no frames have come. Check its input."]}


@pytest.mark.parametrize(("max_lag", "kept"), [(0.4, 0), (0.8, 100)])
def test_the_lag_decides_whether_a_slow_array_is_waited_for(max_lag, kept):
    fusion = make_fusion("a", "b")
    fusion.max_lag = max_lag
    steps, waits = run(fusion, sent("a", 0, 6), sent("b", 0, 5, delay=0.6))
    assert (used(steps, "a"), used(steps, "b"), fusion.stats.arrays["b"].late) == (120, kept, 100 - kept)
    assert waits.max() <= max_lag + 1e-5


@pytest.mark.parametrize("clock", [-EPOCH, -5.0, -2.0, 0.7, 2.0, 3600.0])
@pytest.mark.parametrize("others", ["b", "bc"])
def test_a_clock_that_goes_wrong_neither_resets_nor_stalls_the_others(clock, others):
    fusion = make_fusion("a", *others)
    good = [sent(name, 0, 12, delay=0.001) for name in others]
    steps, waits = run(fusion, sent("a", 0, 4), sent("a", 4, 12, clock=clock), *good)
    assert (len(steps), used(steps, "b"), fusion.stats.resets) == (240, 240, 0)
    assert waits.max() <= MAX_LAG_S + 0.01
    assert fusion.stats.arrays["a"].wrong_clock == 160


@pytest.mark.parametrize(("clock", "words"), [(5.0, "5.0 s ahead of"), (-5.0, "5.0 s behind")])
def test_the_majority_overrules_a_wrong_clock_that_came_first(clock, words):
    fusion = make_fusion("a", "b", "c")
    streams = sent("a", 0, 4, clock=clock), sent("b", 0, 4, delay=0.01), sent("c", 0, 4, delay=0.02)
    steps = [step for trio in zip(*streams, strict=True) for _, frame in trio for step in fusion.add(frame)]
    assert (used(steps, "b"), used(steps, "c"), fusion.stats.jumps) == (80, 80, 0)
    assert all(0 < step.t - EPOCH < 4.01 for step in steps)
    assert words in fusion.problems()["a"][0]
    assert not fusion.problems()["b"]


def test_the_hosts_clock_breaks_a_tie():
    fusion = make_fusion("a", "b")
    pairs = sorted(sent("a", 0, 3, clock=9.0) + sent("b", 0, 3, delay=0.01), key=lambda pair: pair[0])
    steps = [step for arrival, frame in pairs for step in fusion.add(frame, EPOCH + arrival)]
    assert used(steps, "b") == 60
    assert "9.0 s ahead" in fusion.problems()["a"][0]


def test_the_last_array_left_is_followed_whatever_its_clock():
    steps, _ = run(make_fusion("a", "b"), sent("a", 0, 3), sent("b", 0, 9, clock=50.0, delay=0.01))
    assert steps[-1].t - EPOCH == pytest.approx(59.0)


def test_a_backlog_after_a_network_cut_resets_nothing():
    fusion = make_fusion("a", "b", "c")
    cut = [[(max(t, 7.001) if t > 2 else t, frame) for t, frame in sent(name, 0, 9)] for name in "bc"]
    steps, _ = run(fusion, sent("a", 0, 9), *cut)
    assert (len(steps), fusion.stats.resets) == (180, 0)
    assert used(steps, "b") >= 80


@pytest.mark.parametrize("jump", [-4.0, 100.0])
@pytest.mark.parametrize("names", ["a", "ab", "abc"])
def test_a_loop_or_jump_of_all_resets_once_and_no_id_returns(names, jump):
    fusion = make_fusion(*names)
    streams = [sent(n, 0, 4) + sent(n, 4, 8, clock=jump) for n in names]
    steps, _ = run(fusion, *streams)
    assert (fusion.stats.jumps, len(steps), used(steps, names[-1])) == (1, 160, 160)
    assert [step.tracks[0].id for step in steps] == [0] * 80 + [1] * 80
    assert steps[80].tracks[0].position[0] == len(names)


@pytest.mark.parametrize("names", ["a", "ab"])
def test_tracks_coast_through_a_short_gap_in_all_arrays(names):
    fusion = make_fusion(*names)
    steps, _ = run(fusion, *(sent(name, 0, 2) + sent(name, 4, 6) for name in names))
    assert (len(steps), used(steps, "a"), fusion.stats.resets) == (120, 80, 0)


def test_one_wild_stamp_resets_nothing():
    fusion = make_fusion("a")
    steps, _ = run(fusion, sent("a", 0, 3), [(1.01, DoaFrame(EPOCH + 500, 0.05, array="a"))])
    assert (len(steps), fusion.stats.resets, fusion.stats.arrays["a"].wrong_clock) == (60, 0, 1)


@pytest.mark.parametrize(
    "fields",
    [
        {"t": np.nan},
        {"duration": -1.0},
        {"diffuseness": np.inf},
        {"directions": np.full((1, 3), np.nan)},
        {"strengths": np.ones(2)},
        {"sigmas": np.ones(1)},
        {"ranges": np.ones(3)},
    ],
)
def test_malformed_frames_never_reach_the_tracker(fields):
    fusion = make_fusion("a")
    good = {"directions": np.eye(3)[:1], "strengths": np.ones(1), "sigmas": np.ones((1, 2))}
    good |= {"t": 1.0, "duration": 0.05, "array": "a"}
    assert fusion.add(DoaFrame(**good | fields)) == fusion.add(DoaFrame(**good | {"array": "z"})) == []
    assert (fusion.stats.arrays["a"].malformed, fusion.stats.unknown) == (1, 1)
    assert len(fusion.add(DoaFrame(**good))) == 1


def test_what_an_array_ignores_is_taken_out_of_any_frame():
    fusion = make_fusion({"ignore": [{"azimuth_deg": 90}]})
    (step,) = fusion.add(
        DoaFrame(1.0, 0.05, np.eye(3), np.array([0.9, 0.8, 0.7]), np.ones((3, 2)), array="a")
    )
    assert step.observations[0].frame.strengths.tolist() == [0.9, 0.7]


def test_a_pose_is_waited_for_and_taken_at_the_middle_of_the_frame():
    known_until = [0.0]
    fusion = make_fusion(
        {"frame": "mic"}, poses=lambda _, t: Pose(np.array([t, 0, 0])) if t <= known_until[0] else None
    )
    assert fusion.add(DoaFrame(1.0, 0.05, array="a")) == fusion.poll() == []
    known_until[0] = 1.0
    (step,) = fusion.poll()
    assert step.observations[0].pose.position[0] == pytest.approx(0.975)


def test_a_missing_transform_is_named_stalls_nothing_and_is_used_once_it_comes():
    now = [0.0]

    def poses(array, t):
        return array.pose if not array.moves or EPOCH + 3 < t < now[0] - 0.1 else None

    fusion = make_fusion("a", {"name": "b", "frame": "mic"}, poses=poses)
    steps = []
    for _, frame in sorted(sent("a", 0, 6) + sent("b", 0, 6), key=lambda pair: pair[0]):
        now[0] = frame.t
        steps += fusion.add(frame)
        if 2 < frame.t - EPOCH < 3 and frame.array == "b":
            assert steps[-1].t == pytest.approx(frame.t, abs=1e-5)
            assert "from 'map' to 'mic'" in fusion.problems()["b"][0]
    assert used(steps, "b") >= 45
    assert not fusion.problems()["b"]


def test_a_track_is_seen_from_the_first_array_that_has_a_pose():
    arrays = {"name": "a", "frame": "mic"}, {"name": "b", "position": [20, -3, 0], "rpy_deg": [0, 0, 45]}
    (track,) = run(make_fusion(*arrays), sent("b", 0, 1))[0][-1].tracks
    assert (track.array, track.origin.tolist()) == ("b", [20, -3, 0])
    np.testing.assert_allclose(track.direction, [0, 1, 0])


def test_a_failing_tracker_is_named_and_replaced():
    fusion = make_fusion("a", tracker={"name": COUNTER, "fails_at": 2})
    frames = [frame for _, frame in sent("a", 0, 1)]
    assert fusion.add(frames[0])[0].tracks[0].id == 0
    with pytest.raises(PluginError, match="KeyError"):
        fusion.add(frames[1])
    assert (fusion.add(frames[2])[0].tracks[0].id, fusion.stats.errors) == (1, 1)


def test_tuning_is_checked_before_it_applies_and_outlives_a_reset():
    fusion = make_fusion("a")
    frames = iter(frame for _, frame in sent("a", 0, 1))

    def next_track():
        (track,) = fusion.add(next(frames))[0].tracks
        return track.id, *track.position[:2].tolist()

    assert next_track() == (0, 1, 0)
    fusion.tune({"y": 2})
    with pytest.raises(UserError, match="too small"):
        fusion.tune({"y": -1, "fails_at": 2})
    assert next_track() == (0, 2, 2)
    fusion.tune({"fails_at": 99})
    assert next_track() == (1, 1, 2)
    fusion.reset()
    assert next_track() == (2, 1, 2)


def test_smoothing_covers_every_step_across_a_loop():
    fusion = make_fusion("a", smooth=True)
    steps, _ = run(fusion, sent("a", 0, 3), sent("a", 3, 5, clock=-3))
    smoothed = list(fusion.smoothed())
    assert [step.t for step in smoothed] == [step.t for step in steps]
    assert [(s.tracks[0].id, s.tracks[0].position[0]) for s in smoothed] == [(0, 60)] * 60 + [(1, 40)] * 40
    assert smoothed[0].tracks[0].array == "a"
