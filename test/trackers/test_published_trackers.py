"""The published trackers, fed with made-up directions whose truth is known."""

from dataclasses import replace

import numpy as np
import pytest

from doa_tracking import offline, plugins
from doa_tracking.errors import UserError
from doa_tracking.evaluation.metrics import score
from doa_tracking.filters.motion import MODELS
from doa_tracking.geometry import Pose, angle_between, basis_about, from_angles, to_angles, unit, wrap
from doa_tracking.harmonics import real_harmonics
from doa_tracking.io.audio_files import open_files
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig, Bounds, PluginChoice, Rig
from doa_tracking.rig.presets import PRESETS
from doa_tracking.trackers.particle.activity_map import ORDER, delete_peak
from doa_tracking.types import STEP_S, Ambiguity, DoaFrame, Observation

KALMAN = ("ekf_sph", "ukf_sph", "ukf_vmf", "ekf_pda", "position_kalman")
ALL = (*KALMAN, "intersection", "particle")
POSES = [
    Pose.from_rpy_deg((1, 1, 0.8), (0, 0, 20)),
    Pose.from_rpy_deg((5, 1, 2.4), (180, 0, 100)),
    Pose.from_rpy_deg((5, 4, 0.7), (0, 0, -140)),
    Pose.from_rpy_deg((1, 4, 2.3), (180, 0, -45)),
]
TALKER, OTHER = np.array([2.2, 2.0, 1.5]), np.array([4.0, 3.0, 1.5])
WIDE_LINE = Microphones.omni([(x, 0, 0) for x in np.linspace(-0.6, 0.6, 7)])


def make_rig(tracker, preset="ambix", poses=POSES, height=None, **values):
    arrays = [ArrayConfig(f"m{k}", PRESETS[preset].microphones, pose=pose) for k, pose in enumerate(poses)]
    bounds = Bounds(np.zeros(3), np.array([6, 5, 2.8]))
    return Rig(tuple(arrays), bounds=bounds, source_height=height, tracker=PluginChoice(tracker, values))


def hear(array, t, sources, rng, diffuseness=0.05):
    """The array's frame, which hides what its shape hides."""
    microphones, pose = array.microphones, array.pose
    offsets = (np.reshape(sources, (-1, 3)) - pose.position) @ pose.rotation
    basis = basis_about(microphones.axis)
    azimuths, elevations = to_angles((unit(offsets) + rng.normal(0, 0.03, offsets.shape)) @ basis.T)
    if microphones.ambiguity == Ambiguity.MIRROR:
        elevations = -np.abs(elevations)
    elif microphones.ambiguity == Ambiguity.CONE:
        azimuths = 0 * azimuths
    count = len(offsets)
    frame = DoaFrame(
        t,
        STEP_S,
        from_angles(azimuths, elevations) @ basis,
        np.full(count, 0.9),
        np.full((count, 2), 0.06),
        microphones.ambiguity,
        microphones.axis,
        diffuseness,
        float(count > 0),
        level_db=-30,
        array=array.name,
    )
    return Observation(frame, pose)


def follow(rig, sources_at, seconds=2.0, observe=hear):
    """The tracker after `seconds`, and each step's time and tracks."""
    tracker, rng = plugins.make_tracker(rig), np.random.default_rng(0)
    tracker.keep_history()
    times = STEP_S * np.arange(1, round(seconds / STEP_S) + 1)
    heard = [[observe(array, t, sources_at(t), rng) for array in rig.arrays] for t in times]
    return tracker, [(t, tracker.step(t, each)) for t, each in zip(times, heard, strict=True)]


def mean_error(steps, source_at):
    return np.mean([np.linalg.norm(tracks[0].position - source_at(t)) for t, tracks in steps])


def walker(t):
    return TALKER + np.array([0, 0.5 * t, 0])


