"""Microphones on a rigid ball, and measured responses."""

import h5py
import numpy as np
import pytest
from hearing_support import KEMAR, RATE, array_entry, hear, needs_kemar, scene_of, source_at, votes
from scipy import signal

from doa_tracking import plugins
from doa_tracking.errors import UserError
from doa_tracking.geometry import angle_between, from_angles, sphere_points, to_angles
from doa_tracking.rendering.beams import Beamformer
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import PluginChoice
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.simulate import simulate

SPOTS = 0.08 * sphere_points(6)
BALL = Microphones.omni(SPOTS, Sphere())


def write_sofa(path, microphones, directions, delays=0.0):
    """The responses of an array, as a turntable would give them."""
    frequencies = np.fft.rfftfreq(128, 1 / RATE)
    spectra = microphones.steering(frequencies, directions, 343.0).transpose(1, 2, 0)
    late = (40 - np.asarray(delays))[..., None] / RATE
    with h5py.File(path, "w") as file:
        file["Data.IR"] = np.fft.irfft(spectra * np.exp(-2j * np.pi * frequencies * late))
        file["Data.SamplingRate"], file["Data.Delay"] = [RATE], np.zeros((1, len(microphones))) + delays
        file["SourcePosition"] = np.column_stack(
            [*np.degrees(to_angles(directions)), directions[:, 0] * 0 + 2]
        )
    return path


def test_a_ball_lengthens_low_delays_by_half_and_doubles_the_high_pressure_in_front():
    directions = sphere_points(20)
    low, high = BALL.steering([20.0, 20000.0], directions, 343.0)
    assert np.angle(low) == pytest.approx(1.5 * 2 * np.pi * 20 * directions @ SPOTS.T / 343, abs=2e-4)
    facing = directions @ SPOTS.T > 0.07
    assert np.abs(high[facing]) == pytest.approx(2.0, rel=0.03)
    assert np.abs(high[directions @ SPOTS.T < -0.03]).max() < 1.3


def test_high_delays_round_a_ball_follow_woodworth():
    ears = Microphones.omni([(0, 0.0875, 0), (0, -0.0875, 0)], Sphere())
    angles, frequencies = np.radians([15, 30, 50]), np.arange(50, 12000, 50.0)
    waves = ears.steering(frequencies, from_angles(angles, 0.0), 343.0)
    delays = np.unwrap(np.angle(waves[..., 0] / waves[..., 1]), axis=0)[-1] / (2 * np.pi * frequencies[-1])
    assert delays == pytest.approx(0.0875 / 343 * (angles + np.sin(angles)), rel=0.05)


@pytest.mark.parametrize("delays", [0.0, np.arange(6.0)])
def test_measured_responses_hold_between_their_directions(tmp_path, delays):
    write_sofa(tmp_path / "shell.sofa", BALL, sphere_points(400), delays)
    measured = array_entry(tmp_path, steering="shell.sofa").microphones
    frequencies, between = np.arange(250, 6000, 250.0), sphere_points(77)
    found, true = (each.steering(frequencies, between, 343.0) for each in (measured, BALL))
    norms = np.linalg.norm(found, axis=-1) * np.linalg.norm(true, axis=-1)
    assert (np.abs((found * true.conj()).sum(-1)) / norms).min() > 0.98
    assert np.degrees(angle_between(measured.positions, SPOTS - SPOTS.mean(0))).max() < 5


def test_a_ring_of_measurements_makes_a_flat_array(tmp_path):
    write_sofa(tmp_path / "ring.sofa", BALL, from_angles(np.radians(np.arange(0, 360, 5)), 0.0))
    measured = array_entry(tmp_path, steering="ring.sofa").microphones
    assert measured.ambiguity.name == "MIRROR"
    _, frames = hear(measured, simulate(scene_of(BALL, source_at(-112, 0), duration=2)).audio["m"])
    directions, strengths = votes(frames)
    assert np.degrees(np.median(to_angles(directions[strengths > 0.5])[0])) == pytest.approx(-112, abs=3)


