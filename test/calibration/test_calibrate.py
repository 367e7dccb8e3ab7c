"""`calibrate`, from the command line."""

import re
import tracemalloc
from itertools import product

import numpy as np
import pytest
import soundfile
import yaml
from calibration_support import ARRAYS, RATE, ROOM, STILL, WALK, Setup, degrees_apart, run, words

from doa_tracking import offline
from doa_tracking.calibration import survey, waveforms
from doa_tracking.evaluation.metrics import score
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.messages import audio_message
from doa_tracking.io.recording import Recording
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock


def calibrate(rig, *flags):
    new = rig.with_name("new.yaml")
    status, report = run("calibrate", rig, "--out", new, *flags)
    assert status == 0, report
    return {entry["name"]: entry for entry in yaml.safe_load(new.read_text())["arrays"]}, report


def turn(entries, turns):
    for entry, angle in zip(entries, turns, strict=True):
        entry["rpy_deg"][2] += angle


@pytest.mark.parametrize(
    ("scene", "turns"), [("foa_triangle", (180, -95, 140)), ("respeaker_room", (-170, 60, 180))]
)
def test_any_yaws_are_recovered_and_track_as_well_as_the_true_ones(data, tmp_path, scene, turns):
    folder = data / "scenes" / scene
    rig = yaml.safe_load((folder / "rig.yaml").read_text())
    true = [list(entry["rpy_deg"]) for entry in rig["arrays"]]
    turn(rig["arrays"], turns)
    for entry in rig["arrays"]:
        entry["audio"] = str(folder / entry["audio"])
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    new, _ = calibrate(tmp_path / "rig.yaml")
    assert degrees_apart([entry["rpy_deg"] for entry in new.values()], true).max() <= 5
    rigs = map(load_rig, (folder / "rig.yaml", tmp_path / "new.yaml"))
    before, after = (
        score(folder / "truth.csv", offline.track_recording(own, open_files(own))) for own in rigs
    )
    assert after.rmse <= 1.2 * before.rmse


def test_yaws_and_clocks_with_their_uncertainty(tmp_path):
    setup = Setup(tmp_path)
    turn(setup.entries.values(), (100, -160, 45))
    setup.audio["ceiling"] = setup.audio["ceiling"][round(1.37 * RATE) :]
    new, report = calibrate(setup.write())
    errors = [degrees_apart(new[name]["rpy_deg"], ARRAYS[name][2]).max() for name in new]
    sigmas = [float(sigma) for sigma in re.findall(r"yaw .* ± ([\d.]+)°", report)]
    assert max(errors) < 4
    assert all(error < 3 * sigma < 18 for error, sigma in zip(errors, sigmas, strict=True))
    assert [entry.get("time_offset") for entry in new.values()] == [
        None,
        pytest.approx(1.37, abs=0.004),
        None,
    ]
    assert all(new[name]["position"] == ARRAYS[name][1] for name in new)
    assert all(float(angle) < 10 for angle in re.findall(r"before, ([\d.]+)° after", report))
    assert report.count("° after") == 3


def test_positions_from_a_metre_off_with_clocks_that_drift(tmp_path):
    setup = Setup(tmp_path, ("stand", "desk", "ceiling", "shelf"))
    for name, shift in (("desk", (0.6, 0.8, 0)), ("ceiling", (-0.8, 0, -0.6)), ("shelf", (0.7, -0.5, 0.5))):
        setup.entries[name]["position"] = np.add(ARRAYS[name][1], shift).tolist()
    turn(setup.entries.values(), (0, 90, -50, 170))
    setup.audio["shelf"] = np.delete(setup.audio["shelf"], np.s_[::20000], axis=0)[777:]  # 50 ppm
    distance = np.linalg.norm(np.subtract(ARRAYS["desk"][1], ARRAYS["shelf"][1]))
    new, report = calibrate(setup.write(), "--positions", "--distance", "desk", "shelf", distance)
    assert (new["stand"]["position"], new["stand"]["rpy_deg"]) == ARRAYS["stand"][1:]
    errors = np.abs([np.subtract(new[name]["position"], ARRAYS[name][1]) for name in new])[1:]
    sigmas = np.array(re.findall(r"± ([\d.]+) m", report), float).reshape(3, 3)
    assert (errors < np.minimum(3 * sigmas, 0.5)).all()  # from a third of the advised walk
    assert np.median(errors) < 0.2


def test_tilt_on_request(tmp_path):
    setup = Setup(tmp_path, ARRAYS)
    setup.entries["stand"]["rpy_deg"] = [25, 0, 100]
    new, report = calibrate(setup.write(), "--tilt")
    assert degrees_apart(new["stand"]["rpy_deg"], ARRAYS["stand"][2]).max() < 6
    assert report.count("tilt about") == 8


def test_a_talker_who_stood_still_changes_nothing(tmp_path):
    setup = Setup(tmp_path, talker=STILL, seconds=10)
    turn(setup.entries.values(), (0, 70, 0))
    _, report = calibrate(setup.write())
    assert words(report).count("left alone: the talker stood still") == 3
    assert (tmp_path / "new.yaml").read_bytes() == (tmp_path / "rig.yaml").read_bytes()


def test_hiss_changes_nothing(tmp_path):
    setup, rng = Setup(tmp_path, seconds=4), np.random.default_rng(0)
    setup.audio = {name: 0.01 * rng.normal(size=samples.shape) for name, samples in setup.audio.items()}
    _, report = calibrate(setup.write())
    assert report.count("not determined") == 6
    assert (tmp_path / "new.yaml").read_bytes() == (tmp_path / "rig.yaml").read_bytes()


