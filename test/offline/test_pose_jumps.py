"""Tracks ride through a localiser's corrections, and through leaps in any source of poses."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from offline_support import make_rig
from scipy.spatial.transform import Rotation

from benchmarks.driving import CORRECTION, TALKER, heard, odometry, robot_rig
from doa_tracking.fusion import Fusion
from doa_tracking.fusion.frame_counts import ArrayStats, describe_drops
from doa_tracking.fusion.leaps import LeapBridge, apart
from doa_tracking.geometry import Pose, rotation_vector, turn_about
from doa_tracking.rig.odometry import CarriedPose, find_chain
from doa_tracking.types import DoaFrame

SECONDS = 10
FAR = Pose.from_rpy_deg([-7, 3, 0], [0, 0, 140])


def run(pose_at, rig=None, smooth=False):
    fusion = Fusion(rig or robot_rig(), lambda _, t: pose_at(t), smooth=smooth)
    steps = [step for frame in heard(SECONDS) for step in fusion.add(frame)]
    return list(fusion.smoothed()) if smooth else steps, fusion


def ids(steps):
    return {track.id for step in steps for track in step.tracks}


@pytest.fixture(scope="module")
def undisturbed():
    steps = run(odometry)[0]
    assert len(ids(steps)) == 1 and np.linalg.norm(steps[-1].tracks[0].position - TALKER) < 0.4
    return steps


def assert_moved_by(change, step, plain, atol=0.03):
    (track,), (expected,) = step.tracks, plain.tracks
    np.testing.assert_allclose(track.position, (change @ Pose(expected.position)).position, atol=atol)
    np.testing.assert_allclose(track.direction, change.rotation @ expected.direction, atol=atol)
    covariance = change.rotation @ expected.covariance[:3, :3] @ change.rotation.T
    np.testing.assert_allclose(track.covariance[:3, :3], covariance, atol=atol)


@pytest.mark.parametrize("change", [Pose.from_rpy_deg([0.03, 0, 0], [0, 0, 1]), CORRECTION, FAR])
def test_a_localisers_correction_moves_the_tracks_at_once_and_changes_nothing_else(undisturbed, change):
    steps, fusion = run(lambda t: CarriedPose.of(change if t > 8 else Pose(), odometry(t), "odom"))
    for index in (159, 160, -1):
        assert_moved_by(Pose() if index == 159 else change, steps[index], undisturbed[index], atol=1e-4)
    assert len(ids(steps)) == 1 and not fusion.stats.arrays["head"].leaps


def test_smoothed_tracks_are_in_the_world_of_their_time():
    steps = run(lambda t: CarriedPose.of(FAR if t > 8 else Pose(), odometry(t), "odom"), smooth=True)[0]
    for step, world in ((steps[-60], Pose()), (steps[-1], FAR)):
        assert np.linalg.norm(step.tracks[0].position - (world @ Pose(TALKER)).position) < 0.4


@pytest.mark.parametrize("change", [Pose.from_rpy_deg([0, 0.2, 0]), CORRECTION, FAR])
@pytest.mark.parametrize("lasts", [0.05, 0.4, 0.9, 9])
def test_a_leap_is_bridged_if_it_is_taken_back_and_followed_if_it_stays(undisturbed, change, lasts):
    steps, fusion = run(lambda t: change @ odometry(t) if 7 < t < 7 + lasts else odometry(t))
    assert len(ids(steps)) == 1
    assert_moved_by(Pose(), steps[145], undisturbed[145])
    assert_moved_by(change if lasts > 3 else Pose(), steps[-1], undisturbed[-1])
    (said,) = describe_drops(fusion.stats.arrays["head"], fusion.rig.arrays[0], fusion.rig)
    assert "leap" in said


def test_bounds_stay_the_worlds():
    rig = robot_rig(bounds={"min": [-14, -9, 0], "max": [9, 9, 3]})
    for change, count in ((CORRECTION, 1), (FAR, 2)):
        steps = run(lambda t, c=change: CarriedPose.of(c if t > 3 else Pose(), odometry(t), "odom"), rig)[0]
        assert len(ids(steps)) == count
        assert np.linalg.norm(steps[-1].tracks[0].position - (change @ Pose(TALKER)).position) < 0.4


def test_an_array_on_the_wall_holds_the_tracks_in_place():
    rig = make_rig({"name": "a", "frame": "base_link"}, "b")
    fusion = Fusion(rig, lambda a, t: CarriedPose.of(FAR if t > 1 else Pose(), a.pose, "odom" * a.moves))
    frames = [DoaFrame(k / 20, 0.05, array=name) for k in range(1, 61) for name in "ab"]
    steps = [step for frame in frames for step in fusion.add(frame)]
    assert steps[-1].tracks[0].position.tolist() == [120, 0, 0]


MOTIONS = {
    "a head that darts": lambda t, _: (
        Pose.from_rpy_deg([0, 0, 0], [0, 0, np.clip(400 * (t - 2), 0, 120)]) @ Pose(np.array([0.15, 0, 0]))
    ),
    "a car that sets off at once": lambda t, _: Pose(np.array([max(t - 2, 0) * 8, 0, 0])),
    "a drone in a tight circle": lambda t, _: Pose(2 * np.array([np.cos(2 * t), np.sin(2 * t), 1])),
    "a spinning turret": lambda t, _: Pose.from_rpy_deg([0, 0, 0], [0, 0, 700 * t]),
    **{
        f"poses that scatter by {sigma} m": lambda t, rng, s=sigma: Pose(rng.normal([t, 0, 0], s))
        for sigma in (0.01, 0.03, 0.1, 0.3)
    },
}


@pytest.mark.parametrize("motion", MOTIONS)
def test_motion_is_no_leap(motion):
    stats, rng = ArrayStats(), np.random.default_rng(0)
    bridge = LeapBridge(stats)
    for t in np.arange(400) / 20:
        pose = MOTIONS[motion](t, rng)
        followed = bridge.follow(t, pose)
    assert not stats.leaps and not apart(pose, followed).round(6).any()


@pytest.mark.parametrize("rate", [10, 25, 100])
def test_a_leap_that_interpolation_spreads_is_one_leap(rate):
    stats = ArrayStats()
    bridge = LeapBridge(stats)
    for t in np.arange(60) / 20 + 0.017:
        followed = bridge.follow(t, Pose(np.array([t + np.interp(t, [2, 2 + 1 / rate], [0, 0.6]), 0, 0])))
    assert stats.leaps == 1 and followed.position[0] == pytest.approx(t, abs=0.12)


@pytest.mark.parametrize(
    ("tree", "world", "odom"),
    [
        ("earth map r1/odom r1/base mic", "map", "r1/odom"),
        ("map odom_combined base mic", "map", "odom_combined"),
        ("map odom base mic", "odom", ""),
        ("map odom base camera_odom mic", "odom", ""),
        ("map base mic", "map", ""),
    ],
)
def test_the_odometrys_frame_is_found_between_the_world_and_the_robot(tree, world, odom):
    frames = tree.split()
    chain = find_chain(dict(zip(frames[1:], frames, strict=False)), world, "mic")
    assert chain.odom_frame == odom and chain.links == tuple(frames[frames.index(world) + 1 :])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32), st.sampled_from([0, 1e-9, 0.3, 2.6, 2.8, np.pi - 1e-7, np.pi]))
def test_rotation_vectors_agree_with_scipys(seed, angle):
    axis = np.random.default_rng(seed).normal(size=3)
    vector = angle * axis / np.linalg.norm(axis)
    matrix = Rotation.from_rotvec(vector).as_matrix()
    np.testing.assert_allclose(turn_about(vector), matrix, atol=1e-9)
    np.testing.assert_allclose(turn_about(rotation_vector(matrix)), matrix, atol=1e-9)
