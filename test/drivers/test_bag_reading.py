import csv
import tracemalloc

import numpy as np
import pytest
import soundfile
import yaml
from driver_support import EPOCH, RATE, messages, messages_for, noise, rig_of, samples_of

from doa_tracking.cli import main
from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.bags import open_bag

STORAGES = ["mcap", "sqlite", "humble", "ros1"]


def write(folder, storage, build, layout="stamped"):
    made = messages_for(layout, storage == "ros1")
    return made.write(folder / ("a bag.bag" if made.ros1 else "a bag"), build(made), storage)


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("layout", ["ours", "bare", "stamped", "typed", "frame"])
def test_every_layout_is_read_from_every_storage(tmp_path, storage, layout):
    def build(made):
        late_info = [("/a/audio_info", EPOCH + 5, made.info())] if layout in ("bare", "stamped") else []
        return made.blocks(layout, noise(0.32)) + late_info

    recording = open_bag(write(tmp_path, storage, build, layout), rig_of({}))
    np.testing.assert_array_equal(samples_of(recording), noise(0.32))
    np.testing.assert_allclose([block.t for block in recording], np.arange(10) * 0.032, atol=1e-5)
    assert recording.start == pytest.approx(EPOCH, abs=1e-5)


@pytest.mark.parametrize("storage", STORAGES)
def test_odas_is_read_with_its_offset_applied_once(tmp_path, storage):
    def build(made):
        return [("/ssl", t, made.odas(t, [(0, 1, 0, 0.6)])) for t in EPOCH + np.arange(60) * 0.008]

    frames = list(
        open_bag(write(tmp_path, storage, build), rig_of({"odas_topic": "/ssl", "time_offset": 0.2}))
    )
    np.testing.assert_allclose([frame.t for frame in frames], 0.25 + 0.05 * np.arange(len(frames)), atol=1e-5)
    assert frames[3].directions[0].tolist() == [0, 1, 0]


def test_mono_topics_are_joined_in_any_namespace(tmp_path):
    samples, topics = noise(0.64), [f"audio/channel{n}" for n in range(4)]
    entries = [
        each for n in range(4) for each in messages().blocks("bare", samples[:, n], f"/robot/{topics[n]}")
    ]
    rig = rig_of({"topic": topics, "format": {"sample_rate": RATE}})
    np.testing.assert_array_equal(
        samples_of(open_bag(messages().write(tmp_path / "b", entries), rig)), samples
    )
    with pytest.raises(UserError, match="lacks audio/channel3"):
        open_bag(messages().write(tmp_path / "c", entries[:60]), rig)


@pytest.mark.parametrize("storage", ["mcap", "humble"])
def test_single_files_and_a_folder_of_them_without_metadata_are_read(tmp_path, storage):
    entries = messages().blocks("frame", noise(0.64))
    (tmp_path / "split").mkdir()
    for number, part in ((2, entries[:10]), (10, entries[10:])):
        (file,) = messages().write(tmp_path / str(number), part, storage).glob(f"{number}.*")
        assert len(list(open_bag(file, rig_of({})))) == 10
        file.rename(tmp_path / "split" / f"part_{file.name}")
    np.testing.assert_array_equal(samples_of(open_bag(tmp_path / "split", rig_of({}))), noise(0.64))


def test_t_starts_at_the_first_sample_whatever_one_wrong_clock_says(tmp_path):
    made = messages()
    wrong = [
        (topic, t + 1000, each)
        for topic, t, each in made.blocks("ours", noise(0.1), "/c/audio", EPOCH - 1000)
    ]
    entries = (
        made.blocks("ours", noise(0.1), start=EPOCH + 0.3)
        + made.blocks("ours", noise(0.1), "/b/audio")
        + wrong
    )
    recording = open_bag(made.write(tmp_path / "b", entries), rig_of({}, {"name": "b"}, {"name": "c"}))
    firsts = {block.array: block.t for block in reversed(list(recording))}
    assert firsts == pytest.approx({"a": 0.3, "b": 0.0, "c": -1000.0}, abs=1e-5)


def test_damaged_messages_and_absent_arrays_are_reported(tmp_path, caplog):
    entries = messages().blocks("frame", noise(0.32))
    entries[4] = (*entries[4][:2], b"\x00\x01\x00\x00damaged")
    assert len(list(open_bag(messages().write(tmp_path / "b", entries), rig_of({}, {"name": "b"})))) == 9
    assert "dropped 1 malformed" in caplog.text
    assert "no topic for the array 'b'" in caplog.text


