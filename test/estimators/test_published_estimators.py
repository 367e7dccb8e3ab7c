import numpy as np
import pytest

from doa_tracking.errors import UserError
from doa_tracking.estimators.speech_presence import speech_presence
from doa_tracking.geometry import angle_between, from_angles, sphere_points
from doa_tracking.harmonics import real_harmonics
from doa_tracking.plugins import ArraySetup, make_estimator
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import PluginChoice
from doa_tracking.rig.presets import PRESETS
from doa_tracking.types import Ambiguity

RATE = 16000
SOURCE = from_angles(np.radians(130), np.radians(35))
ARRAYS = {name: preset.microphones for name, preset in PRESETS.items()} | {
    "triangle": Microphones.omni([(0, 0, 0), (0.01, 0, 0), (0, 0.01, 0)]),
    "corner": Microphones.omni([(0, 0, 0), (0.04, 0, 0), (0, 0.04, 0), (0, 0, 0.04)]),
    "uneven_line": Microphones.omni([(x, 0, 0) for x in (-0.1, -0.06, 0.0, 0.13)]),
}
SPHERES = ("ambix", "ambix_n3d", "fuma", "ambeo")
SPACED = ("respeaker_usb_v2", "matrix_voice", "ps_eye", "corner", "uneven_line")
SERVES = {
    "intensity": SPHERES,
    "magnitude_response": SPHERES,
    "esprit": (*SPACED, "minidsp_uma16"),
    "phase_ls": (*SPACED, "triangle"),
    "delay_and_sum": (*SPACED, "ambix"),
    "srp_phat": (*SPACED, "ambix", "ambeo"),
}


def make(name, microphones, rate=RATE, **values):
    return make_estimator(PluginChoice(name, values), ArraySetup(microphones, rate))


def record(microphones, directions, seconds=0.3, rate=RATE):
    """Independent noise from each direction, made without the estimators' steering vectors."""
    count, rng = round(seconds * rate), np.random.default_rng(0)
    frequencies = np.fft.rfftfreq(count, 1 / rate)[:, None]
    total = np.zeros((count, len(microphones)))
    for direction in np.atleast_2d(directions):
        spectrum = np.fft.rfft(rng.normal(size=count))[:, None] * (microphones.patterns @ [1, *direction])
        early = microphones.positions @ direction / 343
        total += np.fft.irfft(spectrum * np.exp(2j * np.pi * frequencies * early), count, axis=0)
    return (0.05 * total).astype(np.float32)


def error_deg(frame, source):
    found = frame.directions[0]
    if frame.ambiguity == Ambiguity.CONE:
        return np.degrees(abs(angle_between(found, frame.axis) - angle_between(source, frame.axis)))
    return np.degrees(angle_between(found, source))


@pytest.mark.parametrize(("name", "array"), [(name, array) for name in SERVES for array in SERVES[name]])
def test_a_plane_wave_is_found_with_confidence(name, array):
    frame = make(name, ARRAYS[array]).process(record(ARRAYS[array], SOURCE))[-1]
    assert error_deg(frame, SOURCE) < 3.5
    assert frame.strengths[0] > 0.8 and frame.activity > 0.9 and frame.diffuseness < 0.15
    assert frame.ambiguity == ARRAYS[array].ambiguity and frame.sigmas.shape == (len(frame.directions), 2)


