"""A bearing at once and a position when it is earned, from any geometry."""

from dataclasses import replace

import numpy as np
import pytest
from drawn_directions import PLACES, A, B, heard, ids, make_rig, miss, run

from doa_tracking import plugins
from doa_tracking.geometry import Pose, angle_between, from_angles, to_angles, unit
from doa_tracking.rig.model import ArrayConfig, Bounds, PluginChoice, Rig
from doa_tracking.types import Ambiguity, Observation

ROOM = Bounds(np.zeros(3), np.array([6.0, 5.0, 2.8]))


def degrees_off(track, place):
    towards = track.direction if track.position is None else track.position - PLACES[0]
    return np.degrees(angle_between(towards, place - (track.origin if track.position is None else PLACES[0])))


def is_honest(track, place):
    return track.position is None or miss(track, place) <= 1.61 * track.sigma


def robot(**tracker):
    return Rig((ArrayConfig("m0", None, frame="mic"),), tracker=PluginChoice("consensus", tracker))


def one_array(pose, **rig):
    return Rig((ArrayConfig("m0", None, pose=pose),), **rig)


@pytest.mark.parametrize("baseline", [0.0, 0.1, 0.2, 0.3, 0.45, 0.7, 1.0, 1.5, 3.0])
def test_two_arrays_at_any_spacing_give_one_honest_track_at_once(baseline):
    source = PLACES[0] + np.array([0.5, 3.0, 0.4])
    steps = run(make_rig(PLACES[0] + np.outer([0, baseline], (1, 0, 0))), lambda t: [source], 4)
    tracks = [steps[t][0] for t in steps if t >= 0.3]
    assert len(ids(steps)) == 1
    assert np.mean([is_honest(track, source) for track in tracks]) > 0.9
    assert degrees_off(tracks[-1], source) < 3
    assert baseline > 0.1 or all(track.position is None for track in tracks)
    assert baseline < 1.0 or tracks[-1].position is not None


@pytest.mark.parametrize("distance", [0.3, 1.0, 3.0, 10.0, 30.0, 100.0])
def test_any_distance_is_placed_by_arrays_that_are_spaced_for_it(distance):
    places = max(distance, 1.0) * np.array([(0, 0, 0), (0.6, 0, 0), (0.3, -0.3, 0.1)])
    source = distance * unit([0.3, 1.0, 0.2])
    steps = run(make_rig(places), lambda t: [source], 3, scatter=0.05)
    (track,) = steps[3.0]
    assert len(ids(steps)) == 1
    assert is_honest(track, source)
    assert track.sigma < 0.15 * max(distance, 1)


def test_a_talker_who_comes_near_gains_range_and_loses_it_again_under_one_id():
    def talker(t):
        return [np.array([0.15, 0.8 + 0.8 * abs(t - 8), 0.3])]

    steps = run(make_rig(np.array([(0, 0, 0), (0.3, 0, 0)])), talker, 16)
    assert len(ids(steps)) == 1
    assert [steps[t][0].position is None for t in (1.0, 8.0, 16.0)] == [True, False, True]
    assert np.mean([is_honest(steps[t][0], talker(t)[0]) for t in steps if t > 0.5]) > 0.85


@pytest.mark.parametrize("others_hear", [[], [B]])
def test_arrays_that_do_not_hear_a_source_take_nothing_from_the_one_that_does(others_hear):
    rig, rng = make_rig(), np.random.default_rng(0)
    tracker, source = plugins.make_tracker(rig), PLACES[1] + np.array([1.0, -2.0, 0.3])
    for t in np.arange(1, 61) / 20:
        sources = {"m0": others_hear, "m1": [source], "m2": others_hear}
        seen = [
            heard(t, each.name, each.pose, sources[each.name], rng, Ambiguity.NONE) for each in rig.arrays
        ]
        bearings = [track for track in tracker.step(t, seen) if track.position is None]
        assert t < 0.6 or [track.array for track in bearings] == ["m1"]
    assert degrees_off(bearings[0], source) < 3
    assert ["bearing from 'm1'" in note for note in tracker.notes()] == [True]