@pytest.mark.parametrize("name", ALL)
class TestEach:
    @pytest.mark.parametrize(
        ("preset", "height"), [("ambix", None), ("respeaker_usb_v2", None), ("ps_eye", 1.5)]
    )
    def test_one_talker_from_any_kind_of_array(self, name, preset, height):
        _, steps = follow(make_rig(name, preset, height=height, max_sources=1), lambda t: TALKER)
        assert mean_error(steps[20:], lambda t: TALKER) < 0.35
        assert height is None or steps[-1][1][0].position[2] == pytest.approx(height)

    def test_two_talkers_get_two_tracks_which_end_with_them(self, name):
        def talkers(t):  # each is alone once, as the particle tracker starts only the loudest
            return TALKER if t < 0.5 else OTHER if t < 0.9 else [TALKER, OTHER] if t < 2.5 else []

        _, steps = follow(make_rig(name), talkers, 7.5)
        found = sorted((track.position for track in steps[45][1]), key=lambda position: position[0])
        np.testing.assert_allclose(found, [TALKER, OTHER], atol=0.4)
        assert not steps[-1][1]

    def test_a_sole_track_outlasts_silence_and_follows_the_next_talker(self, name):
        _, steps = follow(
            make_rig(name, max_sources=1), lambda t: TALKER if t < 1 else OTHER if t > 7 else [], 10.0
        )
        assert {tuple(track.id for track in tracks) for _, tracks in steps[19:]} == {(1,)}
        assert not steps[130][1][0].active
        assert mean_error(steps[-10:], lambda t: OTHER) < 0.35

    def test_silence_gives_no_tracks(self, name):
        assert not any(tracks for _, tracks in follow(make_rig(name), lambda t: [], 0.5)[1])


@pytest.mark.parametrize("name", KALMAN)
@pytest.mark.parametrize("motion", MODELS)
def test_every_motion_model_serves_every_filter_and_smoothing_helps(name, motion):
    tracker, steps = follow(make_rig(name, motion=motion, max_sources=1), walker)
    causal, smoothed = (mean_error(each[10:], walker) for each in (steps, list(tracker.smoothed())))
    assert smoothed < causal < 0.4


@pytest.mark.parametrize("name", ["ekf_sph", "ukf_sph", "ukf_vmf", "ekf_pda"])
def test_one_still_array_gives_a_direction(name):
    (track,) = follow(make_rig(name, poses=POSES[:1]), lambda t: TALKER)[1][-1][1]
    assert track.position is None
    assert angle_between(track.direction, TALKER - POSES[0].position) < 0.08


def test_the_square_root_form_gives_the_same_tracks():
    plain, rooted = (
        follow(make_rig("ukf_sph", square_root=root), walker)[1][-1][1][0] for root in (False, True)
    )
    np.testing.assert_allclose(rooted.position, plain.position, atol=1e-6)
    np.testing.assert_allclose(rooted.covariance, plain.covariance, atol=1e-6)


@pytest.mark.parametrize("name", ["ekf_sph", "ukf_sph", "ukf_vmf"])
def test_regularisation_resists_a_diffuse_spell(name):
    def observe(array, t, source, rng):
        return hear(array, t, source, rng) if t < 1.87 else hear(array, t, OTHER, rng, diffuseness=1.0)

    off, on = (
        mean_error(
            follow(make_rig(name, regularise=on, max_sources=1), lambda t: TALKER, observe=observe)[1][-3:],
            lambda t: TALKER,
        )
        for on in (False, True)
    )
    assert on < off / 2


@pytest.mark.parametrize("motion", MODELS)
def test_the_wrapped_filter_follows_a_talker_across_the_wrap(motion):
    def circling(t):
        return from_angles(2.6 + 0.4 * t, 0.3)

    tracker, steps = follow(
        make_rig("wrapped_kalman", "respeaker_6mic", [Pose()], motion=motion), circling, 3.0
    )
    for each in (steps, list(tracker.smoothed())):
        assert {(track.id, track.position) for _, tracks in each for track in tracks} == {(1, None)}
        errors = [wrap(to_angles(tracks[0].direction)[0] - 2.6 - 0.4 * t) for t, tracks in each[20:]]
        assert np.abs(errors).max() < 0.15