@needs_kemar
@pytest.mark.parametrize("azimuth", [-70, -35, 0, 20, 55])
def test_kemar_finds_a_voice_played_through_its_own_file(azimuth):
    with h5py.File(KEMAR) as file:
        (row,) = np.flatnonzero(np.abs(file["SourcePosition"][:, :2] - (azimuth % 360, 0)).sum(1) < 0.1)
        responses = signal.resample_poly(file["Data.IR"][row], RATE, 44100, axis=1)
    dry = simulate(scene_of("ambix", source_at(0), rt60=0, duration=2, snr_db=200)).audio["m"][:, :1]
    ears = signal.fftconvolve(dry, responses.T, axes=0)
    ears += np.random.default_rng(0).normal(0, 0.03 * ears.std(), ears.shape)
    directions, strengths = votes(hear(array_entry(steering=KEMAR).microphones, ears)[1])
    assert np.degrees(np.median(to_angles(directions[strengths > 0.5])[0])) == pytest.approx(azimuth, abs=2)


@pytest.mark.parametrize("name", ["direct_path", "srp_phat", "delay_and_sum"])
def test_estimators_that_match_steering_vectors_use_the_ball(name):
    talker = source_at(140, 20)
    samples = simulate(scene_of(BALL, talker, rt60=0, duration=1.5)).audio["m"]
    _, frames = hear(BALL, samples, estimator=PluginChoice(name))
    best = np.array([frame.directions[0] for frame in frames if frame.strengths.max(initial=0) > 0.5])
    assert np.degrees(np.median(angle_between(best, from_angles(*np.radians([140, 20]))))) < 3


@pytest.mark.parametrize("estimator", ["esprit", "phase_ls", {"name": "srp_phat", "grid": "positions"}])
def test_the_others_say_why_they_cannot(estimator):
    with pytest.raises(UserError, match="has a `baffle` or measured `steering`"):
        plugins.check_estimator(array_entry(preset="zylia_zm1", estimator=estimator))


def test_a_beam_passes_its_direction_unchanged_on_a_ball():
    frequencies, look = np.array([500.0, 2000.0, 5000.0]), from_angles(1.0, 0.3)
    beamformer = Beamformer(BALL, frequencies, 343.0)
    heard = BALL.steering(frequencies, look[None], 343.0)[:, 0].T
    assert beamformer.beam(heard, look) == pytest.approx(np.ones(3), abs=0.03)
    assert beamformer.first_order(heard)[:, 0] == pytest.approx([1, *look], abs=0.15)


@pytest.mark.parametrize(("name", "spacing_deg"), [("eigenmike_em32", 36), ("zylia_zm1", 41)])
def test_the_spherical_presets_are_evenly_covered(name, spacing_deg):
    positions = PRESETS[name].microphones.positions
    nearest = np.sort(np.degrees(angle_between(positions[:, None], positions)), axis=1)[:, 1]
    assert nearest == pytest.approx(spacing_deg, abs=2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"preset": "ps_eye", "baffle": "sphere"}, "Measure them from the centre of the ball"),
        ({"preset": "ambeo", "baffle": "sphere"}, "directional"),
        ({"preset": "ps_eye", "baffle": "cube"}, "Write sphere or none"),
        ({"steering": "absent.sofa"}, "steering: .*absent.sofa"),
        ({"steering": "six.sofa", "preset": "pepper"}, "has 6 receivers, and pepper has 4"),
        ({"steering": "six.sofa", "baffle": "sphere"}, "exclude each other"),
        ({"steering": "text.sofa"}, "holds no impulse responses"),
        ({"steering": "aligned.sofa"}, "keep the delays"),
        ({"preset": "ps_eye", "size": "114"}, "size: 114 is out of range"),
        ({"preset": "respeaker_usb_v2", "playback": "4"}, "channel 4 is a microphone"),
        ({"preset": "ps_eye", "playback": "4.5"}, "whole numbers"),
        ({"preset": "ps_eye", "playback": "my speaker"}, "no ROS topic name"),
    ],
)
def test_a_wrong_entry_is_named(tmp_path, keys, message):
    write_sofa(tmp_path / "six.sofa", BALL, sphere_points(30))
    write_sofa(tmp_path / "aligned.sofa", Microphones.omni(np.zeros((2, 3))), sphere_points(30))
    (tmp_path / "text.sofa").write_text("no")
    with pytest.raises(UserError, match=message):
        array_entry(tmp_path, **keys)