def test_a_bearing_becomes_a_position_when_a_second_array_starts():
    steps = run(make_rig(), lambda t: [B], 4, pose=lambda a, t: a.pose if t > 2 or a.name == "m0" else None)
    assert len(ids(steps)) == 1
    assert steps[2.0][0].position is None
    assert [miss(track, B) < 0.2 for track in steps[3.0]] == [True]


def test_the_uncertainty_follows_the_sound():
    dry, live = (run(make_rig(), lambda t: [A], 4, scatter=scatter)[4.0][0] for scatter in (0.01, 0.25))
    assert miss(dry, A) < dry.sigma < 0.1
    assert miss(live, A) < live.sigma
    assert live.sigma > 3 * dry.sigma


def test_arrays_that_disagree_widen_the_uncertainty():
    def sigma(error_deg):
        turned = Pose.from_rpy_deg((0, 0, 0), (0, 0, error_deg))
        rig = make_rig()
        tracker, rng = plugins.make_tracker(rig), np.random.default_rng(0)
        for t in np.arange(1, 61) / 20:
            seen = [heard(t, each.name, each.pose, [A], rng, Ambiguity.NONE, 0.03) for each in rig.arrays]
            tracks = tracker.step(t, [Observation(seen[0].frame, seen[0].pose @ turned), *seen[1:]])
        return np.sqrt(tracks[0].covariance[:3, :3].trace())

    assert sigma(5) > 1.3 * sigma(0)


class TestOneMovingArray:
    @staticmethod
    def drives_then_stops(_, t):
        return Pose.from_rpy_deg((0.5 * min(t, 5), 1, 0.6), (0, 0, 20 * t))

    def test_a_still_source_is_placed_once_the_array_changes_its_velocity(self):
        steps = run(robot(), lambda t: [A], 9, pose=self.drives_then_stops)
        assert len(ids(steps)) == 1
        assert all(tracks[0].position is None for t, tracks in steps.items() if 0.5 < t <= 5)
        assert miss(steps[9.0][0], A) < 0.15

    def test_still_sources_places_it_before_that(self):
        steps = run(robot(still_sources=True), lambda t: [A], 4, pose=self.drives_then_stops)
        assert steps[0.5][0].position is None
        assert miss(steps[4.0][0], A) < 0.15

    def test_the_range_outlasts_a_long_stop(self):
        assert miss(run(robot(), lambda t: [A], 30, pose=self.drives_then_stops)[30.0][0], A) < 0.15

    @pytest.mark.parametrize("velocity", [(0.25, 0), (0.5, 0), (-0.4, 0), (0.3, 0.3), (0, 0.5)])
    def test_a_walker_is_not_placed_wrongly(self, velocity):
        def walker(t):
            return [A + t * np.array([*velocity, 0])]

        steps = run(robot(), walker, 9, pose=self.drives_then_stops)
        assert len(ids(steps)) == 1
        assert np.mean([is_honest(k, walker(t)[0]) for t, tracks in steps.items() for k in tracks]) > 0.95

    def test_turning_on_the_spot_gives_no_range(self):
        steps = run(robot(), lambda t: [A], 5, pose=lambda _, t: Pose.from_rpy_deg((1, 1, 1), (0, 0, 40 * t)))
        assert all(track.position is None for tracks in steps.values() for track in tracks)


