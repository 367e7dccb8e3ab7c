"""A message is the same on the wire, whether rclpy or rosbags made it."""

import dataclasses

import numpy as np
import pytest
from rclpy.serialization import deserialize_message, serialize_message

from doa_tracking.geometry import Pose
from doa_tracking.io import messages
from doa_tracking.rig.model import ArrayConfig, Bounds, Rig
from doa_tracking.rig.presets import PRESETS
from doa_tracking.ros.topics.rclpy_factory import make
from doa_tracking.types import Ambiguity, AudioBlock, ChannelState, DoaFrame, Observation, Track, TrackSet

RIG = Rig(
    tuple(ArrayConfig(name, PRESETS["ps_eye"].microphones) for name in "ab"),
    bounds=Bounds(np.zeros(3), np.ones(3)),
)
FRAME = DoaFrame(2.0, 0.05, np.eye(3), np.ones(3), np.ones((3, 2)), array="a", channels=(ChannelState.DEAD,))
STEP = TrackSet(
    2.0,
    (Track(1, np.ones(3), covariance=np.eye(6)), Track(2, direction=np.eye(3)[1], direction_sigma=0.1)),
    tuple(
        Observation(f, Pose())
        for f in (FRAME, dataclasses.replace(FRAME, array="b", ambiguity=Ambiguity.CONE))
    ),
)


def markers(factory):
    drawing = messages.Markers(factory, RIG)
    drawing.update(TrackSet(1.0, (Track(1, np.zeros(3)), Track(3, np.zeros(3)))))
    drawing.message()
    drawing.update(STEP)
    return drawing.message()


@pytest.mark.parametrize(
    "build",
    [
        lambda factory: messages.doa_message(factory, FRAME, "a"),
        lambda factory: messages.audio_message(factory, AudioBlock("a", 1.5, 8000, np.eye(4)[:, :3]), "a"),
        lambda factory: messages.tracks_message(factory, STEP, "map"),
        lambda factory: messages.poses_message(factory, STEP, "map"),
        lambda factory: messages.activity_message(factory, 1.0, np.eye(4), "map"),
        lambda factory: messages.static_transforms(factory, RIG)[0],
        markers,
    ],
)
def test_rclpy_reads_a_bags_message_as_its_own(build):
    pytest.importorskip("rosbags")
    from doa_tracking.io.bags import definitions, rosbags_factory

    ours, stored = build(make), build(rosbags_factory.make)
    data = bytes(definitions.typestore().serialize_cdr(stored, stored.__msgtype__))
    # As text, in which NaN equals NaN.
    assert repr(deserialize_message(data, type(ours))) == repr(
        deserialize_message(serialize_message(ours), type(ours))
    )
