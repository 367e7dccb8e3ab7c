"""Audio files, tables and outputs."""

import numpy as np
import pytest
import soundfile
from offline_support import make_rig

from doa_tracking.errors import UserError
from doa_tracking.io.audio_files import open_files
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.tables import read_table, write_doa, write_tracks
from doa_tracking.types import DoaFrame, Track, TrackSet

SAMPLES = np.random.default_rng(0).uniform(-0.9, 0.9, (20000, 4))


def read_all(*paths):
    recording = open_files(make_rig({"audio": list(paths)}))
    return recording, list(recording)


@pytest.mark.parametrize(
    ("container", "subtype", "rate", "error"),
    [
        ("WAV", "PCM_U8", 8000, 2**-6),
        ("WAV", "PCM_16", 16000, 2**-14),
        ("WAV", "PCM_24", 44100, 2**-22),
        ("WAV", "PCM_32", 96000, 2**-22),
        ("WAV", "FLOAT", 48000, 2**-22),
        ("WAV", "DOUBLE", 22050, 2**-22),
        ("WAVEX", "PCM_24", 48000, 2**-22),
        ("RF64", "PCM_16", 16000, 2**-14),
        ("FLAC", "PCM_24", 8000, 2**-22),
    ],
)
def test_formats_are_streamed_at_full_scale(tmp_path, container, subtype, rate, error):
    soundfile.write(tmp_path / "my take.snd", SAMPLES, rate, subtype, format=container)
    recording, blocks = read_all(tmp_path / "my take.snd")
    assert [(block.t, block.sample_rate) for block in blocks] == [(t, rate) for t in range(len(blocks))]
    assert recording.duration == blocks[-1].end == pytest.approx(len(SAMPLES) / rate)
    np.testing.assert_allclose(np.vstack([block.samples for block in blocks]), SAMPLES, atol=error)


def mono_files(folder):
    paths = [folder / f"{channel}.wav" for channel in range(4)]
    for path, samples in zip(paths, SAMPLES.T, strict=True):
        soundfile.write(path, samples, 16000, "FLOAT")
    return paths


def test_mono_files_are_the_channels_and_the_shortest_counts(tmp_path, caplog):
    paths = mono_files(tmp_path)
    soundfile.write(paths[2], SAMPLES[:17000, 2], 16000, "FLOAT")
    _, blocks = read_all(*paths)
    np.testing.assert_allclose(np.vstack([block.samples for block in blocks]), SAMPLES[:17000], atol=1e-7)
    assert "differ in length" in caplog.text


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_text("no audio"), "cannot be read as audio"),
        (lambda path: soundfile.write(path, SAMPLES[:0, 0], 16000), "holds no samples"),
        (lambda path: soundfile.write(path, SAMPLES[:, :2], 16000), "expected 1 channel, found 2"),
        (lambda path: soundfile.write(path, SAMPLES[:, 0], 48000), "48000 Hz.*16000 Hz"),
    ],
)
def test_a_bad_audio_file_is_named(tmp_path, spoil, message):
    paths = mono_files(tmp_path)
    spoil(paths[1])
    with pytest.raises(UserError, match=f"rig.yaml.*1.wav.*{message}"):
        read_all(*paths)


def test_a_flac_file_that_was_cut_short_is_named(tmp_path, caplog):
    path = tmp_path / "a.flac"
    soundfile.write(path, SAMPLES, 8000)
    path.write_bytes(path.read_bytes()[:100_000])
    try:
        read_all(path)
    except UserError as error:  # whether this is an error depends on libsndfile's version
        assert "cut short" in str(error)
    else:
        assert "breaks off" in caplog.text


def test_tracks_csv(tmp_path):
    placed = Track(3, np.array([1, 2, 3.0]), np.array([0.5, 0, 0]), np.eye(6) * 0.03, direction=np.eye(3)[1])
    heard = Track(4, direction=np.array([-0.5, -0.5, 0.5**0.5]), active=False)
    write_tracks(tmp_path / "t.csv", [TrackSet(0.05, (placed, heard)), TrackSet(0.1)])
    assert (tmp_path / "t.csv").read_text().splitlines() == [
        "t,id,x,y,z,vx,vy,vz,sigma_m,azimuth_deg,elevation_deg,active",
        "0.050,3,1.0000,2.0000,3.0000,0.5000,0.0000,0.0000,0.3000,90.00,0.00,1",
        "0.050,4,,,,,,,,-135.00,45.00,0",
    ]
    table = read_table(tmp_path / "t.csv")
    assert (table["active"].tolist(), np.isnan(table["x"]).tolist()) == ([True, False], [False, True])


