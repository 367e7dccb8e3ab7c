"""The default tracker on drawn directions, whose truth is exact."""

from dataclasses import replace

import numpy as np
import pytest

from doa_tracking import plugins
from doa_tracking.geometry import Pose, angle_between, unit
from doa_tracking.rig.model import ArrayConfig, Bounds, Mask, PluginChoice, Rig
from doa_tracking.types import Ambiguity, DoaFrame, Observation

PLACES = np.array([(1.0, 1.0, 1.0), (5.0, 1.0, 1.2), (3.0, 4.5, 0.8)])
A, B = np.array([2.0, 2.8, 1.6]), np.array([4.2, 2.6, 1.4])


def make_rig(places=PLACES, **tracker):
    arrays = (
        ArrayConfig(f"m{k}", None, pose=Pose.from_rpy_deg(p, (0, 0, 70 * k))) for k, p in enumerate(places)
    )
    return Rig(tuple(arrays), tracker=PluginChoice("consensus", tracker))


def heard(t, name, pose, sources, rng, ambiguity):
    """Six noisy candidates for one of the sources, taking turns by step, and two from anywhere."""
    directions = rng.normal(size=(2, 3))
    if len(sources):
        towards = unit(sources[round(t * 20) % len(sources)] - pose.position) @ pose.rotation
        directions = np.vstack([towards + rng.normal(0, 0.1, (6, 3)), directions])
    directions = unit(directions).astype(np.float32)
    if ambiguity is Ambiguity.MIRROR:
        directions[:, 2] = np.abs(directions[:, 2])
    strengths = np.array([0.8] * (len(directions) - 2) + [0.2] * 2, np.float32)
    sigmas = np.full((len(directions), 2), 0.12, np.float32)
    return Observation(
        DoaFrame(t, 0.05, directions, strengths, sigmas, ambiguity, level_db=-40, array=name), pose
    )


def run(rig, sources, seconds, *, pose=None, ambiguity=Ambiguity.NONE, tracker=None, start=0.0):
    """The tracks by time. `sources(t)` lists what sounds; `pose(array, t)` is None for a lost array."""
    tracker, rng, steps = tracker or plugins.make_tracker(rig), np.random.default_rng(0), {}
    for t in (np.arange(1, seconds * 20 + 1) / 20).tolist():
        poses = {array.name: pose(array, t) if pose else array.pose for array in rig.arrays}
        seen = [heard(t, name, where, sources(t), rng, ambiguity) for name, where in poses.items() if where]
        steps[t] = tracker.step(start + t, [Observation(replace(o.frame, t=start + t), o.pose) for o in seen])
    return steps


def ids(steps):
    return {track.id for tracks in steps.values() for track in tracks}


def miss(track, place):
    return np.linalg.norm(track.position - place)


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
    assert all(track.position[0] <= 6 for tracks in steps.values() for track in tracks)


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


@pytest.mark.parametrize("places", [PLACES[1:2], PLACES[1] + np.array([(0, 0, 0), (0.1, 0, 0)])])
def test_arrays_in_one_place_give_directions_and_no_distance(places):
    steps = run(replace(make_rig(places), source_height=1.6), lambda t: [A, B], 4)
    assert all(track.position is None for tracks in steps.values() for track in tracks)
    errors = [min(angle_between(k.direction, place - places[0]) for k in steps[4.0]) for place in (A, B)]
    assert len(steps[4.0]) == 2
    assert np.degrees(errors).max() < 4


@pytest.mark.parametrize("speed", [0.0, 0.5])
def test_one_array_gains_range_only_by_moving_and_the_id_stays(speed):
    rig = Rig((ArrayConfig("m0", None, frame="mic"),))
    steps = run(
        rig, lambda t: [A], 6, pose=lambda _, t: Pose.from_rpy_deg((1 + speed * t, 1, 0.6), (0, 0, 20 * t))
    )
    (track,) = steps[6.0]
    assert steps[0.5][0].position is None
    assert ids(steps) == {track.id}
    assert miss(track, A) < 0.15 if speed else track.position is None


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
