import numpy as np
import pytest
from scipy import signal

from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.acoustics import Acoustics
from doa_tracking.simulation.scene import Motion, Room

RATE, C = 16000, 343.0
SIZE, SOURCE, PLACE = np.array([6.0, 5.0, 2.8]), np.array([2.0, 3.1, 1.6]), np.array([4.5, 1.3, 1.0])
OMNI = Microphones.omni([[0, 0, 0]])
STILL, WILL_MOVE = Motion.still(SOURCE), Motion.through([5, 6], [SOURCE, PLACE])
ARRIVAL = round(np.linalg.norm(SOURCE - PLACE) / C * RATE)


def heard(dry, rt60, source=STILL, microphones=OMNI, array=None):
    acoustics = Acoustics(Room(SIZE, rt60), RATE, C)
    return acoustics.propagate(
        dry, source, microphones, array or Motion.still(PLACE), np.random.default_rng(0)
    )


def response(rt60, source=STILL, microphones=OMNI):
    return heard(signal.unit_impulse(RATE), rt60, source, microphones)


def speech_band(samples):
    return signal.sosfiltfilt(signal.butter(4, (200, 6000), "bandpass", fs=RATE, output="sos"), samples)


def early_to_late_db(samples, split):
    return 10 * np.log10(np.sum(samples[:split] ** 2) / np.sum(samples[split:] ** 2))


@pytest.mark.parametrize("rt60", [0.2, 0.5])
def test_matches_a_full_image_source_model(rt60):
    pra = pytest.importorskip("pyroomacoustics")
    absorption, order = pra.inverse_sabine(rt60, SIZE)
    room = pra.ShoeBox(SIZE, fs=RATE, materials=pra.Material(absorption), max_order=order)
    room.add_source(SOURCE).add_microphone(PLACE).compute_rir()
    theirs = speech_band(room.rir[0][0][pra.constants.get("frac_delay_length") // 2 :])
    for source in (STILL, WILL_MOVE):
        ours = speech_band(response(rt60, source)[:, 0])
        t30 = [pra.experimental.measure_rt60(each, RATE, 30) for each in (ours, theirs)]
        assert t30[0] == pytest.approx(t30[1], rel=0.06)
        for split in (ARRIVAL + 25, ARRIVAL + 800):  # direct to reverberant, and clarity
            assert early_to_late_db(ours, split) == pytest.approx(early_to_late_db(theirs, split), abs=0.8)
        early = slice(0, ARRIVAL + 240)
        assert np.corrcoef(ours[early], theirs[early])[0, 1] > 0.99


def test_the_tail_is_as_coherent_as_a_diffuse_field():
    tail = response(0.8, microphones=Microphones.omni([[0, 0, 0], [0.1 / 3**0.5] * 3]))[1600:6400]
    tail /= np.sqrt(signal.convolve(tail[:, 0] ** 2, np.ones(800), "same"))[:, None]
    frequencies, cross = signal.csd(*tail.T, RATE, nperseg=64)
    coherence = cross.real / np.sqrt(np.prod(signal.welch(tail.T, RATE, nperseg=64)[1], axis=0))
    assert np.abs(coherence - np.sinc(2 * frequencies * 0.1 / C))[2:28].mean() < 0.1


def test_a_turned_ambisonic_array_hears_the_direction_in_its_own_frame():
    noise = np.random.default_rng(1).normal(size=4000)
    turned = Motion.still(SOURCE - (2, 0, 0.0001), (0, 0, 90))
    w, y, z, x = heard(noise, 0, microphones=PRESETS["ambix"].microphones, array=turned).T
    assert np.array([w @ x, w @ y, w @ z]) / (w @ w) == pytest.approx([0, -1, 0], abs=1e-3)
    assert w.std() == pytest.approx(0.5, rel=0.08)


@pytest.mark.parametrize("source_moves", [True, False])
def test_approach_raises_the_pitch(source_moves):
    tone = np.sin(2 * np.pi * 500 * np.arange(2 * RATE) / RATE)
    walk, stand = Motion.through([0, 2], [[1, 2, 1], [3, 2, 1]]), Motion.still([5, 2, 1])
    source, array = (walk, stand) if source_moves else (stand, walk)
    phase = np.unwrap(np.angle(signal.hilbert(heard(tone, 0, source, array=array)[:, 0])))
    assert (phase[24000] - phase[8000]) / (2 * np.pi) == pytest.approx(500 * (1 + 1 / C), abs=0.05)
