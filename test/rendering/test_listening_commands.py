import tracemalloc

import numpy as np
import pytest
import soundfile
from listening_support import KEMAR, RATE, free_field, intensity, recording, rig_of

from doa_tracking import offline_rendering
from doa_tracking.cli import main
from doa_tracking.geometry import Pose, angle_between, sphere_points
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.sofa import read_sofa
from doa_tracking.rendering.extractor import Extractor
from doa_tracking.rendering.renderer import Renderer
from doa_tracking.rendering.tracked_sources import Cue, StoredSources
from doa_tracking.rig.load import load_rig
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock

TALKER = np.array([2.6, 2.2, 1.6])


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    places = (1.2, 1.2, 1.3), (4.0, 1.4, 1.1), (2.4, 3.6, 1.5)
    arrays = tuple(SceneArray(f"m{k}", "ambix", Motion.still(place)) for k, place in enumerate(places))
    talker = Source(Motion.still(TALKER), spans=((0.3, 3),))
    scene = Scene(Room(np.array([5.0, 4.5, 2.8]), 0.2), arrays, (talker,), 3.01)
    return write_simulation(simulate(scene), tmp_path_factory.mktemp("room")).parent


@pytest.fixture
def run(room, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda verb, flags: main([verb, str(room / "rig.yaml"), *flags.format(room=room).split()])


def test_extract_tracks_first_and_hears_what_the_truth_gives(run, tmp_path):
    assert run("extract", "--out tracked --method masked") == 0
    assert run("extract", "--out known --method masked --tracks {room}/truth.csv") == 0
    (tracked,), known = (tmp_path / "tracked").glob("*.wav"), soundfile.read("known/source_0.wav")[0]
    assert known.shape == (round(3.01 * RATE),)
    assert soundfile.read(tracked)[0][RATE:].std() == pytest.approx(known[RATE:].std(), rel=0.2)


def test_extract_is_silent_outside_a_track_or_trims_to_it(run, tmp_path):
    (tmp_path / "t.csv").write_text("t,id,x,y,z\n2,7,2.6,2.2,1.6\n1,7,2.6,2.2,1.6\n0,8,1,1,1\n3,8,1,1,1\n")
    assert (
        run("extract", "--out whole --tracks t.csv") == run("extract", "--out cut --tracks t.csv --trim") == 0
    )
    whole = soundfile.read("whole/source_7.wav")[0]
    assert np.flatnonzero(whole)[[0, -1]] / RATE == pytest.approx([0.8, 2.15], abs=0.06)
    (trimmed,) = (tmp_path / "cut").glob("source_7_from_*s.wav")
    first, part = round(float(trimmed.stem.split("_")[-1][:-1]) * RATE), soundfile.read(trimmed)[0]
    assert len(part) < 1.6 * RATE and np.array_equal(part, whole[first : first + len(part)])


@pytest.mark.parametrize(("listener", "order"), [("2,3,1.5", 5), ("-1,2.2,1.6", 1)])
def test_render_tracks_first_and_points_at_the_talker(run, listener, order):
    assert run("render", f"--listener {listener} --order {order} --out scene.wav") == 0
    ambix, rate = soundfile.read("scene.wav")
    assert (ambix.shape, rate) == ((round(3.01 * RATE), (order + 1) ** 2), RATE)
    assert (
        np.degrees(angle_between(intensity(ambix[RATE:]), TALKER - np.array(listener.split(","), float))) < 15
    )


@pytest.mark.skipif(not KEMAR.exists(), reason="install libmysofa1 for its KEMAR responses")
def test_render_follows_a_head_that_turns_round(run, tmp_path):
    pytest.importorskip("h5py")
    (tmp_path / "head.tum").write_text("1.4 2.6 1.4 1.6 0 0 0 1\n1.6 2.6 1.4 1.6 0 0 1 0\n")
    assert (
        run("render", f"--listener head.tum --binaural {KEMAR} --tracks {{room}}/truth.csv --out ears.wav")
        == 0
    )
    before, _, after = (part.std(axis=0) for part in np.array_split(soundfile.read("ears.wav")[0], 3))
    assert before[0] > 1.3 * before[1] and after[1] > 1.3 * after[0]


@pytest.mark.parametrize(
    ("verb", "flags", "message"),
    [
        ("render", "--listener 4,5 --out a.wav", "Write X,Y,Z"),
        ("render", "--listener 4,5,nan --out a.wav", "Write X,Y,Z"),
        ("render", "--listener 4000,5000,1500 --out a.wav", "Give metres"),
        ("render", "--listener late.tum --out a.wav", "miss the recording"),
        ("render", "--listener 1,1,1 --out a.mp3", "End its name with .wav"),
        ("render", "--listener 1,1,1 --out a.wav --binaural late.csv", "SOFA"),
        ("render", "--listener 1,1,1 --out kept.wav --audio m0=kept.wav", "would change the input"),
        ("render", "--listener 1,1,1 --out kept.wav --tracks late.tum", "no column named"),
        ("extract", "--out voices --tracks late.csv", "miss the recording"),
        ("extract", "--out voices --tracks millimetres.csv", "Give metres"),
        ("extract", "--out {room}/.. ", "would change the input"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(run, tmp_path, capsys, verb, flags, message):
    (tmp_path / "late.tum").write_text("1700000000 1 1 1 0 0 0 1\n1700000001 1 1 1 0 0 0 1\n")
    (tmp_path / "late.csv").write_text("t,id,x,y,z\n1700000000,1,1,1,1\n1700000001,1,1,1,1\n")
    (tmp_path / "millimetres.csv").write_text("t,id,x,y,z\n0,1,2600,2200,1600\n")
    soundfile.write("kept.wav", np.zeros((RATE, 4)), RATE)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert run(verb, flags) == 2
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_bag_without_audio_is_refused(run, capsys):
    pytest.importorskip("rosbags")
    assert run("track", "--out tracks.csv --record bag") == 0
    assert run("extract", "--bag bag --out voices") == 2
    assert "no audio" in capsys.readouterr().err


def test_a_sofa_file_may_have_cartesian_positions_and_delays(tmp_path):
    h5py = pytest.importorskip("h5py")
    with h5py.File(tmp_path / "head.sofa", "w") as file:
        file.update({"Data.IR": np.ones((20, 2, 8)), "Data.SamplingRate": [48000], "Data.Delay": [[0, 24]]})
        file.create_dataset("SourcePosition", data=2 * sphere_points(20)).attrs["Type"] = "cartesian"
    head = read_sofa(tmp_path / "head.sofa")
    assert head.directions == pytest.approx(sphere_points(20))
    assert head.delays.tolist() == [[0, 0.0005]] * 20


@pytest.mark.parametrize("verb", ["extract", "render"])
def test_nothing_is_kept_of_audio_and_tracks_that_have_passed(verb):
    rig, held = rig_of([(0, 0, 0)]), []
    second = free_field(rig, TALKER)[0].samples

    def blocks():
        for t in range(14):
            held.append(tracemalloc.get_traced_memory()[0])
            yield AudioBlock("m0", t, RATE, second)

    sources = StoredSources(Cue(k / 20, k // 10, *TALKER) for k in range(280))
    inputs = rig, recording(rig, blocks()), sources
    tracemalloc.start()
    try:
        if verb == "extract":
            count = sum(1 for _ in offline_rendering.extract(*inputs, Extractor(RATE, "masked")))
        else:
            count = sum(1 for _ in offline_rendering.render(*inputs, Renderer(RATE, 1), lambda _: Pose()))
    finally:
        tracemalloc.stop()
        sources.close()
    assert count > 340
    assert held[13] - held[5] < second.nbytes / 2


@pytest.mark.parametrize("late_s", [0.0, 5.0])
def test_every_array_is_heard_however_long_the_blocks_of_its_file_are(tmp_path, caplog, late_s):
    sound = 0.1 * np.random.default_rng(0).standard_normal((12 * RATE, 4))
    soundfile.write(tmp_path / "long.wav", sound, RATE)
    soundfile.write(tmp_path / "late.wav", sound[round(late_s * RATE) :], RATE)
    (tmp_path / "rig.yaml").write_text(
        "arrays:\n- {name: a, preset: ambix, audio: long.wav}\n"
        f"- {{name: b, preset: ambix, audio: late.wav, position: [3, 0, 0], time_offset: {late_s}}}\n"
    )
    rig, renderer = load_rig(tmp_path / "rig.yaml"), Renderer(RATE, 1, "vbip", None)
    list(offline_rendering.render(rig, open_files(rig, 4.0), lambda _: [], renderer, lambda _: Pose()))
    assert caplog.messages == ["array 'b' is left out for 5.0 s, in which it has no audio."] * bool(late_s)
