import dataclasses

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from doa_tracking.geometry import Pose, from_angles, unit
from doa_tracking.io.bags.rosbags_factory import make
from doa_tracking.io.messages import Markers
from doa_tracking.rig.model import ArrayConfig, Bounds, Rig
from doa_tracking.rig.presets import PRESETS
from doa_tracking.types import Ambiguity, DoaFrame, Observation, Track, TrackSet

PLACE = Pose.from_rpy_deg([1, 1, 1], [0, 0, 90])
RIG = Rig(
    (ArrayConfig("m1", PRESETS["ambeo"].microphones, pose=PLACE),),
    bounds=Bounds(np.zeros(3), np.full(3, 3.0)),
)


def xyz(message):
    return np.array([message.x, message.y, message.z])


def rotation(marker):
    return Rotation.from_quat([*xyz(marker.pose.orientation), marker.pose.orientation.w])


def drawn(markers, *steps):
    for step in steps:
        markers.update(step)
    return {(marker.ns, marker.id): marker for marker in markers.message().markers}


def walking(t, *ids):
    return TrackSet(t, tuple(Track(n, np.array([t, n, 1.0]), covariance=np.eye(6) / 100) for n in ids))


def hearing(direction, ambiguity=Ambiguity.NONE, axis=(0, 0, 1)):
    frame = DoaFrame(
        1.0, 0.05, np.array([direction]), np.ones(1), np.ones((1, 2)), ambiguity, np.array(axis), array="m1"
    )
    return TrackSet(1.0, observations=(Observation(frame, PLACE),))


def test_everything_of_a_track_vanishes_with_it():
    markers = Markers(make, RIG)
    before = drawn(markers, walking(1, 7, 8), walking(2, 7, 8))
    own = {(ns, 7) for ns in ("sources", "uncertainty", "trails", "labels")} | {("stems", 14), ("stems", 15)}
    assert own <= before.keys()
    assert before["labels", 7].text == "7"
    assert all(marker.lifetime.sec > 0 for marker in before.values())
    assert {
        key for key, marker in drawn(markers, walking(3, 8)).items() if marker.action == marker.DELETE
    } == own
    assert not own & drawn(markers, walking(4, 8)).keys()
    markers.reset()
    assert drawn(markers)["sources", 8].action == before["sources", 8].DELETE


def test_a_tracks_colour_depends_on_its_id_alone():
    def colour(marker):
        return np.array([marker.color.r, marker.color.g, marker.color.b])

    crowd = drawn(Markers(make, RIG), walking(1, *range(1, 6)))
    alone = drawn(Markers(make, RIG), walking(5, 4), walking(6, 4))
    assert (colour(alone["trails", 4]) == colour(crowd["sources", 4])).all()
    assert (
        min(
            np.linalg.norm(colour(crowd["sources", a]) - colour(crowd["sources", b]))
            for a in range(1, 6)
            for b in range(1, a)
        )
        > 0.3
    )


def test_a_trail_is_bounded_and_starts_anew_when_time_does():
    markers = Markers(make, RIG)
    points = drawn(markers, *(walking(t, 1) for t in np.arange(1200) / 20))["trails", 1].points
    assert len(points) <= 30
    assert points[0].x >= 48
    assert len(drawn(markers, walking(1, 1), walking(2, 1))["trails", 1].points) == 2


def test_the_ellipsoid_holds_95_percent():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(6, 6))
    track = Track(1, np.ones(3), covariance=root @ root.T)
    marker = drawn(Markers(make, RIG), TrackSet(1.0, (track,)))["uncertainty", 1]
    offsets = (
        rotation(marker).inv().apply(rng.multivariate_normal(np.zeros(3), track.covariance[:3, :3], 20_000))
    )
    assert np.mean(np.linalg.norm(offsets / xyz(marker.scale), axis=1) < 0.5) == pytest.approx(
        0.95, abs=0.005
    )


def test_a_direction_is_an_arrow_from_its_array():
    track = Track(1, origin=PLACE.position, direction=from_angles(2.0, 0.5), direction_sigma=0.1)
    marker = drawn(Markers(make, RIG), TrackSet(1.0, (track,)))["sources", 1]
    assert marker.type == marker.ARROW
    np.testing.assert_allclose(xyz(marker.pose.position), PLACE.position)
    np.testing.assert_allclose(rotation(marker).apply([1, 0, 0]), track.direction, atol=1e-9)


