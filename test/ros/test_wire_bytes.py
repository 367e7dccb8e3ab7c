"""The bytes that the nodes write and read themselves, against rclpy's own."""

from dataclasses import replace

import numpy as np
import pytest
from doa_tracking.msg import Audio, DoaArray, TrackArray
from hypothesis import given, settings
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message

from doa_tracking.geometry import Pose, unit
from doa_tracking.io import messages
from doa_tracking.io.messages import cdr
from doa_tracking.io.messages.transforms import transform
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import Ambiguity, AudioBlock, ChannelState, DoaFrame, Track, TrackSet

SEEDS = range(24)


def name(rng):
    """Of every length, since that decides the padding."""
    return "micrö/array_1"[: rng.integers(13)]


def frame(rng):
    count = rng.choice([0, 1, 5, 16])
    return DoaFrame(
        rng.uniform(0, 2e9),
        0.05,
        unit(rng.normal(size=(count, 3))).astype("f"),
        rng.random(count, "f"),
        rng.random((count, 2), "f"),
        Ambiguity(rng.integers(3)),
        unit(rng.normal(size=3)),
        *rng.random(4).tolist(),
        channels=tuple(map(ChannelState, rng.integers(5, size=rng.integers(9)))),
    )


def same(data, message):
    """As text, in which NaN equals NaN."""
    return repr(deserialize_message(data, type(message))) == repr(
        deserialize_message(serialize_message(message), type(message))
    )


@pytest.mark.parametrize("seed", SEEDS)
def test_directions_are_written_as_rclpy_does(seed):
    rng = np.random.default_rng(seed)
    sent, frame_id = frame(rng), name(rng)
    if seed % 2:
        extra = rng.random(len(sent.strengths))
        sent = replace(sent, frequencies=extra, ranges=2 * extra, harmonics=rng.random(9))
    assert same(cdr.doa_bytes(sent, frame_id), messages.doa_message(make, sent, frame_id))


@pytest.mark.parametrize("seed", SEEDS)
def test_directions_are_read_as_rclpy_does(seed):
    rng = np.random.default_rng(seed)
    data = serialize_message(messages.doa_message(make, frame(rng), name(rng)))
    expected = messages.frame_from_message(deserialize_message(data, DoaArray), "a")
    np.testing.assert_equal(vars(cdr.read_doa(data, "a")), vars(expected))


@pytest.mark.parametrize("seed", SEEDS)
def test_audio_is_written_and_read_as_rclpy_does(seed):
    rng = np.random.default_rng(seed)
    samples = rng.random((rng.integers(1, 9), rng.integers(1, 9)), "f").T
    block, frame_id = AudioBlock("a", rng.uniform(0, 2e9), 48000, samples), name(rng)
    message = messages.audio_message(make, block, frame_id)
    assert isinstance(message, Audio) and same(cdr.audio_bytes(block, frame_id), message)
    t, rate, found = cdr.read_audio(serialize_message(message))
    assert (t, rate, found.tolist()) == (messages.seconds(message.header.stamp), 48000, samples.tolist())


@pytest.mark.parametrize("seed", SEEDS)
def test_tracks_are_written_as_rclpy_does(seed):
    rng = np.random.default_rng(seed)
    tracks = tuple(
        Track(
            number,
            rng.normal(size=3) if rng.random() < 0.7 else None,
            rng.normal(size=3),
            rng.normal(size=(6, 6)),
            bool(rng.integers(2)),
            rng.random(),
            name(rng),
            *rng.normal(size=(2, 3)),
            rng.random(),
        )
        for number in range(seed % 4)
    )
    step, world = TrackSet(rng.uniform(0, 2e9), tracks), name(rng)
    message = messages.tracks_message(make, step, world)
    assert isinstance(message, TrackArray) and same(cdr.tracks_bytes(step, world), message)


def test_what_is_unusual_is_left_to_rclpy():
    sent = replace(
        frame(np.random.default_rng(1)), directions=np.eye(3), strengths=np.ones(3), sigmas=np.ones((3, 2))
    )
    data = cdr.doa_bytes(sent, "a")
    uneven = messages.doa_message(make, sent, "a")
    uneven.strength.append(1.0)
    unusual = [
        b"\0\0" + data[2:],
        serialize_message(uneven),
        cdr.doa_bytes(replace(sent, ranges=np.ones(3)), "a"),
    ]
    assert cdr.read_doa(data, "a")
    assert not any(cdr.read_doa(each, "a") for each in [*unusual, *(data[:end] for end in range(len(data)))])
    for rate, channels, count in ((0, 2, 4), (8000, 0, 4), (8000, 3, 4), (8000, 2, 0)):
        message = Audio(sample_rate=rate, channel_count=channels, samples=[0.0] * count)
        assert cdr.read_audio(serialize_message(message)) is None


def test_no_damage_makes_a_reader_fail():
    rng = np.random.default_rng(0)
    audio = cdr.audio_bytes(AudioBlock("a", 1.0, 8000, np.zeros((4, 2))), "a")
    read = 0
    for _ in range(3000):
        data = np.frombuffer(cdr.doa_bytes(frame(rng), "a") if rng.integers(2) else audio, np.uint8).copy()
        data[rng.integers(len(data), size=2)] = rng.choice([0, 1, 127, 255], 2)
        read += bool(cdr.read_doa(data.tobytes(), "a")) + bool(cdr.read_audio(data.tobytes()))
    assert 500 < read < 2900


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.text("ab/", max_size=9), st.text("abc", max_size=9), st.booleans()), max_size=6))
def test_chosen_transforms_are_those_that_a_full_reader_would_pick(links):
    from doa_tracking.io.bags import rosbags_factory
    from doa_tracking.io.bags.definitions import typestore

    def wire(transforms):
        message = rosbags_factory.make("tf2_msgs/TFMessage", transforms=transforms)
        return bytes(typestore().serialize_cdr(message, message.__msgtype__))

    transforms = [
        transform(rosbags_factory.make, k, parent, child, Pose(np.full(3, k)))
        for k, (parent, child, _) in enumerate(links)
    ]
    wanted = {child.encode() for _, child, chosen in links if chosen}
    kept = [each for each in transforms if each.child_frame_id.encode() in wanted]
    assert cdr.chosen_transforms(wire(transforms), wanted) == (wire(kept) if kept else None)
    assert cdr.chosen_transforms(b"\0\1\0\0\xff\xff\xff\xff junk", wanted).endswith(b"junk")