@pytest.mark.parametrize("name", SERVES)
class TestEach:
    @pytest.fixture
    def microphones(self, name):
        return ARRAYS[SERVES[name][0]]

    def test_block_size_and_gain_change_nothing(self, name, microphones):
        samples = record(microphones, [SOURCE, from_angles(-1.0, 0.1)])
        whole, estimator = make(name, microphones).process(samples), make(name, microphones)
        pieces = [frame for block in np.array_split(samples / 128, 37) for frame in estimator.process(block)]
        assert [frame.t for frame in pieces] == pytest.approx(np.arange(1, 7) * 0.05)
        for first, second in zip(whole, pieces, strict=True):
            np.testing.assert_allclose(first.directions, second.directions, atol=1e-4)
            np.testing.assert_allclose(first.strengths, second.strengths, atol=1e-4)

    @pytest.mark.parametrize("rate", [8000, 44100])
    def test_other_sample_rates(self, name, microphones, rate):
        frames = make(name, microphones, rate).process(record(microphones, SOURCE, rate=rate))
        assert len(frames) == 6 and error_deg(frames[-1], SOURCE) < 3.5

    def test_silence_gives_empty_frames(self, name, microphones):
        frames = make(name, microphones).process(np.zeros((RATE // 5, len(microphones)), np.float32))
        assert [(len(f.directions), f.diffuseness, f.activity < 0.05) for f in frames] == [(0, 1, True)] * 4

    def test_hiss_is_no_source(self, name, microphones):
        hiss = np.random.default_rng(1).normal(size=(RATE, len(microphones))).astype(np.float32)
        frames = make(name, microphones).process(hiss)
        assert max(frame.activity for frame in frames) < 0.2
        assert np.mean([frame.strengths.sum() for frame in frames]) < 0.05

    def test_a_frame_fits_a_small_message(self, name, microphones):
        frame = make(name, microphones).process(record(microphones, sphere_points(6)))[-1]
        assert 4 * (7 * len(frame.directions) + len(frame.harmonics)) < 600


def test_intensity_calls_a_diffuse_field_diffuse():
    frames = make("intensity", ARRAYS["ambix"]).process(record(ARRAYS["ambix"], sphere_points(60)))
    assert min(frame.diffuseness for frame in frames) > 0.85


def test_esprit_reports_a_bin_for_each_of_two_bands():
    microphones, other = ARRAYS["ps_eye"], from_angles(np.radians(-40), 0.0)
    spectra = [np.fft.rfft(record(microphones, direction), axis=0) for direction in (SOURCE, other)]
    low = np.arange(len(spectra[0]))[:, None] < len(spectra[0]) * 2500 / 8000
    samples = np.fft.irfft(np.where(low, *spectra), axis=0).astype(np.float32)
    frame = make("esprit", microphones, candidates=2).process(samples)[-1]
    order = np.argsort(frame.frequencies)
    assert frame.frequencies[order[0]] < 2500 < frame.frequencies[order[1]]
    np.testing.assert_allclose(frame.directions[order, 1], [SOURCE[1], other[1]], atol=0.05)


def test_the_harmonic_map_peaks_at_the_source():
    frame = make("magnitude_response", ARRAYS["ambeo"]).process(record(ARRAYS["ambeo"], SOURCE))[-1]
    np.testing.assert_allclose(frame.harmonics / frame.harmonics[0], real_harmonics(9, SOURCE), atol=0.1)


def test_a_near_field_grid_gives_the_range():
    microphones, position = Microphones.omni([(x, 0, 0) for x in np.linspace(-0.6, 0.6, 7)]), (0.4, 1.1, 0)
    delays = np.linalg.norm(position - microphones.positions, axis=1) / 343
    spectrum = np.fft.rfft(np.random.default_rng(2).normal(size=3200))[:, None]
    shifted = spectrum * np.exp(-2j * np.pi * np.fft.rfftfreq(3200, 1 / RATE)[:, None] * delays)
    estimator = make("delay_and_sum", microphones, grid="positions", reach_m=2)
    frame = estimator.process(np.fft.irfft(shifted, axis=0).astype(np.float32))[-1]
    np.testing.assert_allclose(frame.directions[0] * frame.ranges[0], position, atol=1e-5)
    assert frame.strengths[0] > 0.9


def test_speech_presence_separates_noise_from_speech():
    noise = np.random.default_rng(3).gamma(3, 1 / 3, 120)
    speech = noise * np.where(np.arange(120) % 4, 1, 30)
    assert speech_presence(noise, 0.4)[1] < 0.05 < 0.95 < speech_presence(speech, 0.4)[1]
    assert speech_presence(speech, 0.4)[0][::4].mean() > 0.9 > 0.2 > speech_presence(noise, 0.4)[0].mean()


@pytest.mark.parametrize(
    ("name", "array", "values", "reason"),
    [
        ("intensity", "respeaker_usb_v2", {}, "ambisonic or A-format"),
        ("magnitude_response", "ps_eye", {}, "ambisonic or A-format"),
        ("esprit", "ambix", {}, "spaced omnidirectional"),
        ("phase_ls", "ambeo", {}, "spaced omnidirectional"),
        ("delay_and_sum", "respeaker_usb_v2", {"grid": "positions"}, "hears no range"),
        ("srp_phat", "minidsp_uma16", {"spacing_deg": 0.5}, "too fine"),
        ("srp_phat", "ambix", {"min_hz": 5000}, "not below max_hz"),
        ("srp_phat", "ambix", {"min_hz": 9000, "max_hz": 10000}, "no frequency"),
    ],
)
def test_what_cannot_work_is_refused(name, array, values, reason):
    with pytest.raises(UserError, match=reason):
        make(name, ARRAYS[array], **values)
