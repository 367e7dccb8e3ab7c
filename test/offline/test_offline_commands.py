"""The offline driver and its commands, with tiny plugins."""

import re
import tracemalloc

import numpy as np
import pytest
import soundfile
from offline_support import COUNTER, METER, SQUARE, make_rig

from doa_tracking import offline
from doa_tracking.cli import VERBS, main
from doa_tracking.io.recording import Recording
from doa_tracking.io.tables import read_table
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import AudioBlock, DoaFrame


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """Two arrays at different rates; b's file is the shorter."""
    monkeypatch.chdir(tmp_path)
    for name, rate, seconds in (("a", 16000, 6), ("b", 22050, 2)):
        soundfile.write(f"{name}.wav", np.zeros((rate * seconds, 4)), rate)
    arrays = [{"name": name, "microphones": SQUARE, "audio": f"{name}.wav"} for name in "ab"]
    arrays[1]["position"] = [2, 0, 0]
    (tmp_path / "rig.yaml").write_text(str({"arrays": arrays, "estimator": METER, "tracker": COUNTER}))
    return tmp_path


def test_track_uses_every_frame_of_files_that_differ_in_rate_and_length(folder, capsys):
    assert main(["track", "rig.yaml", "--out", "out.csv", "--set", "tracker.y=2"]) == 0
    table, steps = read_table("out.csv"), np.arange(1, 121)
    np.testing.assert_allclose(table["t"], steps * 0.05)
    np.testing.assert_array_equal(table["x"], steps + np.minimum(steps, 40))
    assert (table["y"] == 2).all()
    assert capsys.readouterr() == ("out.csv: 1 track in 6.0 s\n", "")


@pytest.mark.parametrize(
    ("position", "warning"),
    [("[0,0,0]", "'a' and 'b' are in one place"), ("[120,110,80]", "'b' is 173 m outside `bounds`")],
)
def test_a_forgotten_position_or_one_in_centimetres_is_warned_of(folder, capsys, position, warning):
    settings = ["--set", f"arrays.b.position={position}", "--set", "bounds={min: [0,0,0], max: [6,5,3]}"]
    assert main(["track", "rig.yaml", *settings]) == 0
    assert warning in capsys.readouterr().err


@pytest.mark.parametrize("offset", [-3.0, 0.33, 5.0])
def test_a_time_offset_moves_a_file_and_drops_nothing(folder, capsys, offset):
    assert main(["track", "rig.yaml", "--set", f"arrays.b.time_offset={offset}"]) == 0
    assert read_table("tracks.csv")["x"][-1] >= 159
    assert "dropped" not in capsys.readouterr().err


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_plot_and_record_and_tracking_the_record_again(folder, smooth):
    assert main(["track", "rig.yaml", "--plot", "tracks.png", "--record", "bag", *smooth]) == 0
    assert (folder / "tracks.png").read_bytes().startswith(b"\x89PNG")
    assert read_table("tracks.csv")["x"][0] == (160 if smooth else 2)
    assert main(["track", "rig.yaml", "--bag", "bag", "--out", "again.csv", *smooth]) == 0
    assert (folder / "again.csv").read_text() == (folder / "tracks.csv").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("trak", "Did you mean 'track'"),
        ("track nothing.yaml", "nothing.yaml does not exist"),
        ("track rig.yaml --out a.wav", "would change the input"),
        ("doa rig.yaml --out rig.yaml", "would change the input"),
        ("track rig.yaml --plot tracks.csv", "both write to"),
        ("track rig.yaml --plot tracks.doc", "cannot draw"),
        ("track rig.yaml --audio c=a.wav", "no array 'c'"),
        ("track rig.yaml --audio a.wav", "NAME=FILE"),
        ("track rig.yaml --tracker consensos", "Did you mean 'consensus'"),
        ("track rig.yaml --set tracker.fail_at=1", "Did you mean 'fails_at'"),
        ("track rig.yaml --set arrays.a.frame=mic", "hold no tf2 frame 'mic'"),
        ("track rig.yaml --set arrays.a.channels=[1,2,3,4]", "expected at least 5 channels, found 4"),
        ("track rig.yaml --set tracker.fails_at=100 --record bag --plot p.png", "KeyError"),
        ("track rig.yaml --set estimator.needs=5", "array 'a'.*needs 5"),
    ],
)
def test_a_mistake_gives_one_message_and_changes_no_file(folder, capsys, words, message):
    (folder / "tracks.csv").write_text("from an earlier run")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert main(words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_poses_on_another_clock_are_named(folder, capsys):
    (folder / "late.tum").write_text("1000 0 0 0 0 0 0 1\n1001 1 0 0 0 0 0 1\n")
    assert main(["track", "rig.yaml", "--set", "arrays.a.poses=late.tum"]) == 0
    assert "dropped 120 of 120 frames: late.tum has no pose" in capsys.readouterr().err
    assert main(["track", "rig.yaml", *(f"--set=arrays.{name}.poses=late.tum" for name in "ab")]) == 2


def test_help_names_every_verb(capsys):
    assert main(["--help"]) == 0
    shown = capsys.readouterr().out
    assert all(f"  {verb} " in shown for verb in VERBS)


def stream(rig, items):
    return Recording(lambda: iter(items), rig_poses(rig))


@pytest.mark.parametrize("clock", [-1000.0, -2.5, 2.5, 1000.0])
@pytest.mark.parametrize("seconds", [0.1, 1.0])
def test_an_array_on_another_clock_is_named_and_the_rest_are_tracked(caplog, clock, seconds):
    rig, silence = make_rig("a", "b", "c"), np.zeros((round(8000 * seconds), 4), np.float32)
    clocks = {"a": clock, "b": 0.0, "c": 0.0}
    starts = np.arange(0, 24, seconds).tolist()
    blocks = [AudioBlock(name, t + clocks[name], 8000, silence) for t in starts for name in clocks]
    steps = list(offline.track_recording(rig, stream(rig, blocks)))
    assert sum(seen.frame.array != "a" for step in steps for seen in step.observations) == 2 * 480
    assert (len(steps), {step.tracks[0].id for step in steps}) == (480, {0})
    named = re.search(r"array 'a': dropped 480 .* add (\S+) to its `time_offset`", caplog.text)
    assert float(named[1]) == pytest.approx(-clock, abs=0.15)


def test_a_recording_that_loops_is_tracked_lap_by_lap(caplog):
    rig = make_rig("a", "b")
    lap = [DoaFrame(k * 0.05, 0.05, array=name) for k in range(1, 101) for name in "ab"]
    steps = list(offline.track_recording(rig, stream(rig, lap * 2)))
    assert [(step.tracks[0].id, len(step.observations)) for step in steps] == [(0, 2)] * 100 + [(1, 2)] * 100
    assert "time jumped 1" in caplog.text


def test_memory_does_not_grow_with_the_recording(monkeypatch):
    monkeypatch.setattr("doa_tracking.calibration.watch.start_times.KEPT_S", 10.0)
    rig = make_rig("a", "b", "c")

    def peak(steps):
        clocks = {"a": 0, "b": 0, "c": 1e6}
        items = (DoaFrame(k * 0.05 + clocks[name], 0.05, array=name) for k in range(steps) for name in "abc")
        tracemalloc.start()
        assert sum(1 for _ in offline.track_recording(rig, stream(rig, items))) >= steps
        highest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return highest

    assert peak(1200) < 1.3 * peak(400)