def test_the_mounting_of_an_array_on_a_robot(tmp_path):
    route = Motion(
        np.array([0, 14]), np.array([[0.8, 4.2, 0.6], [0.8, 1.0, 0.6]]), np.array([[0, 0, 0], [0, 0, 150]])
    )
    arrays = [
        SceneArray(name, ARRAYS[name][0], Motion.still(*ARRAYS[name][1:])) for name in ("ceiling", "stand")
    ]
    scene = Scene(ROOM, (*arrays, SceneArray("robot", "respeaker_6mic", route)), (Source(WALK),), 14)
    new, _ = calibrate(write_simulation(simulate(scene), tmp_path), "--set", "arrays.robot.rpy_deg=[0,0,120]")
    assert degrees_apart(new["robot"]["rpy_deg"], 0).max() < 4


def test_from_a_bag_of_directions(tmp_path):
    pytest.importorskip("rosbags")
    setup = Setup(tmp_path)
    setup.audio["stand"] = setup.audio["stand"][RATE // 2 :]
    assert run("track", setup.write(), "--out", tmp_path / "t.csv", "--record", tmp_path / "bag")[0] == 0
    turn(setup.entries.values(), (0, 130, 0))
    new, _ = calibrate(setup.write(), "--bag", tmp_path / "bag")
    assert max(degrees_apart(new[name]["rpy_deg"], ARRAYS[name][2]).max() for name in new) < 5
    assert new["stand"]["time_offset"] == pytest.approx(0.5, abs=0.03)
    status, report = run("check", tmp_path / "rig.yaml", "--bag", tmp_path / "bag")
    assert (status, "its input is directions" in report, "yaw is off" in report) == (1, True, True)


def test_from_a_bag_of_audio(tmp_path):
    rosbag2 = pytest.importorskip("rosbags.rosbag2")
    from doa_tracking.io.bags.definitions import typestore
    from doa_tracking.io.bags.rosbags_factory import make

    setup, kind = Setup(tmp_path, seconds=4), "doa_tracking/msg/Audio"
    setup.audio["desk"][:, 3] *= -1
    with rosbag2.Writer(tmp_path / "bag", version=8) as bag:
        topics = {
            name: bag.add_connection(f"/{name}/audio", kind, typestore=typestore()) for name in setup.audio
        }
        for first, name in product(range(0, 4 * RATE, 800), topics):
            t = 1e9 + first / RATE
            stamp = t + 0.15 * (name == "stand")
            block = AudioBlock(name, stamp, RATE, setup.audio[name][first : first + 800])
            message = audio_message(make, block, name)
            bag.write(topics[name], round(t * 1e9), typestore().serialize_cdr(message, kind))
    setup.audio = {}
    setup.paste(setup.check("--bag", tmp_path / "bag")[1])
    assert setup.entries["desk"]["gains"] == [1, 1, 1, -1]
    assert setup.entries["stand"]["time_offset"] == pytest.approx(-0.15, abs=0.005)


def test_memory_does_not_grow_with_the_recording(tmp_path, monkeypatch):
    for module in (survey, waveforms):
        monkeypatch.setattr(module, "KEPT_S", 3.0)
    setup = Setup(tmp_path, ["desk"], seconds=1)
    rig = load_rig(setup.write())

    def kept(seconds):
        blocks = (AudioBlock("desk", float(t), RATE, setup.audio["desk"]) for t in range(seconds))
        tracemalloc.start()
        heard = survey.survey(rig, Recording(lambda: blocks, rig_poses(rig)))
        size = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
        assert heard[0].seconds == pytest.approx(seconds)
        return size

    kept(1)
    assert kept(40) < 1.1 * kept(12)


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        (["--positions"], "--positions --distance desk ceiling METRES"),
        (["--positions", "--distance", "desk", "stnd", "3"], "Did you mean 'stand'"),
        (["--positions", "--distance", "desk", "desk", "3"], "two different arrays"),
        (["--positions", "--distance", "desk", "stand", "4200"], "give metres"),
        (["--seconds", "nan"], "give a time above 0"),
        (["--live", "--bag", "b"], "Keep one"),
        (["--out", "rig.yaml"], "would change the input"),
        (["--out", "desk.wav"], "would change the input"),
    ],
)
def test_mistakes_are_named_and_write_nothing(tmp_path, monkeypatch, flags, text):
    monkeypatch.chdir(tmp_path)
    Setup(tmp_path, seconds=1).write()
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, report = run("calibrate", "rig.yaml", "--out", "new.yaml", *flags)
    assert (status, text in report) == (2, True), report
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_the_pose_of_one_array_is_refused(tmp_path):
    rig = Setup(tmp_path, ["desk"], seconds=1).write()
    status, report = run("calibrate", rig, "--out", tmp_path / "n.yaml", "--tilt")
    assert (status, "there is one" in report) == (2, True)


def test_a_walk_too_short_does_not_spoil_a_pose_that_fits(data, tmp_path):
    folder = data / "scenes/respeaker_room"
    rig = yaml.safe_load((folder / "rig.yaml").read_text())
    for entry in rig["arrays"]:
        samples, rate = soundfile.read(folder / entry["audio"], frames=4 * 16000)
        if entry["name"] == "m1":
            samples[5000:9000, 2] = np.nan
        if entry["name"] == "m2":
            samples[:, 3] = 0
        entry["audio"] = f"{entry['name']}.wav"
        soundfile.write(tmp_path / entry["audio"], samples, rate, "FLOAT")
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    new, report = calibrate(tmp_path / "rig.yaml")
    stated = [entry["rpy_deg"] for entry in rig["arrays"]]
    assert degrees_apart([entry["rpy_deg"] for entry in new.values()], stated).max() <= 10, report