def test_unusable_bags_are_refused_with_the_mend(tmp_path):
    made = messages()
    good = made.write(tmp_path / "good", made.blocks("frame", noise(0.1), "/mic/audio_out"))
    (tmp_path / "cut.mcap").write_bytes((good / "good.mcap").read_bytes()[:100])
    (tmp_path / "text.db3").write_text("no database")
    mp3 = [*made.blocks("bare", noise(0.1)), ("/a/audio_info", EPOCH, made.info(coding="mp3"))]
    ragged = [("/a/audio", EPOCH, made.frame(EPOCH, noise(0.1), "signed_32"))]
    for path, text in [
        (tmp_path / "nowhere", "no bag at"),
        (good / "good.mcap", "/mic/audio_out. Give each array its `topic`"),
        (tmp_path / "cut.mcap", "mcap recover"),
        (tmp_path / "text.db3", "cannot read the bag"),
        (made.write(tmp_path / "empty", []), "topics: none"),
        (made.write(tmp_path / "mp3", mp3), "format:=wave"),
        (made.write(tmp_path / "bare", mp3[:-1]), "State it in the rig"),
        (made.write(tmp_path / "ragged", ragged), "expected 25600 bytes"),
    ]:
        with pytest.raises(UserError, match=text):
            open_bag(path, rig_of({}))


def driving(made):
    """A robot that drives along x at 1 m/s and turns at 0.5 rad/s, in an odom frame that is turned by 90°."""
    entries = made.blocks("ours", noise(2))
    entries += [
        ("/tf", EPOCH + t + 0.2, made.tf(EPOCH + t, "odom", "/base", (t, 0, 0), t / 2))
        for t in np.arange(21) / 10
    ]
    entries += [
        ("/tf", EPOCH + t, made.tf(EPOCH + t, "map", "odom", (5, 0, 0), np.pi / 2)) for t in (0, 1, 2)
    ]
    entries += [("/tf", EPOCH + 1, made.tf(EPOCH + 0.75, "odom", "base", (np.nan, 0, 0)))]
    entries += [("/tf_static", EPOCH + 1.5, made.tf(0, "base", "mic", (0.2, 0, 1)))]
    return [*entries, ("/tf_static", EPOCH, made.tf(0, "map", "room", (1, 1, 0)))]


@pytest.mark.parametrize("storage", STORAGES)
def test_poses_follow_the_chain_at_the_measurements_time(tmp_path, storage):
    rig = rig_of({"frame": "mic", "position": [0, 0, 0.1], "rpy_deg": [0, 0, 10]}, world_frame="room")
    poses = open_bag(write(tmp_path, storage, driving), rig).poses
    for t in (1.93, 0.02, 0.77):
        heading = np.pi / 2 + t / 2
        expected = Pose.from_rpy_deg(
            [4 + 0.2 * np.cos(heading), t - 1 + 0.2 * np.sin(heading), 1.1], [0, 0, np.degrees(heading) + 10]
        )
        np.testing.assert_allclose(poses(rig.arrays[0], t).position, expected.position, atol=1e-5)
        np.testing.assert_allclose(poses(rig.arrays[0], t).rotation, expected.rotation, atol=1e-5)
    assert poses(rig.arrays[0], 3.0) is None


def test_a_missing_transform_is_named(tmp_path):
    path = write(tmp_path, "mcap", driving)
    with pytest.raises(UserError, match=r"no frame 'mick'\. Did you mean 'mic'"):
        open_bag(path, rig_of({"frame": "mick"}))
    with pytest.raises(UserError, match="world_frame: map"):
        open_bag(path, rig_of({"frame": "mic"}, world_frame="earth"))
    with pytest.raises(UserError, match="no /tf"):
        open_bag(
            messages().write(tmp_path / "b", messages().blocks("ours", noise(0.1))), rig_of({"frame": "mic"})
        )


@pytest.mark.parametrize("first", [0.0, EPOCH])
def test_a_pose_file_may_count_from_the_start_or_carry_stamps(tmp_path, first):
    (tmp_path / "a.tum").write_text(f"{first} 0 0 0 0 0 0 1\n{first + 2} 2 0 0 0 0 0 1\n")
    rig = rig_of({"poses": str(tmp_path / "a.tum")})
    pose = open_bag(write(tmp_path, "mcap", driving), rig).poses(rig.arrays[0], 0.5)
    assert pose.position[0] == pytest.approx(0.5, abs=1e-5)


def test_a_long_bag_is_streamed(tmp_path):
    path = messages().write(tmp_path / "b", messages().blocks("ours", noise(120), size=4000))  # 31 MB
    recording = open_bag(path, rig_of({}))
    tracemalloc.start()
    count = sum(len(block.samples) for block in recording)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert count == 120 * RATE
    assert peak < 10e6


def test_a_bag_of_audio_gives_the_tracks_of_the_files(tmp_path, data):
    scene = data / "scenes" / "measured_room"
    rig, entries = yaml.safe_load((scene / "rig.yaml").read_text()), []
    for array in rig["arrays"]:
        samples, rate = soundfile.read(scene / array["audio"], 4 * RATE, dtype="int16")
        assert rate == RATE
        array["audio"] = f"{array['name']}.wav"
        soundfile.write(tmp_path / array["audio"], samples, rate)
        entries += messages().blocks("frame", samples, f"/{array['name']}/audio")
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    tables = []
    for source in ([], ["--bag", str(messages().write(tmp_path / "bag", entries))]):
        assert main(["track", str(tmp_path / "rig.yaml"), "--out", str(tmp_path / "out.csv"), *source]) == 0
        rows = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
        tables.append([[float(row[key]) for key in ("t", "id", "x", "y")] for row in rows])
    assert len(tables[0]) > 20
    np.testing.assert_allclose(*tables, atol=2e-3)
