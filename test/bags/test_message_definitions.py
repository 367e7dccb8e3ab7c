"""Stored bags must open in every later release, so a released message never changes.

Whoever needs another field adds a message of a new name. Never edit the values in this file.
"""

import struct
from pathlib import Path

import numpy as np
import pytest
from rosbags.typesys import get_types_from_msg

from doa_tracking.io.bags.definitions import OURS, typestore
from doa_tracking.io.messages import frame_from_message
from doa_tracking.types import Ambiguity, ChannelState

MSG = Path(__file__).parents[2] / "msg"
HASHES = {
    "Audio": "03d787983352e49d9c239d208f2678a61e54697a415659a60b04576cf40f099d",
    "DoaArray": "389d097303ae290e73dd5248c8cc08861a615f697c9d91e9b679cfd717d21bd5",
    "Sound": "b59d1f7a1b226724d7f4e3f7106204dfe2752e955390248d4e73b4ba49dc3021",
    "SoundArray": "d76bc4c0d0ae02db582692ff5580fa50a95aaaea0b94ab4a9e1fd16a62b5ef9f",
    "Track": "5846a453726d5d4b71d376407ee2eb450a74b0580a4bea899b0bbfc3bb1fb8f1",
    "TrackArray": "cdf9fea082cbb272b9662c30833aca2a3b9a143e74810d35c9a5346de9d0abfe",
}


@pytest.mark.parametrize("name", HASHES)
def test_the_type_hashes_are_those_released(name):
    assert typestore().hash_rihs01(f"doa_tracking/msg/{name}") == f"RIHS01_{HASHES[name]}"


def test_the_definitions_for_bags_are_those_in_msg():
    files = {f"doa_tracking/msg/{file.stem}": file.read_text() for file in MSG.glob("*.msg")}
    assert files.keys() == OURS.keys()
    for name, text in files.items():
        assert get_types_from_msg(text, name)[name] == typestore().fielddefs[name]


def test_stored_bytes_keep_their_meaning():
    def floats(*values):
        return struct.pack(f"<I{len(values)}f", len(values), *values)

    data = b"\x00\x01\x00\x00" + struct.pack("<iII4sfB3x3f", 12, 500_000_000, 3, b"m1", 0.05, 2, 1, 0, 0)
    data += floats(np.pi / 2) + floats(np.pi / 6) + floats(0.75) + floats(0.125) + floats(0.25)
    data += floats(1000) + floats(2) + floats(1, 2, 3, 4)
    data += struct.pack("<4fI5B", 0.5, 1, -30, -60, 5, 0, 1, 2, 3, 4)
    frame = frame_from_message(typestore().deserialize_cdr(data, "doa_tracking/msg/DoaArray"), "m1")
    assert (frame.t, frame.duration, frame.ambiguity) == (12.5, 0.05, Ambiguity.CONE)
    np.testing.assert_allclose(frame.directions, [[0, 0.75**0.5, 0.5]], atol=1e-6)
    assert (frame.axis.tolist(), frame.sigmas.tolist()) == ([1, 0, 0], [[0.125, 0.25]])
    assert (frame.strengths, frame.frequencies, frame.ranges) == (0.75, 1000, 2)
    assert (frame.diffuseness, frame.activity, frame.level_db, frame.noise_db) == (0.5, 1, -30, -60)
    assert frame.channels == tuple(
        ChannelState[name] for name in ("OK", "DEAD", "NOISE", "CLIPPED", "NOT_FINITE")
    )
