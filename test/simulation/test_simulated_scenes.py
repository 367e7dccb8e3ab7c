import dataclasses

import numpy as np
import pytest
import soundfile
import yaml
from scipy.spatial.transform import Rotation

from doa_tracking.cli import main
from doa_tracking.geometry import unit
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.tables import read_table
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.simulate import simulate

SCENE = """
room: {size: [5, 4, 2.5], rt60: 0.2}
duration: 3
snr_db: 15
rig: {source_height: 1.5, position_error: 0.05, rotation_error_deg: 3}
arrays:
  - {name: table, preset: ReSpeaker_USB_v2, position: [1, 1, 0.8], rpy_deg: [0, 0, 40]}
  - name: robot
    microphones: [[0.05, 0, 0], [0, 0.05, 0], [-0.05, 0, 0]]
    path: [{t: 0, position: [4, 1, 0.5]}, {t: 3, position: [4, 2, 0.5], rpy_deg: [0, 0, 90]}]
sources:
  - {path: [{t: 0, position: [2, 3, 1.5]}, {t: 2, position: [3, 3, 1.5]}], spans: [[0.5, 1.2], [2, 2.8]]}
"""


def run(tmp_path, *flags, **changes):
    (tmp_path / "scene.yaml").write_text(yaml.safe_dump(yaml.safe_load(SCENE) | changes))
    return main(["simulate", str(tmp_path / "scene.yaml"), "--out", str(tmp_path / "out"), *flags])


def test_writes_a_recording_that_matches_the_scene(tmp_path):
    assert run(tmp_path, "--images") == 0
    rig, truth = load_rig(tmp_path / "out/rig.yaml"), read_table(tmp_path / "out/truth.csv")
    recording = open_files(rig)
    assert (recording.duration, rig.source_height, rig.bounds.max.tolist()) == (3, 1.5, [5, 4, 2.5])
    for array, place, yaw in zip(rig.arrays, [(1, 1, 0.8), (4, 1.5, 0.5)], (40, 45), strict=True):
        pose = recording.poses(array, 1.5)
        assert np.linalg.norm(pose.position - place) == pytest.approx(0.05, abs=1e-4)
        error = Rotation.from_matrix(pose.rotation) * Rotation.from_euler("z", -yaw, degrees=True)
        assert np.degrees(error.magnitude()) == pytest.approx(3, abs=0.01)

    assert truth["x"][[0, 20, 59]].tolist() == [2, 2.5, 3]
    assert truth["active"][[5, 17, 32, 48, 59]].tolist() == [False, True, False, True, False]
    mixture, alone = (soundfile.read(tmp_path / f"out/table{k}.flac")[0][:, 1:5] for k in ("", ".source_0"))
    speaking = np.repeat(truth["active"], 800)
    assert 10 * np.log10(alone[speaking].var() / (mixture - alone).var()) == pytest.approx(15, abs=0.2)


def test_a_fan_is_heard_where_the_rig_masks_it_however_the_robot_turns(tmp_path):
    path = [{"t": t, "position": [2 + t / 3, 2, 1], "rpy_deg": [0, 0, 60 * t]} for t in (0, 3)]
    robot = {"name": "robot", "preset": "ambix", "path": path, "fan": {"position": [-0.2, 0.1, -0.1]}}
    assert run(tmp_path, arrays=[robot], sources=[], snr_db=60) == 0
    (mask,) = load_rig(tmp_path / "out/rig.yaml").arrays[0].masks
    for part in np.split(soundfile.read(tmp_path / "out/robot.flac")[0], 3):
        assert unit(part[:, 0] @ part[:, [3, 1, 2]]) @ mask.direction > 0.99
    assert len(read_table(tmp_path / "out/truth.csv")) == 0


def test_plays_a_file_of_another_rate(tmp_path):
    soundfile.write(tmp_path / "tone.wav", 0.1 * np.sin(2 * np.pi * 440 * np.arange(44100) / 44100), 44100)
    assert run(tmp_path, sources=[{"position": [2, 2, 1], "audio": "tone.wav"}], diffuse_noise=0.5) == 0
    samples = soundfile.read(tmp_path / "out/table.flac")[0][-16000:, 1]
    assert np.abs(np.fft.rfft(samples)).argmax() == 440


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"durration": 3}, "Did you mean 'duration'"),
        ({"room": {"size": [5000, 4000, 2500]}}, "room.size: each side"),
        ({"room": {"size": [30, 30, 10], "rt60": 0.1}}, "Use at least 0.49"),
        ({"arrays": []}, "arrays: there are none"),
        ({"arrays": [{"name": "a", "preset": "ambix", "position": [1, 1, 1]}] * 2}, "duplicate name"),
        ({"arrays": [{"name": "a", "preset": "ambix"}]}, "`position` is missing"),
        ({"sources": [{"position": [9, 1, 1]}]}, "sources[0].position: not inside"),
        ({"sources": [{"path": [{"t": 1, "position": [1, 1, 1]}] * 2}]}, "must be later"),
        ({"sources": [{"position": [1, 1, 1], "spans": [1, 2]}]}, "[start, stop] pairs"),
        ({"sources": [{"position": [1, 1, 1], "sound": "nois"}]}, "Did you mean 'noise'"),
        ({"sources": [{"position": [1, 1, 1], "audio": "none.wav"}]}, "there is no file"),
        ({"sources": [{"position": [1, 1, 1], "audio": "scene.yaml"}]}, "cannot be read as audio"),
        ({"duration": 3600, "sample_rate": 96000}, "over the limit"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(tmp_path, capsys, changes, message):
    assert run(tmp_path, **changes) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["scene.yaml"]


def test_the_seed_alone_decides_the_sound():
    scene = dataclasses.replace(demo_scene(), duration=1.0)
    first, again, other = (simulate(dataclasses.replace(scene, seed=seed)).audio["m1"] for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)


def test_random_rooms_span_the_stated_conditions():
    scenes = [random_scene(seed) for seed in range(60)]
    assert {len(scene.arrays) for scene in scenes} == {2, 3, 4, 5, 6}
    assert {len(scene.sources) for scene in scenes} == {0, 1, 2, 3, 4}
    assert {(scene.bounds, scene.source_height is None) for scene in scenes} >= {(True, True), (False, True)}
    assert any(array.fan for scene in scenes for array in scene.arrays)
    for scene in scenes:
        assert 0.2 <= scene.room.rt60 <= 0.8 and 5 <= scene.snr_db <= 30
        assert scene.room.absorption(scene.speed_of_sound) < 1
        for thing in (*scene.arrays, *scene.sources):
            assert np.all((thing.motion.positions > 0) & (thing.motion.positions < scene.room.size))
