"""Talkers that face one way, walls that depend on frequency, flawed arrays, and a robot's own voice."""

import numpy as np
import pytest
import soundfile
from scipy import signal

from doa_tracking.errors import UserError
from doa_tracking.geometry import sphere_points, unit
from doa_tracking.rig.bodies import Sphere
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.acoustics import Acoustics
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.scene import Motion, Room
from doa_tracking.simulation.scene_file import load_scene
from doa_tracking.simulation.simulate import simulate

RATE, SIZE = 16000, np.array([6.0, 5.0, 2.8])
ONE = Microphones.omni([(0, 0, 0)])
TALKER, LISTENER = np.array([2.0, 2.0, 1.5]), np.array([4.0, 2.0, 1.5])


def response(room, microphones=ONE, facing_deg=None, source=None):
    click = np.zeros(RATE)
    click[100] = 1
    source, array = source or Motion.still(TALKER), Motion.still(LISTENER)
    rng = np.random.default_rng(0)
    return Acoustics(room, RATE, 343.0).propagate(click, source, microphones, array, rng, facing_deg)


def decay_db(heard, hertz):
    band = signal.sosfilt(signal.butter(4, (hertz / 1.2, hertz * 1.2), "band", fs=RATE, output="sos"), heard)
    return 10 * np.log10(np.sum(band[1000:] ** 2) / np.sum(band[4000:] ** 2))


def test_each_band_decays_as_a_plain_room_of_its_own_time():
    coloured = response(Room(SIZE, 0.5, 0.7, 0.3))[:, 0]
    for hertz, rt60 in ((200, 0.7), (1000, 0.5), (5000, 0.3)):
        assert decay_db(coloured, hertz) == pytest.approx(
            decay_db(response(Room(SIZE, rt60))[:, 0], hertz), rel=0.2
        )


@pytest.mark.parametrize("source", [None, Motion.through([0, 1000], [TALKER, TALKER + 0.1])])
def test_a_talker_is_unchanged_in_front_and_dull_from_behind(source):
    plain, front, back = (response(Room(SIZE, 0), ONE, facing, source)[:, 0] for facing in (None, 0, 180))
    assert front == pytest.approx(plain, abs=1e-4)
    loss = 20 * np.log10(np.abs(np.fft.rfft(plain) / np.fft.rfft(back))[[100, 1000, 5000]])
    assert loss == pytest.approx([3, 8, 18], abs=0.7)


def test_a_reflection_leaves_the_talker_in_its_own_direction():
    """Facing the wall behind, the echo from there is louder than when facing the listener."""
    arrival = 100 + round(5.3 / 343 * RATE)
    room, near_wall = Room(SIZE, 0.3), Motion.still((1.3, 2.0, 1.5))
    towards, away = (response(room, ONE, facing, near_wall)[arrival - 1 : arrival + 2] for facing in (0, 180))
    assert np.abs(away).max() > 2 * np.abs(towards).max()


def test_a_body_shapes_each_arrival():
    ball = Microphones.omni(0.08 * sphere_points(4), Sphere())
    hertz = np.array([300, 1500, 5000])
    heard = np.fft.rfft(response(Room(SIZE, 0), ball), axis=0)[hertz]
    at_centre = np.fft.rfft(response(Room(SIZE, 0)), axis=0)[hertz]
    assert heard / at_centre == pytest.approx(
        ball.steering(hertz, unit([TALKER - LISTENER]), 343.0)[:, 0], abs=0.03
    )


def scene_from(folder, array, source="", top=""):
    (folder / "scene.yaml").write_text(
        f"room: {{size: [6, 5, 2.8], rt60: 0}}\nduration: 2\nsnr_db: 80\n{top}\n"
        f"arrays: [{{name: m, position: [4, 2, 1.5], {array}}}]\n"
        f"sources: [{{position: [2, 2, 1.5], {source}}}]"
    )
    return load_scene(folder / "scene.yaml")


