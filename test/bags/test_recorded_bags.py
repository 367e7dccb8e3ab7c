import csv
import sqlite3

import numpy as np
import pytest
import soundfile
import yaml
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability

from doa_tracking.cli import main
from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose
from doa_tracking.io.bags import Recorder, open_bag
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.types import DoaFrame, Observation, Track, TrackSet

MOUNT = Pose.from_rpy_deg([0.2, 0, 1], [0, 0, 30])
RIG = Rig((ArrayConfig("wall", None, time_offset=0.1), ArrayConfig("robot", None, pose=MOUNT, frame="base")))
EPOCH = 1_700_000_000.123


def driving(t):
    return Pose.from_rpy_deg([t, 0, 0], [0, 0, 20 * t]) @ MOUNT


def steps(count=20):
    for t in np.arange(1, count + 1) / 20:
        seen = [Observation(DoaFrame(t, 0.05, array="robot"), driving(t - 0.025))]
        seen += [Observation(DoaFrame(t, 0.05, array="wall"), Pose())] if t > 0.12 else []
        yield TrackSet(t, (Track(5, np.array([t, 1.0, 1.0])),), tuple(seen))


def record(path, start=0.0, laps=1):
    with Recorder(path, RIG, start) as bag:
        for step in [*steps()] * laps:
            bag.write(step, activity_map=np.ones((3, 4)))
    return path


@pytest.mark.parametrize("name", ["bag", "one file.mcap", "one.db3"])
def test_a_bag_defines_its_own_messages_and_holds_every_topic(tmp_path, name):
    with AnyReader([record(tmp_path / name)]) as reader:
        counts = {topic: info.msgcount for topic, info in reader.topics.items()}
        for connection, _, data in reader.messages():
            reader.deserialize(data, connection.msgtype)
        (static,) = reader.topics["/tf_static"].connections[0].ext.offered_qos_profiles
    assert static.durability == QosDurability.TRANSIENT_LOCAL
    assert counts == {
        **dict.fromkeys(["/tracks", "/tracks/poses", "/robot/doa", "/robot/diffuseness"], 20),
        "/wall/doa": 18,
        "/wall/diffuseness": 18,
        "/tracks/markers": 10,
        "/tracks/bearings": 20,
        "/activity_map": 10,
        "/tf": 40,
        "/tf_static": 1,
    }
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_the_metadata_is_in_the_form_that_humble_parses(tmp_path):
    metadata = yaml.safe_load((record(tmp_path / "bag") / "metadata.yaml").read_text())
    topics = [
        each["topic_metadata"]
        for each in metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    ]
    profiles = [topic["offered_qos_profiles"] for topic in topics]
    assert all(isinstance(text, str) for text in profiles)
    assert [yaml.safe_load(text)[0]["durability"] for text in profiles if text] == [1]


@pytest.mark.parametrize("start", [0.0, EPOCH])
@pytest.mark.parametrize("definitions", [True, False])
def test_frames_and_poses_come_back_at_their_times(tmp_path, start, definitions):
    path = record(tmp_path / "bag.db3", start)
    if not definitions:
        database = sqlite3.connect(path)
        database.executescript("DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;")
        database.close()
    recording = open_bag(path, RIG)
    assert recording.start == pytest.approx(start, rel=0, abs=1e-6)
    times = [frame.t for frame in recording if frame.array == "wall"]
    np.testing.assert_allclose(times, np.arange(3, 21) / 20, atol=2e-6)  # no second time_offset
    for t in (0.025, 0.5, 0.975):
        np.testing.assert_allclose(recording.poses(RIG.arrays[1], t).position, driving(t).position, atol=1e-5)


def test_laps_of_a_loop_follow_each_other(tmp_path):
    times = [frame.t for frame in open_bag(record(tmp_path / "bag", laps=2), RIG) if frame.array == "robot"]
    np.testing.assert_allclose(times, np.tile(np.arange(1, 21) / 20, 2))


def test_nothing_is_overwritten_and_nothing_half_written_is_left(tmp_path):
    good = record(tmp_path / "good.mcap").read_bytes()
    with pytest.raises(KeyboardInterrupt), Recorder(tmp_path / "good.mcap", RIG) as bag:
        bag.write(next(steps()))
        raise KeyboardInterrupt
    with (
        pytest.raises(UserError, match="input"),
        Recorder(tmp_path / "good.mcap", RIG, 0, [tmp_path / "good.mcap"]),
    ):
        pass
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [good]
    with pytest.raises(UserError, match="exists already"):
        record(record(tmp_path / "folder"))
    with pytest.raises(UserError, match="ROS 1"):
        record(tmp_path / "old.bag")


def excerpt(data, scene, folder, seconds, **first_array):
    source = data / "scenes" / scene
    rig = yaml.safe_load((source / "rig.yaml").read_text())
    rig["arrays"][0].update(first_array)
    for array in rig["arrays"]:
        rate = soundfile.info(source / array["audio"]).samplerate
        soundfile.write(folder / array["audio"], *soundfile.read(source / array["audio"], seconds * rate))
        array.update({"poses": str(source / array["poses"])} if "poses" in array else {})
    (folder / "rig.yaml").write_text(yaml.safe_dump(rig))
    return folder / "rig.yaml"


def track(rig, *flags):
    out = rig.with_name("tracks.csv")
    assert main(["track", str(rig), "--out", str(out), *map(str, flags)]) == 0
    rows = list(csv.DictReader(out.read_text().splitlines()))
    assert len(rows) > 20
    return [[float(row[key] or "nan") for key in ("t", "id", "x", "y", "z", "azimuth_deg")] for row in rows]


@pytest.mark.parametrize(
    ("scene", "offset"), [("respeaker_room", 0.07), ("respeaker_room", -0.13), ("robot", 0)]
)
def test_recorded_directions_give_the_same_tracks(tmp_path, data, scene, offset):
    rig = excerpt(data, scene, tmp_path, 5, time_offset=offset)
    first = track(rig, "--record", tmp_path / "bag")
    np.testing.assert_allclose(track(rig, "--bag", tmp_path / "bag"), first, atol=0.011)


def test_recorded_directions_serve_another_tracker(tmp_path, data):
    rig = excerpt(data, "foa_triangle", tmp_path, 4)
    track(rig, "--record", tmp_path / "bag")
    from_audio = track(rig, "--tracker", "ekf_sph")
    np.testing.assert_allclose(
        track(rig, "--bag", tmp_path / "bag", "--tracker", "ekf_sph"), from_audio, atol=0.011
    )
