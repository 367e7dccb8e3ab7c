"""The default tracker among several arrays in a room."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_directions import PLACES, A, B, heard, ids, make_rig, miss, run

from doa_tracking import plugins
from doa_tracking.geometry import Pose, angle_between
from doa_tracking.rig.model import ArrayConfig, Bounds, Mask
from doa_tracking.types import Ambiguity


def test_two_talkers_give_two_tracks_and_the_wrong_crossings_none():
    steps = run(make_rig(), lambda t: [A, B], 5)
    assert len(ids(steps)) == 2
    assert len(steps[0.5]) == 2
    assert max(min(miss(track, place) for track in steps[5.0]) for place in (A, B)) < 0.1


def test_clutter_gives_no_track():
    assert not ids(run(make_rig(), lambda t: [], 20))


def test_a_walker_is_followed_with_its_velocity():
    steps = run(make_rig(), lambda t: [A + t * np.array([0.6, -0.2, 0])], 4)
    assert len(ids(steps)) == 1
    assert miss(steps[4.0][0], A + np.array([2.4, -0.8, 0])) < 0.2
    assert np.mean([steps[t][0].velocity for t in steps if t > 2], 0) == pytest.approx(
        (0.6, -0.2, 0), abs=0.15
    )


def test_a_track_coasts_ends_and_returns_under_its_id():
    steps = run(make_rig(), lambda t: [A] if t < 3 or t > 14 else [B] if 10 < t < 12 else [], 15)
    (speaking,), (coasting,), (other,) = steps[2.5], steps[4.0], steps[11.0]
    assert (speaking.active, coasting.active, coasting.id) == (True, False, speaking.id)
    assert coasting.existence < speaking.existence
    assert steps[9.0] == []
    assert other.id != speaking.id
    assert [track.id for track in steps[15.0] if track.active] == [speaking.id]


def test_a_faint_talker_who_returns_beside_another_is_shown_sooner_than_a_stranger():
    def first_shown(before):
        steps = run(
            make_rig(), lambda t: before if t < 3 else [B] if t < 10 else [B, A, B, B], 13, scatter=0.25
        )
        return min(t for t, tracks in steps.items() if t > 9 and len(tracks) == 2)

    assert 10 <= first_shown([A]) < first_shown([])


def test_a_forgotten_talker_gets_an_id_that_was_never_used():
    steps = run(make_rig(memory_s=5.0), lambda t: [A] if t < 2 or t > 9 else [], 10)
    assert steps[10.0][0].id > steps[1.0][0].id


def test_a_track_does_not_slide_to_the_next_speaker():
    neighbour = A + np.array([1.0, 0, 0])
    first, second = run(make_rig(), lambda t: [A if t < 3 else neighbour], 4)[4.0]
    assert miss(first, A) < 0.3
    assert miss(second, neighbour) < 0.15


def test_talkers_who_come_together_merge():
    steps = run(make_rig(), lambda t: [A, B + (A - B) * min(t / 5, 1)], 9)
    assert (len(steps[1.0]), len(steps[9.0])) == (2, 1)


def test_a_single_source_is_never_dropped():
    steps = run(make_rig(max_sources=1), lambda t: [A, B] if t < 2 else [], 12)
    assert all(len(tracks) == 1 for t, tracks in steps.items() if t > 0.5)
    assert len(ids(steps)) == 1


def test_a_given_height_is_kept():
    (track,) = run(replace(make_rig(), source_height=1.6), lambda t: [A], 2)[2.0]
    assert (track.position[2], track.velocity[2]) == pytest.approx((1.6, 0), abs=1e-4)


def test_a_source_beyond_the_bounds_is_not_placed_there():
    rig = replace(make_rig(), bounds=Bounds(np.zeros(3), np.array([6.0, 5.0, 2.8])))
    steps = run(rig, lambda t: [np.array([9.0, 3.0, 1.5])], 3)
    assert all(k.position is None or k.position[0] <= 6 for tracks in steps.values() for k in tracks)


def test_flat_arrays_in_one_plane_take_the_side_that_they_face():
    level = PLACES * (1, 1, 0) + (0, 0, 0.8)
    (track,) = run(make_rig(level), lambda t: [A], 3, ambiguity=Ambiguity.MIRROR)[3.0]
    assert miss(track, A) < 0.25


def test_neither_the_maps_origin_nor_the_clocks_changes_the_tracks():
    far = np.array([450000.0, 5400000.0, 300.0])
    here = run(make_rig(), lambda t: [A, B], 3)
    there = run(make_rig(PLACES + far), lambda t: [A + far, B + far], 3, start=1.8e9)
    assert [len(tracks) for tracks in here.values()] == [len(tracks) for tracks in there.values()]
    assert all(miss(b, a.position + far) < 0.01 for a, b in zip(here[3.0], there[3.0], strict=True))


def test_with_one_array_left_a_new_talker_is_a_direction():
    def pose(array, t):
        return array.pose if t < 2 or array.name == "m0" else None

    steps = run(make_rig(), lambda t: [A] if t < 2 else [B] if t > 8 else [], 10, pose=pose)
    (track,) = steps[10.0]
    assert (track.position, track.array) == (None, "m0")
    assert np.degrees(angle_between(track.direction, B - PLACES[0])) < 4


def test_a_masked_fan_is_not_shown_when_other_arrays_hear_it():
    rig, fan = make_rig(), PLACES[0] + np.array([0.25, 0, 0])
    masked = replace(rig.arrays[0], masks=(Mask(np.array([1.0, 0, 0]), 0.5),))
    assert len(run(rig, lambda t: [fan, B], 3)[3.0]) == 2
    (track,) = run(replace(rig, arrays=(masked, *rig.arrays[1:])), lambda t: [fan, B], 3)[3.0]
    assert miss(track, B) < 0.15


def test_smoothing_lowers_the_error():
    def walker(t):
        return [np.array([3 + np.sin(0.8 * t), 2.4 + np.cos(0.8 * t), 1.5])]

    def rmse(steps):
        return np.sqrt(np.mean([miss(tracks[0], walker(t)[0]) ** 2 for t, tracks in steps.items() if tracks]))

    tracker = plugins.make_tracker(make_rig())
    tracker.keep_history()
    causal = run(make_rig(), walker, 8, tracker=tracker)
    smoothed = dict(tracker.smoothed())
    assert list(smoothed) == list(causal)
    assert rmse(smoothed) < 0.75 * rmse(causal)


def test_smoothing_does_not_erase_a_talker_where_a_masked_robot_parks_later():
    rig = make_rig()
    robot = ArrayConfig("robot", None, frame="base", masks=(Mask(np.array([1.0, 0, 0]), 0.5),))
    rig = replace(rig, arrays=(*rig.arrays, robot))

    def pose(array, t):
        return Pose(A + np.array([-0.3, -0.5 * max(8 - t, 0), -1])) if array is robot else array.pose

    tracker = plugins.make_tracker(rig)
    tracker.keep_history()
    run(rig, lambda t: [A] if t < 3 else [], 9, pose=pose, tracker=tracker)
    assert all(len(tracks) == 1 for t, tracks in tracker.smoothed() if 0.5 < t < 3)


def test_an_array_that_outlasts_the_others_does_not_change_the_smoothed_past():
    def smoothed(seconds):
        tracker = plugins.make_tracker(make_rig())
        tracker.keep_history()
        run(make_rig(), lambda t: [A], seconds, pose=last_array, tracker=tracker)
        return dict(tracker.smoothed())[2.0][0]

    def last_array(array, t):
        return array.pose if t <= 4 or array.name == "m0" else None

    equal, longer = smoothed(4), smoothed(6)
    assert miss(longer, equal.position) < 0.02
    assert longer.sigma == pytest.approx(equal.sigma, rel=0.1)


@pytest.mark.parametrize("speed", [0.0, 0.7, 1.5, 3.0, 6.0, 10.0, 15.0])
def test_any_speed_in_all_three_axes_is_one_track(speed):
    size = max(speed, 2.0) / 2

    def circling(t):
        turn = speed * t / (2 * size)
        return [size * np.array([3 + 2 * np.cos(turn), 2.5 + 2 * np.sin(turn), 3 + 0.4 * np.sin(turn)])]

    steps = run(make_rig(PLACES * size), circling, 6, scatter=0.05)
    errors = [miss(tracks[0], circling(t)[0]) for t, tracks in steps.items() if t > 1]
    assert len(ids(steps)) == 1
    assert np.sqrt(np.mean(np.square(errors))) < 0.2 * size


@pytest.mark.parametrize("split", [0.1, 0.2, 0.35, 0.5])
def test_a_source_that_the_room_splits_in_elevation_is_one_track(split):
    level = PLACES * (1, 1, 0) + (0, 0, 0.8)
    steps = run(make_rig(level), lambda t: [A, A, A + np.array([0, 0, split])], 6, ambiguity=Ambiguity.MIRROR)
    assert len(ids(steps)) == 1


def path_of(steps, since=1.0):
    return np.array([tracks[0].position for t, tracks in steps.items() if t > since])


@pytest.mark.parametrize("speed", [0.05, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0])
def test_slow_motion_is_followed_without_steps(speed):
    def stroller(t):
        return [np.array([3 + np.sin(speed * t), 2.4 + np.cos(speed * t), 1.5])]

    steps = run(make_rig(), stroller, 8, scatter=0.15)
    assert np.linalg.norm(np.diff(path_of(steps), axis=0), axis=1).max() < 0.1 + 0.05 * speed
    assert max(miss(tracks[0], stroller(t)[0]) for t, tracks in steps.items() if t > 1) < 0.35


def test_a_source_at_rest_stays_at_rest():
    path = path_of(run(make_rig(), lambda t: [A], 10, scatter=0.15), since=2.0)
    assert np.linalg.norm(np.diff(path, axis=0), axis=1).sum() < 1.0


def test_a_pause_keeps_the_position_and_its_uncertainty_grows():
    steps = run(make_rig(), lambda t: [A + t * np.array([0.7, 0, 0])] * (t < 2), 5.5)
    sigmas = [steps[t][0].sigma for t in (2.0, 2.5, 3.5, 5.5)]
    assert all(tracks[0].position is not None for t, tracks in steps.items() if t > 0.5)
    assert sigmas == sorted(sigmas) and sigmas[-1] > 2 * sigmas[0]


@pytest.mark.parametrize("height", [0.15, 1.4, 2.65])
def test_flat_arrays_are_honest_about_a_source_at_any_height(height):
    rig = replace(make_rig(PLACES * (1, 1, 0)), bounds=Bounds(np.zeros(3), np.array([6.0, 5.0, 2.8])))
    source = np.array([2.0, 2.8, height])
    (track,) = run(rig, lambda t: [source], 4, ambiguity=Ambiguity.MIRROR, scatter=0.2)[4.0]
    assert miss(track, source) < 1.61 * track.sigma


@pytest.mark.parametrize("source_height", [None, A[2]])
def test_a_level_cone_on_the_ceiling_does_not_hide_the_talker_below(source_height):
    rig = make_rig(np.vstack([A + np.array([-0.3, 0, 1.1]), PLACES]))
    masked = replace(rig.arrays[0], masks=(Mask(np.array([1.0, 0, 0]), np.radians(10)),))
    rig = replace(rig, arrays=(masked, *rig.arrays[1:]), source_height=source_height)
    assert all(len(tracks) == 1 for t, tracks in run(rig, lambda t: [A], 3).items() if t > 0.5)


def test_smoothing_erases_no_track_when_a_second_array_starts_late():
    def pose(array, t):
        return array.pose if t > 4 or array.name == "m0" else None

    tracker = plugins.make_tracker(make_rig())
    tracker.keep_history()
    causal = run(make_rig(), lambda t: [A, B], 7, pose=pose, tracker=tracker)
    for t, tracks in tracker.smoothed():
        assert {track.id for track in causal[t]} <= {track.id for track in tracks}
    assert len(ids(causal)) == 2


@pytest.mark.parametrize("seed", range(12))
def test_wild_votes_leave_every_covariance_positive(seed):
    """Sources leap and pause, and the sound changes between dry and live from step to step."""
    rng, rig = np.random.default_rng(seed), make_rig()
    rig = replace(rig, bounds=Bounds(np.zeros(3), np.array([6.0, 5.0, 2.8]))) if seed % 2 else rig
    tracker, sources, count = plugins.make_tracker(rig), [A], 0
    for t in np.arange(1, 160) / 20:
        if rng.random() < 0.1:
            sources = list(rng.uniform(0, (6, 5, 2.8), (rng.integers(3), 3)))
        scatters = np.exp(rng.uniform(-5, -1, 3))
        seen = [
            heard(t, array.name, array.pose, sources, rng, Ambiguity(seed % 3), scatter)
            for array, scatter in zip(rig.arrays, scatters, strict=True)
        ]
        for track in tracker.step(t, seen):
            count += 1
            assert track.position is None or np.linalg.eigvalsh(track.covariance).min() > -1e-9
    assert count
