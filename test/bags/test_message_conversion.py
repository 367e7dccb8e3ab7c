import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.fusion.validation import frame_fault
from doa_tracking.geometry import Pose, sphere_points
from doa_tracking.io import messages
from doa_tracking.io.bags.definitions import typestore
from doa_tracking.io.bags.rosbags_factory import make
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.types import Ambiguity, ChannelState, DoaFrame, Observation, Track, TrackSet

FRAME = DoaFrame(
    t=1_700_000_000.05,
    duration=0.05,
    directions=np.vstack([sphere_points(6), [[0, 0, 1], [-1, 0, 0]]]),
    strengths=np.linspace(1, 0, 8),
    sigmas=np.linspace(0.01, 1, 16).reshape(8, 2),
    ambiguity=Ambiguity.MIRROR,
    axis=np.array([0.0, 1.0, 0.0]),
    diffuseness=0.25,
    activity=0.5,
    level_db=-30.0,
    noise_db=-60.0,
    frequencies=np.arange(8) * 100.0,
    ranges=np.arange(8) / 2,
    harmonics=np.arange(9.0),
    array="m1",
    channels=(ChannelState.OK, ChannelState.DEAD),
)
LOCATED = Track(
    3, np.array([1.0, 2, 3]), np.array([0.1, 0.2, 0.3]), np.diag(np.arange(1.0, 7)), False, 0.5, "m1"
)
BEARING = Track(
    4, array="m1", origin=np.array([0.0, 1, 0]), direction=np.array([0.0, 0, 1]), direction_sigma=0.25
)
STEP = TrackSet(2.5, (LOCATED, BEARING))


def over_the_wire(message):
    return typestore().deserialize_cdr(
        typestore().serialize_cdr(message, message.__msgtype__), message.__msgtype__
    )


def assert_same(found, expected):
    for name, value in vars(expected).items():
        if value is None or isinstance(value, str):
            assert getattr(found, name) == value
        else:
            np.testing.assert_allclose(getattr(found, name), value, rtol=0, atol=1e-6, err_msg=name)


@pytest.mark.parametrize("frame", [FRAME, DoaFrame(0.05, 0.05, array="m1")])
def test_a_frame_comes_back_whole(frame):
    assert_same(
        messages.frame_from_message(over_the_wire(messages.doa_message(make, frame, "m1")), "m1"), frame
    )


def fault_of(**fields):
    """What the conversion, or else the fusion, says of a message."""
    message = dataclasses.replace(messages.doa_message(make, FRAME, "m1"), **fields)
    try:
        return frame_fault(messages.frame_from_message(message, "m1"))
    except messages.MalformedMessage as error:
        return str(error)


@pytest.mark.parametrize(
    ("field", "value", "said"),
    [
        ("elevation", np.zeros(7), "`elevation`"),
        ("strength", np.zeros(0), "`strength`"),
        ("range", np.ones(3), "`range`"),
        ("harmonics", np.ones(5), "`harmonics`"),
        ("azimuth", np.full(8, np.inf), "`directions`"),
        ("level_db", np.inf, "`level_db`"),
        ("duration", -1.0, "`duration`"),
        ("strength", np.full(8, 7.0), "`strengths`"),
        ("axis", np.zeros(3), "`axis`"),
        ("sigma_around", np.zeros(8), "`sigmas`"),
        ("ambiguity", 9, "Ambiguity"),
        ("channel_state", [9], "ChannelState"),
    ],
)
def test_a_malformed_message_names_its_field(field, value, said):
    assert said in fault_of(**{field: value})


@settings(derandomize=True, max_examples=150, deadline=None)
@given(
    st.sampled_from(["duration", "activity", "level_db", "strengths", "sigmas", "ranges", "harmonics"]),
    st.sampled_from([0.0, 1e-50, 0.5, 1.0, 7.0, 30.0, -1.0, 1e39, np.nan, -np.inf]),
)
def test_a_frame_that_the_fusion_takes_from_a_plugin_it_also_takes_from_a_bag(field, value):
    own = getattr(FRAME, field)
    frame = dataclasses.replace(FRAME, **{field: np.full(own.shape, value) if np.ndim(own) else value})
    if not frame_fault(frame):
        again = messages.frame_from_message(over_the_wire(messages.doa_message(make, frame, "m1")), "m1")
        assert frame_fault(again) == ""


@settings(derandomize=True, max_examples=100, deadline=None)
@given(st.floats(-10, 2e9))
def test_a_stamp_is_well_formed_and_exact(t):
    stamp = messages.header(make, t, "").stamp
    assert 0 <= stamp.nanosec < 10**9
    assert messages.seconds(stamp) == pytest.approx(t, rel=0, abs=1e-9)


def test_tracks_come_back_whole_and_no_distance_is_invented():
    message = over_the_wire(messages.tracks_message(make, STEP, "map"))
    assert [track.range_known for track in message.tracks] == [True, False]
    assert np.isnan(message.tracks[1].pose.pose.position.x)
    assert message.tracks[0].pose.covariance[[0, 7, 14, 21]].tolist() == [1, 2, 3, 0]
    for found, expected in zip(messages.tracks_from_message(message).tracks, STEP.tracks, strict=True):
        assert_same(found, expected)
    (pose,) = over_the_wire(messages.poses_message(make, STEP, "map")).poses
    assert (pose.position.y, pose.orientation.w) == (2, 1)
    (frame,) = messages.source_transforms(make, STEP, "map")
    assert (frame.header.frame_id, frame.child_frame_id, frame.transform.translation.z) == (
        "map",
        "source_3",
        3,
    )


def test_each_array_hangs_on_the_frame_that_carries_it():
    turned = Pose.from_rpy_deg([1, 0, 0], [0, 0, 180])
    rig = Rig(
        (
            ArrayConfig("fixed", None, pose=turned),
            ArrayConfig("rider", None, frame="base"),
            ArrayConfig("mic", None, frame="mic"),
            ArrayConfig("m1", None, poses="m1.tum"),
        )
    )
    static = messages.static_transforms(make, rig)
    pairs = [(each.header.frame_id, each.child_frame_id) for each in static]
    assert pairs == [("map", "fixed"), ("base", "rider"), ("mic", "mic_array")]
    assert abs(static[0].transform.rotation.z) == pytest.approx(1)
    (moving,) = messages.moving_transforms(make, rig, [Observation(FRAME, turned)])
    assert moving.child_frame_id == "m1"
    assert messages.seconds(moving.header.stamp) == pytest.approx(FRAME.t - 0.025, rel=0, abs=1e-6)


@pytest.mark.parametrize("count", [0, 3])
def test_an_activity_map_is_a_cloud_that_describes_itself(count):
    rows = np.arange(4.0 * count).reshape(count, 4)
    cloud = over_the_wire(messages.activity_message(make, 1.0, rows, "map"))
    layout = {"names": [f.name for f in cloud.fields], "offsets": [f.offset for f in cloud.fields]}
    points = np.frombuffer(
        cloud.data.tobytes(), np.dtype({**layout, "formats": ["<f4"] * 4, "itemsize": cloud.point_step})
    )
    assert (cloud.width * cloud.height, cloud.row_step) == (count, 16 * count)
    assert (points["z"].tolist(), points["intensity"].tolist()) == (rows[:, 2].tolist(), rows[:, 3].tolist())