class TestMirrorAndCone:
    LINE = Pose.from_rpy_deg((0, 0, 0), (90, 0, 0))  # the drawn axis, z, then lies along the world's y

    def follow(self, rig, source, ambiguity, **more):
        tracker = plugins.make_tracker(rig)
        (track,) = run(rig, lambda t: [source], 4, ambiguity=ambiguity, tracker=tracker, **more)[4.0]
        return track, tracker.notes()

    @pytest.mark.parametrize(("z", "roll"), [(2.75, 0), (2.6, 0), (2.75, 180), (0.05, 0), (0.05, 180)])
    def test_bounds_settle_a_flat_arrays_side(self, z, roll):
        rig = one_array(Pose.from_rpy_deg((3, 2, z), (roll, 0, 0)), bounds=ROOM)
        track, notes = self.follow(rig, A, Ambiguity.MIRROR)
        assert track.position is None
        assert degrees_off(track, A) < 4
        assert not notes

    def test_a_given_height_settles_it_and_gives_the_range(self):
        rig = one_array(Pose(np.array([3, 2, 2.7])), source_height=A[2])
        track, notes = self.follow(rig, A, Ambiguity.MIRROR)
        assert miss(track, A) < 0.15
        assert not notes

    def test_a_height_level_with_the_array_gives_no_range(self):
        rig = one_array(Pose(np.array([4, 1, A[2]])), source_height=A[2])
        assert self.follow(rig, A, Ambiguity.NONE)[0].position is None

    @pytest.mark.parametrize(("roll", "side"), [(0, "+z"), (180, "-z")])
    def test_otherwise_the_facing_side_is_assumed_and_named_once(self, roll, side):
        track, notes = self.follow(one_array(Pose.from_rpy_deg(PLACES[0], (roll, 0, 0))), A, Ambiguity.MIRROR)
        assert np.sign(track.direction[2]) == int(f"{side[0]}1")
        assert [side in note and "'m0'" in note for note in notes] == [True]

    @pytest.mark.parametrize("x", [0.05, 5.95])
    def test_bounds_turn_a_line_on_a_wall_to_the_room(self, x):
        rig = one_array(Pose(np.array([x, 1.5, A[2]])) @ self.LINE, bounds=ROOM)
        track, notes = self.follow(rig, A, Ambiguity.CONE)
        assert abs(np.degrees(to_angles(track.direction)[0] - to_angles(A - track.origin)[0])) < 5
        assert not notes

    def test_a_free_line_says_what_it_assumed_and_how_little_it_knows(self):
        track, notes = self.follow(one_array(Pose(PLACES[0]) @ self.LINE), A, Ambiguity.CONE)
        assert ["is a line" in note for note in notes] == [True]
        assert track.direction_sigma > 0.2

    @pytest.mark.parametrize("azimuth", [20, 130, 200, 300])
    def test_turning_settles_a_lines_front_and_back(self, azimuth):
        def pose(_, t):
            return Pose.from_rpy_deg((0, 0, 0), (0, 0, 40 * np.sin(1.5 * t))) @ self.LINE

        source = 2 * from_angles(np.radians(azimuth), 0.0)
        track, notes = self.follow(robot(), source, Ambiguity.CONE, pose=pose)
        assert degrees_off(track, source) < 10
        assert not notes


@pytest.mark.parametrize("source", [(0.6, 0.3, 0.2), (2.0, -1.0, 0.5)])
def test_measured_ranges_give_one_array_positions(source):
    rig, rng, source = one_array(Pose()), np.random.default_rng(0), np.array(source)
    tracker = plugins.make_tracker(rig)
    for t in np.arange(1, 41) / 20:
        frame = heard(t, "m0", Pose(), [source], rng, Ambiguity.NONE).frame
        ranges = np.append(np.linalg.norm(source) * rng.lognormal(0, 0.1, 6), (np.nan, 4.0))
        tracks = tracker.step(t, [Observation(replace(frame, ranges=ranges), Pose())])
    assert [miss(track, source) < 0.06 * np.linalg.norm(source) for track in tracks] == [True]


@pytest.mark.parametrize("mirror", [0.0, 2.8], ids=["floor", "ceiling"])
def test_an_image_is_its_source_where_the_height_is_known(mirror):
    pose, rng = Pose.from_rpy_deg((3, 2, 1), (10, 0, 40)), np.random.default_rng(0)
    tracker, image = plugins.make_tracker(one_array(pose, source_height=A[2])), A * (1, 1, -1)
    image[2] += 2 * mirror
    for t in np.arange(1, 41) / 20:
        frame = heard(t, "m0", pose, [image], rng, Ambiguity.NONE, 0.03).frame
        ranges = np.append(np.full(6, np.linalg.norm(image - pose.position)), (0, 0))
        tracks = tracker.step(t, [Observation(replace(frame, ranges=ranges), pose)])
    assert [miss(track, A) < 0.1 for track in tracks] == [True]


def test_a_talker_beside_one_array_is_placed_by_the_others():
    near = PLACES[0] + (0.2, 0.25, 0.1)
    (track,) = run(make_rig(), lambda t: [near], 4, scatter=0.25)[4.0]
    assert track.position is not None and miss(track, near) < 0.4