def test_columns_may_be_named_in_words(tmp_path):
    (tmp_path / "t.csv").write_text("t,id,x,y,z,Sigma M,Azimuth Deg\n0.5,7,1,2,3,0.25,90\n")
    assert read_table(tmp_path / "t.csv")[["sigma_m", "azimuth_deg"]].tolist() == [(0.25, 90)]


def test_doa_csv(tmp_path):
    frame = DoaFrame(0.05, 0.05, np.eye(3)[1:], np.array([0.9, 0.25]), diffuseness=0.5, array="m1")
    write_doa(tmp_path / "d.csv", [frame, DoaFrame(0.1, 0.05)])
    assert (tmp_path / "d.csv").read_text().splitlines() == [
        "t,array,azimuth_deg,elevation_deg,strength,diffuseness",
        "0.050,m1,90.00,0.00,0.900,0.500",
        "0.050,m1,0.00,90.00,0.250,0.500",
    ]


@pytest.mark.parametrize(
    "content",
    [
        b"t,id,x,y,z\n0.5,7,1.25,2,-3\n",
        b"```csv\nt,id,x,y,z\n0.5,7,1.25,2,-3\n```\n",
        b"My room\r\n\r\nT; ID; X; Y; Z; Active;\r\n0,5; 7; 1,25; 2; -3; TRUE;\r\n;;;;;;\r\n",
        b'z,y,x,note,id,t\n"-3",2,125e-2,"a, b",7.0,.5',
        "t\tid\tx\ty\tz\n0.5\t7\t1.25\t2\t\u22123\n".encode("utf-16"),
        b"# t id x y z\n0.5  7  1.25  2  -3\n",
    ],
)
def test_how_a_table_was_saved_changes_nothing(tmp_path, content):
    (tmp_path / "t.csv").write_bytes(content)
    assert read_table(tmp_path / "t.csv")[["t", "id", "x", "y", "z", "active"]].tolist() == [
        (0.5, 7, 1.25, 2, -3, True)
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,id,x,y\n", "no column named z"),
        ("t,id,x,y,z,x\n", "duplicate column 'x'"),
        ("t,id,x,y,z\n0,5,1,1,2,3\n", "line 2: expected 5 values, found 6"),
        ("t,id,x,y,z\n0,ann,1,2,3\n", "line 2: id is 'ann'"),
        ("t,id,x,y,z\n#N/A,1,1,2,3\n", "line 2: t is '#N/A'"),
        ("t,id,x,y,z\n0,1,1,,3\n", "line 2: a part of the position"),
    ],
)
def test_a_mistake_in_a_table_is_named(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(UserError, match=f"t.csv.*{message}"):
        read_table(tmp_path / "t.csv")


@pytest.mark.parametrize("failure", [UserError, KeyboardInterrupt])
def test_a_good_output_survives_a_failed_run(tmp_path, failure):
    path = tmp_path / "out.csv"
    path.write_text("good")
    with pytest.raises(failure), replace_when_done(path) as draft:
        draft.write_text("half")
        raise failure
    assert (path.read_text(), list(tmp_path.iterdir())) == ("good", [path])
    with replace_when_done(path) as draft:
        draft.write_text("better")
    assert (path.read_text(), list(tmp_path.iterdir())) == ("better", [path])


@pytest.mark.parametrize(
    ("output", "folder", "message"),
    [
        ("bag/../in.wav", False, "would change the input"),
        ("soft", False, "would change the input"),
        ("hard", False, "would change the input"),
        ("bag/data.mcap", False, "would change the input"),
        (".", True, "would change the input"),
        ("full", True, "exists already"),
        ("full", False, "is a folder"),
        ("nowhere/out.csv", False, "there is no folder"),
    ],
)
def test_no_input_and_no_folder_is_replaced(tmp_path, output, folder, message):
    (tmp_path / "in.wav").write_text("input")
    (tmp_path / "soft").symlink_to("in.wav")
    (tmp_path / "hard").hardlink_to(tmp_path / "in.wav")
    (tmp_path / "bag").mkdir()
    (tmp_path / "full/content").mkdir(parents=True)
    inputs = [tmp_path / "in.wav", tmp_path / "bag"]
    with pytest.raises(UserError, match=message), replace_when_done(tmp_path / output, inputs, folder=folder):
        pass
