"""Audio files whose header is wrong or missing, and Ogg files."""

import struct

import numpy as np
import pytest
import soundfile
from hypothesis import given, settings
from hypothesis import strategies as st
from offline_support import make_rig

from doa_tracking.errors import UserError
from doa_tracking.io.audio_files import open_files

RATE = 16000
SAMPLES = np.random.default_rng(0).normal(0, 0.05, (24000, 4))
INTEGERS = np.round(SAMPLES * 2**15).astype("<i2")


def read(*paths, **keys):
    return np.vstack([block.samples for block in open_files(make_rig({"audio": list(paths), **keys}))])


def announce(path, size):
    data = bytearray(path.read_bytes())
    if data[:4] == b"RF64":
        struct.pack_into("<QQQ", data, data.index(b"ds64") + 8, size, size, 0)
    else:
        at = data.index(b"data") + 4
        struct.pack_into("<I", data, at, size)
        struct.pack_into("<I", data, 4, min(size + at - 4, 2**32 - 1))
    path.write_bytes(data)


@pytest.mark.parametrize("size", [0, 4096, 2**31, 2**32 - 1])
@pytest.mark.parametrize(
    ("container", "subtype"),
    [("WAV", "PCM_U8"), ("WAV", "PCM_16"), ("WAV", "FLOAT"), ("WAVEX", "PCM_24"), ("RF64", "PCM_32")],
)
def test_a_killed_recorders_file_is_read_to_its_end(tmp_path, caplog, container, subtype, size):
    path = tmp_path / "a.wav"
    soundfile.write(path, SAMPLES, RATE, subtype, format=container)
    whole = read(path)
    assert not caplog.text
    announce(path, size)
    path.write_bytes(path.read_bytes()[:-1])
    np.testing.assert_allclose(read(path), whole[:-1], atol=1e-7)
    assert caplog.text.count("but it holds 1.5 s") == 1


def test_a_file_that_outgrew_a_header_of_2_gib_is_read_to_its_end(tmp_path):
    path = tmp_path / "a.wav"
    soundfile.write(path, SAMPLES, RATE, "PCM_16")
    announce(path, 2**31)
    with path.open("r+b") as file:
        file.truncate(44 + 3 * 2**30)  # sparse
    assert open_files(make_rig({"audio": path})).duration == 3 * 2**30 / 8 / RATE


@pytest.mark.parametrize("tail", [b"LIST\x04\0\0\0INFO", b"id3 \x02\0\0\0ab", b"TAG" + bytes(125), b"\0\0"])
def test_metadata_after_the_samples_is_not_taken_for_sound(tmp_path, caplog, tail):
    path = tmp_path / "a.wav"
    soundfile.write(path, INTEGERS, RATE)
    path.write_bytes(path.read_bytes() + tail)
    np.testing.assert_array_equal(read(path), INTEGERS / 2**15)
    assert not caplog.text


def test_a_flac_file_that_was_never_finished_is_read(tmp_path, caplog):
    path = tmp_path / "a.flac"
    soundfile.write(path, INTEGERS, RATE)
    data = bytearray(path.read_bytes()[:-3000])
    data[22:42] = bytes(20)  # the count of samples and the checksum, which an encoder writes last
    path.write_bytes(data)
    samples = read(path)
    assert len(samples) >= len(INTEGERS) - 2 * 4096
    np.testing.assert_array_equal(samples, INTEGERS[: len(samples)] / 2**15)
    assert "gives no length" in caplog.text


@settings(max_examples=80, derandomize=True, deadline=None)
@given(st.dictionaries(st.integers(4, 43), st.integers(0, 255), max_size=4), st.integers(0, 900))
def test_any_damage_to_a_header_gives_samples_or_an_error(tmp_path_factory, changes, length):
    path = tmp_path_factory.getbasetemp() / "damaged.wav"
    soundfile.write(path, INTEGERS[:100], RATE)
    data = bytes(changes.get(at, byte) for at, byte in enumerate(path.read_bytes()))
    path.write_bytes(data[:length])
    try:
        assert read(path).shape[1] == 4
    except UserError as error:
        assert "damaged.wav" in str(error)


@pytest.mark.parametrize(
    ("name", "stated", "data"),
    [
        ("a.raw", {}, INTEGERS),
        ("a.PCM", {"sample_format": "S32_LE", "channel_count": 4}, INTEGERS.astype("<i4") << 16),
        ("a.pcm", {"sample_format": "S16BE"}, INTEGERS.astype(">i2")),
        ("a.raw", {"sample_format": "F32LE"}, (INTEGERS / 2**15).astype("<f4")),
    ],
)
def test_a_headerless_file_is_read_by_the_rigs_format(tmp_path, caplog, name, stated, data):
    data.tofile(tmp_path / name)
    samples = read(tmp_path / name, format={"sample_rate": RATE, **stated})
    np.testing.assert_array_equal(samples, INTEGERS / 2**15)
    assert not caplog.text


def test_headerless_mono_files_are_the_channels(tmp_path):
    paths = [tmp_path / f"{channel}.raw" for channel in range(4)]
    for path, samples in zip(paths, INTEGERS.T, strict=True):
        samples.tofile(path)
    np.testing.assert_array_equal(read(*paths, format={"sample_rate": RATE}), INTEGERS / 2**15)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({}, "has no header. State its format"),
        ({"sample_rate": RATE, "sample_format": "S16BE"}, "full-scale noise"),
        ({"sample_rate": RATE, "sample_format": "F32LE"}, "full-scale noise"),
        ({"sample_rate": RATE, "sample_format": "short"}, "unknown sample format"),
    ],
)
def test_a_wrong_format_is_named(tmp_path, stated, message):
    INTEGERS.tofile(tmp_path / "a.raw")
    with pytest.raises(UserError, match=message):
        read(tmp_path / "a.raw", format=stated)


@pytest.mark.parametrize(("count", "line"), [(4, ""), (6, "[2, 1, 5, 3]"), (8, "[2, 1, 7, 5]")])
def test_an_ogg_file_gets_the_line_for_the_order_of_its_encoders(tmp_path, caplog, count, line):
    soundfile.write(tmp_path / "a.ogg", np.tile(SAMPLES[:2000], 2)[:, :count], RATE)
    read(tmp_path / "a.ogg", channels=[1, 2, 3, 4] if line else [0, 1, 2, 3])
    assert f"`channels: {line}`" in caplog.text if line else not caplog.text
