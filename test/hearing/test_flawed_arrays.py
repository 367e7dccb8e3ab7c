"""Arrays that differ from their rig, and microphones that are far apart."""

import numpy as np
import pytest
import soundfile
import yaml
from hearing_support import PLACE, RATE, TETRAHEDRON, TRIANGLE, hear, mass_at, scene_of, source_at

import doa_tracking as dt
from benchmarks.spread import spread_scene
from doa_tracking.cli import main
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.scene import Flaws
from doa_tracking.simulation.simulate import simulate


def recorded(layout, *sources, **keys):
    return simulate(scene_of(layout, *sources, **keys)).audio["m"]


@pytest.mark.parametrize(
    ("layout", "size"),
    [(TRIANGLE, 1.0), (TRIANGLE, 1.1), (TRIANGLE, 1.2), (TETRAHEDRON, 0.8), (TETRAHEDRON, 1.2)],
)
def test_the_size_is_learnt(layout, size):
    samples = recorded(layout, source_at(40, 2), rt60=0.15, array={"flaws": Flaws(size=size)})
    front_end, frames = hear(layout, samples)
    assert front_end.learnt().size == pytest.approx(size, abs=0.05)
    near, elsewhere = mass_at(frames[40:], 40)
    assert near > 9 * elsewhere


@pytest.mark.parametrize("preset", ["ambeo", "respeaker_4mic_hat"])
def test_the_gains_are_learnt(preset):
    decibels = np.array([1.5, -1.5, 0.8, -0.8])
    samples = recorded(preset, source_at(40), rt60=0.6, duration=10.0) * np.float32(10 ** (decibels / 20))
    learnt = hear(PRESETS[preset].microphones, samples)[0].learnt()
    assert np.std(20 * np.log10(learnt.gains) + decibels) < 0.5 * decibels.std()


def test_calibrate_writes_the_size_of_a_single_array(tmp_path):
    samples = recorded(TRIANGLE, source_at(40, 2), rt60=0.15, array={"flaws": Flaws(size=1.15)})
    soundfile.write(tmp_path / "m.wav", samples, RATE)
    entry = {"name": "m", "microphones": TRIANGLE.positions.tolist(), "audio": "m.wav"}
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump({"arrays": [entry]}))
    assert main(["calibrate", f"{tmp_path}/rig.yaml", "--out", f"{tmp_path}/new.yaml"]) == 0
    aperture = dt.load_rig(tmp_path / "new.yaml").arrays[0].microphones.aperture
    assert aperture == pytest.approx(1.15 * TRIANGLE.aperture, rel=0.04)


@pytest.mark.parametrize("hertz", [300, 500, 1000, 2000, 4000])
def test_a_tone_gets_no_channel_blamed(hertz):
    samples = recorded(TRIANGLE, source_at(40, sound="tone", frequency_hz=hertz), rt60=0.5, duration=3.0)
    rounded = np.rint(samples * 2**15) / np.float32(2**15)
    assert not any(any(frame.channels) for frame in hear(TRIANGLE, rounded)[1])


def square(side):
    return Microphones.omni(side / 2 * np.array([(1, 1, 0), (-1, 1, 0), (-1, -1, 0), (1, -1, 0)]))


def last_tracks(layout, source):
    rig = dt.Rig.from_dict({"arrays": [{"name": "m", "microphones": layout.positions, "position": PLACE}]})
    return list(dt.track(rig, {"m": recorded(layout, source)}, RATE))[-1].tracks


@pytest.mark.parametrize("side", [0.2, 0.34, 0.37, 0.6, 1.0])
def test_every_width_gives_a_bearing(side):
    """Directions give way to places between diagonals of 0.5 and 0.8 m."""
    (track,) = last_tracks(square(side), source_at(40, distance=2.5))
    assert np.degrees(np.arctan2(track.direction[1], track.direction[0])) == pytest.approx(40, abs=4)


@pytest.mark.parametrize("spacing", [0.45, 0.55, 1.0, 2.0, 4.0])
def test_a_wide_pair_gives_its_cone(spacing):
    pair = Microphones.omni([(-spacing / 2, 0, 0), (spacing / 2, 0, 0)])
    (track,) = last_tracks(pair, source_at(65, 0, distance=2.4))
    assert np.degrees(np.arccos(track.direction[0])) == pytest.approx(65, abs=4)


@pytest.mark.parametrize("side", [2.0, 3.0, 4.5])
def test_a_talker_among_spread_microphones_gets_a_position(side):
    source = source_at(25, 20, distance=0.9)
    (track,) = last_tracks(square(side), source)
    assert np.linalg.norm(track.position - source.motion.positions[0]) < min(0.3, 1.61 * track.sigma)


@pytest.mark.parametrize("seed", range(200, 212))
def test_spread_microphones_are_not_accused(seed, caplog):
    simulation = simulate(spread_scene(seed))
    (array,) = simulation.scene.arrays
    rig = dt.Rig.from_dict({"arrays": [{"name": "m", "microphones": array.microphones.positions}]})
    assert len(list(dt.directions(rig, simulation.audio, RATE))) == 120
    assert not caplog.text


@pytest.mark.parametrize("factor", [30, 100])
def test_a_small_array_typed_as_a_spread_one_is_named(factor, caplog):
    rig = dt.Rig.from_dict({"arrays": [{"name": "m", "microphones": factor * square(0.06).positions}]})
    list(dt.directions(rig, {"m": recorded(square(0.06), source_at(40))}, RATE))
    assert "its geometry has the wrong size" in caplog.text