def test_rays_turn_with_the_array_end_at_the_walls_and_fade_away():
    markers = Markers(make, RIG)
    rays = drawn(markers, hearing(unit([1, 0, 1]), Ambiguity.MIRROR))["rays", 0]
    np.testing.assert_allclose(
        [xyz(point) for point in rays.points], [[1, 1, 1], [1, 3, 3], [1, 1, 1], [1, 2, 0]], atol=1e-9
    )
    assert drawn(markers, TrackSet(2.0))["rays", 0].action == rays.DELETE


def test_there_is_a_ray_for_each_talker_and_none_for_a_stray_candidate():
    directions = from_angles([0.0, 0.01, -0.01, 2.0, 2.0, 1.0], 0.0)
    frame = DoaFrame(1.0, 0.05, directions, np.linspace(1, 0.5, 6), np.ones((6, 2)), array="m1")
    pause = Observation(DoaFrame(1.05, 0.05, array="m1"), PLACE)
    rays = drawn(Markers(make, RIG), TrackSet(1.05, (), (Observation(frame, PLACE), pause)))["rays", 0]
    found = unit([xyz(point) - PLACE.position for point in rays.points[1::2]])
    np.testing.assert_allclose(found, directions[[0, 3]] @ PLACE.rotation.T, atol=1e-9)


@pytest.mark.parametrize("angle", [0.5, np.pi / 2, 2.5])
@pytest.mark.parametrize("height", [None, 1.4])
def test_a_lines_ray_is_its_cone_or_the_two_sides_of_it_that_reach_the_sources_height(angle, height):
    markers = Markers(make, dataclasses.replace(RIG, source_height=height))
    cone = drawn(markers, hearing(from_angles(angle, 0), Ambiguity.CONE, (1, 0, 0)))["rays", 0]
    found = unit([xyz(point) - PLACE.position for point in cone.points[1::2]])
    np.testing.assert_allclose(found[:, 1], np.cos(angle), atol=1e-9)
    assert found[:, 0].min() < -0.3 < 0.3 < found[:, 0].max()
    assert (found[:, 2] > 0).all() == (height is not None)


def test_a_robot_leaves_a_bounded_path_on_the_floor():
    rig = dataclasses.replace(RIG, arrays=(dataclasses.replace(RIG.arrays[0], frame="base_link"),))
    frame = DoaFrame(0.0, 0.05, array="m1")
    steps = [TrackSet(x, (), (Observation(frame, Pose(np.array([x, 2, 1]))),)) for x in np.arange(2001) / 20]
    path = np.array([xyz(point) for point in drawn(Markers(make, rig), *steps)["paths", 0].points])
    assert len(path) < 200 and path[0, 0] < 75 and path[-1, 0] == 100
    assert (path[:, 1:] == (2, 0)).all()


def test_labels_grow_with_the_view_and_keep_clear_of_each_other_and_of_the_uncertainty():
    tracks = tuple(Track(n, np.array([2, 2 + n / 50, 1.0]), covariance=np.eye(6) / 25) for n in (1, 2))
    far = dataclasses.replace(RIG.arrays[0], name="m2", pose=Pose(np.array([20.0, 0, 0])))
    heights = []
    for rig in (RIG, dataclasses.replace(RIG, arrays=(*RIG.arrays, far))):
        markers = drawn(Markers(make, rig), TrackSet(1.0, tracks))
        first, second = (markers["labels", n] for n in (1, 2))
        assert abs(first.pose.position.z - second.pose.position.z) > first.scale.z
        assert first.pose.position.z - first.scale.z / 2 > 1 + markers["uncertainty", 1].scale.z / 2
        heights.append(first.scale.z)
    assert heights[1] > 4 * heights[0]


def test_voices_and_other_sounds_look_different():
    markers = Markers(make, RIG)
    markers.voices = {1: 0.9, 2: 0.1, 3: np.nan}
    shown = drawn(markers, walking(1, 1, 2, 3))
    assert [shown["labels", n].text for n in (1, 2, 3)] == ["voice:1", "sound:2", "3"]
    assert [shown["sources", n].type == shown["sources", n].CUBE for n in (1, 2, 3)] == [False, True, False]
