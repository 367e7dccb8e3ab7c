"""Bags whose recorder was killed, and bags with topics that the library does not understand."""

import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from driver_support import messages, noise, rig_of, samples_of
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags import rosbag2

from doa_tracking.errors import UserError
from doa_tracking.io.bags import open_bag
from doa_tracking.io.bags.salvage import zstd
from doa_tracking.rig.load import load_rig

SOUND = noise(3.2)
BLOCK = 512


def write(folder, storage="mcap", mode=None):
    """A bag of `SOUND`. Returns its one file."""
    made = messages()
    plugin = rosbag2.StoragePlugin.MCAP if storage == "mcap" else rosbag2.StoragePlugin.SQLITE3
    writer = rosbag2.Writer(folder, version=8, storage_plugin=plugin)
    if mode:
        writer.set_compression(rosbag2.CompressionMode[mode], rosbag2.CompressionFormat.ZSTD)
    with writer:
        topic = writer.add_connection("/a/audio", "doa_tracking/msg/Audio", typestore=made.store)
        for _, arrival, message in made.blocks("ours", SOUND):
            writer.write(topic, round(arrival * 1e9), made.store.serialize_cdr(message, message.__msgtype__))
    return next(folder.glob(f"{folder.name}.*"))


def heard(path):
    return samples_of(open_bag(path, rig_of({})))


@pytest.mark.parametrize("finished", [True, False])
@pytest.mark.parametrize("mode", [None, "FILE", "MESSAGE"])
@pytest.mark.parametrize("storage", ["mcap", "db3"])
def test_every_compression_is_read_with_or_without_metadata(tmp_path, caplog, storage, mode, finished):
    write(tmp_path / "b", storage, mode)
    if not finished:
        (tmp_path / "b/metadata.yaml").unlink()
    np.testing.assert_array_equal(heard(tmp_path / "b"), SOUND)
    assert ("no usable metadata.yaml" in caplog.text) != finished


@pytest.mark.parametrize(
    ("storage", "mode"),
    [("mcap", None), ("mcap", "STORAGE"), ("mcap", "FILE"), ("db3", None), ("db3", "FILE")],
)
def test_a_file_that_was_cut_is_read_up_to_there(tmp_path, caplog, storage, mode):
    file = write(tmp_path / "b", storage, mode)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 3 // 4])
    samples = heard(tmp_path / "b")
    assert len(samples) > 0.55 * len(SOUND)
    np.testing.assert_array_equal(samples[:-BLOCK], SOUND[: len(samples) - BLOCK])
    assert caplog.text.count("breaks off") == 1


def test_a_file_outranks_its_unfinished_compressed_copy(tmp_path):
    file = write(tmp_path / "b", "db3")
    file.with_suffix(".db3.zstd").write_bytes(zstd.compress(file.read_bytes())[:5000])
    (tmp_path / "b/metadata.yaml").write_text("")
    np.testing.assert_array_equal(heard(tmp_path / "b"), SOUND)


def test_messages_that_are_only_in_the_write_ahead_log_are_read(tmp_path):
    file = write(tmp_path / "b", "db3")
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 10").fetchall()
        database.executescript(
            "DELETE FROM messages WHERE id > 10; PRAGMA journal_mode = WAL; PRAGMA wal_autocheckpoint = 0;"
        )
        database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
        killed = shutil.copytree(tmp_path / "b", tmp_path / "killed")
    before = {path: path.read_bytes() for path in killed.iterdir()}
    np.testing.assert_array_equal(heard(killed), SOUND)
    assert {path: path.read_bytes() for path in killed.iterdir()} == before


def test_an_empty_and_a_missing_part_are_named_and_the_rest_is_read(tmp_path, caplog):
    write(tmp_path / "b")
    (tmp_path / "b/empty.mcap").touch()
    listed = "rosbag2_bagfile_information: {relative_file_paths: [b.mcap, gone.mcap, empty.mcap]}"
    (tmp_path / "b/metadata.yaml").write_text(listed)
    np.testing.assert_array_equal(heard(tmp_path / "b"), SOUND)
    assert "lacks gone.mcap" in caplog.text
    assert "empty.mcap breaks off (it is no MCAP file). None of it" in caplog.text


@pytest.mark.parametrize("storage", ["mcap", "db3"])
def test_a_definition_of_unknown_encoding_is_done_without(tmp_path, caplog, storage):
    file = write(tmp_path / "b", storage)
    file.write_bytes(file.read_bytes().replace(b"ros2msg", b"unknown"))
    np.testing.assert_array_equal(heard(tmp_path / "b"), SOUND)
    assert not caplog.text


@pytest.fixture(scope="module", params=["mcap", "db3"])
def small(request, tmp_path_factory):
    made = messages()
    folder = made.write(
        tmp_path_factory.mktemp("small") / "b", made.blocks("ours", SOUND[:2048]), request.param
    )
    return next(folder.glob("b.*"))


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.floats(0, 1), st.dictionaries(st.integers(0, 2500), st.integers(0, 255), max_size=5))
def test_any_damage_gives_audio_or_an_error(small, share, changes):
    data = bytearray(small.read_bytes())
    for at, byte in changes.items():
        data[at] = byte
    damaged = small.with_stem("damaged")
    damaged.write_bytes(data[: round(share * len(data))])
    try:
        assert len(heard(damaged)) <= 2048
    except UserError as error:
        assert str(damaged) in str(error)


@pytest.mark.parametrize(
    ("name", "seconds", "warning"),
    [
        ("killed_zstd", 3.0, "no usable metadata.yaml"),
        ("killed_mcap", 2.7, "run_2.mcap breaks off"),
        ("action_feedback", 3.0, ""),
    ],
)
def test_the_reference_bags(data, caplog, name, seconds, warning):
    blocks = list(open_bag(data / "bags" / name, load_rig(data / "bags/rig.yaml")))
    assert sum(block.end - block.t for block in blocks) == pytest.approx(seconds)
    assert warning in caplog.text if warning else not caplog.text