@pytest.mark.parametrize("yaw", [0, 180])
def test_one_array_with_ranges_gives_positions_on_the_side_of_the_room(yaw):
    def observe(array, t, source, rng):
        offset = (source - array.pose.position) @ array.pose.rotation
        directions, ranges = unit([[offset[0], abs(offset[1]), 0]]), np.linalg.norm([offset], axis=1)
        return Observation(
            replace(hear(array, t, source, rng).frame, directions=directions, ranges=ranges), array.pose
        )

    estimator = PluginChoice("delay_and_sum", {"grid": "positions"})
    array = ArrayConfig(
        "line", WIDE_LINE, pose=Pose.from_rpy_deg((3, 0.2, 1.5), (0, 0, yaw)), estimator=estimator
    )
    _, steps = follow(replace(make_rig("position_kalman"), arrays=(array,)), walker, observe=observe)
    assert mean_error(steps[20:], walker) < 0.1


class TestParticle:
    def test_the_backward_pass_reaches_the_first_sound_and_no_further(self):
        tracker, steps = follow(make_rig("particle"), lambda t: TALKER if t > 0.99 else [])
        causal, smoothed = (next(t for t, tracks in each if tracks) for each in (steps, tracker.smoothed()))
        assert smoothed == pytest.approx(1.0) and causal > 1.1

    def test_the_activity_map_peaks_at_the_talker(self):
        points = follow(make_rig("particle"), lambda t: TALKER, 0.1)[0].activity_map()
        assert np.linalg.norm(points[points[:, 3].argmax(), :3] - TALKER) < 0.3

    @pytest.mark.parametrize(
        "prior", [{"stage": "3 0 0 6 5 3"}, {"obstacles": "0 0 0 1 1 1; 1, 1, 0, 3, 3, 3"}]
    )
    def test_priors_keep_sources_out(self, prior):
        (track,) = follow(make_rig("particle", **prior), lambda t: [TALKER, OTHER])[1][-1][1]
        assert np.linalg.norm(track.position - OTHER) < 0.35

    def test_deleting_a_peak_zeroes_it_and_spares_another(self):
        directions = from_angles(np.array([0.3, 2.0]), 0.2)
        encoded = real_harmonics(ORDER, directions)
        left = delete_peak(encoded.sum(0)[None], directions[:1])[0]
        np.testing.assert_allclose(encoded @ left, [0, encoded[1] @ encoded.sum(0)], atol=3, rtol=0)
        assert encoded[0] @ left == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("rig", "reason"),
    [
        (make_rig("intersection", poses=POSES[:1]), "two or more arrays"),
        (make_rig("particle", poses=POSES[:1]), "two or more arrays"),
        (make_rig("position_kalman", poses=POSES[:1]), "grid=positions"),
        (make_rig("wrapped_kalman"), "from one array"),
        (make_rig("wrapped_kalman", "ps_eye", POSES[:1]), "front from back"),
        (make_rig("ukf_sph", kappa=-3), "negative weight"),
        (make_rig("particle", stage="1 2 3"), "no list of boxes"),
        (make_rig("particle", stage="7 7 7 8 8 8"), "no place for a source"),
        (make_rig("particle", spacing_m=0.02), "Raise tracker.spacing_m"),
    ],
)
def test_what_cannot_work_is_refused_with_the_reason(rig, reason):
    with pytest.raises(UserError, match=reason):
        plugins.make_tracker(rig)


def scored(data, scene, estimator, tracker):
    folder = data / "scenes" / scene
    rig = load_rig(
        folder / "rig.yaml", estimator=estimator, tracker=tracker, settings=["tracker.max_sources=1"]
    )
    return score(folder / "truth.csv", offline.track_recording(rig, open_files(rig)))


@pytest.mark.parametrize(("scene", "independent"), [("foa_triangle", 0.86), ("foa_line", 1.12)])
def test_holds_filter_matches_an_independent_one(data, scene, independent):
    assert scored(data, scene, "intensity", "ekf_sph").rmse_all < 1.15 * independent


def test_pda_follows_talkers_in_turn(data):
    assert scored(data, "turn_taking", "esprit", "ekf_pda").recall >= 0.75


@pytest.mark.parametrize("tracker", ["consensus", "position_kalman"])
def test_few_candidates_from_lines_confirm_each_talker(data, tracker):
    folder = data / "scenes" / "turn_taking"
    rig = load_rig(folder / "rig.yaml", estimator="delay_and_sum", tracker=tracker)
    assert score(folder / "truth.csv", offline.track(rig)).recall > 0.7