def test_flaws_are_in_the_sound_and_not_in_the_rig(tmp_path):
    array = "microphones: [[0.1, 0, 0], [-0.1, 0, 0]], flaws: {size: 1.2, gain_db: 2}"
    simulation = simulate(scene_from(tmp_path, array))
    far, near = simulation.audio["m"].T / simulation.gains["m"][:, None]
    assert signal.correlate(far, near).argmax() - len(far) + 1 == round(0.24 / 343 * RATE)
    assert near.std() / far.std() == pytest.approx(2.12 / 1.88, rel=0.01)
    assert load_rig(write_simulation(simulation, tmp_path)).arrays[0].microphones.aperture == 0.2


@pytest.mark.parametrize(("preset", "channel"), [("respeaker_usb_v2", 5), ("ps_eye", 4), ("minidsp_uma8", 8)])
def test_the_playback_channel_leads_the_loudspeaker(tmp_path, preset, channel):
    array = f"preset: {preset}, loudspeaker: {{position: [0, 0, -0.343], latency: 0.05, level_db: 10}}"
    (entry,) = load_rig(write_simulation(simulate(scene_from(tmp_path, array)), tmp_path)).arrays
    samples = soundfile.read(entry.audio[0])[0]
    assert entry.playback_channels(samples.shape[1]) == (channel,)
    lags = signal.correlate(samples[:, entry.channels[0]], samples[:, channel])
    assert lags.argmax() - len(samples) + 1 == round(0.051 * RATE)


@pytest.mark.parametrize(("sound", "pauses"), [("tone", False), ("beeps", True), ("whistle", True)])
def test_pitched_sounds_have_their_frequency(tmp_path, sound, pauses):
    heard = simulate(scene_from(tmp_path, "preset: ambix", f"sound: {sound}, frequency_hz: 2000")).audio["m"][
        :, 0
    ]
    assert np.abs(np.fft.rfft(heard)).argmax() / 2 == pytest.approx(
        2000, rel=0.26 if sound == "whistle" else 0.01
    )
    levels = heard[800:-800].reshape(-1, 400).std(1)
    assert (levels.min() < 0.01 * levels.max()) == pauses


@pytest.mark.parametrize(
    ("array", "source", "top", "message"),
    [
        ("preset: ps_eye, flaws: {sphere: yes}", "", "", "centre of the ball"),
        ("preset: ps_eye, loudspeaker: {position: [150, 0, 0]}", "", "", "a loudspeaker is 0.05 to 2 m"),
        ("preset: ps_eye", "sound: tone, frequency_hz: 9000", "", "Raise `sample_rate`"),
        ("preset: ps_eye", "", "noise: bable", "babble"),
    ],
)
def test_wrong_values_are_named(tmp_path, array, source, top, message):
    with pytest.raises(UserError, match=message):
        scene_from(tmp_path, array, source, top)


def test_realistic_rooms_keep_their_layout_and_draw_every_hardship():
    scenes = [random_scene(seed, realistic=True) for seed in range(80)]
    for seed, scene in enumerate(scenes[:5]):
        for plain, real in zip(random_scene(seed).arrays, scene.arrays, strict=True):
            assert np.array_equal(plain.motion.positions, real.motion.positions)
    arrays, sources = [a for s in scenes for a in s.arrays], [k for s in scenes for k in s.sources]
    assert {source.sound for source in sources} == {"voice", "fan", "tone", "beeps", "whistle", "knocks"}
    assert all((source.facing_deg is None) == (source.sound != "voice") for source in sources)
    assert any(a.flaws.sphere for a in arrays) and any(a.flaws.size > 1.1 for a in arrays)
    assert any(a.loudspeaker for a in arrays) and any(a.fan and a.fan.level_db > -14 for a in arrays)
    assert all(band.absorption(343.0) <= 1 for scene in scenes for band in scene.room.bands)
