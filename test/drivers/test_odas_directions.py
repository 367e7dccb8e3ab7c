from types import SimpleNamespace

import numpy as np
import pytest
from driver_support import array_of, messages

from doa_tracking.errors import UserError
from doa_tracking.io.drivers import OdasStream
from doa_tracking.io.messages import MalformedMessage
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import Ambiguity

HOP_S = 0.008


def frames_of(array, rows_at, seconds=1.0):
    stream = OdasStream(array)
    times = 100.001 + np.arange(round(seconds / HOP_S)) * HOP_S
    return [frame for t in times for frame in stream.add(0, messages().odas(t, rows_at(t)), 0.0)]


def test_hops_are_gathered_into_a_frame_per_step():
    frames = frames_of(
        array_of(odas_topic="/ssl"), lambda t: [(0, 1, 0, 0.1), (0.6, 0, 0.8, 0.6), (0, 0, 0, 0)]
    )
    np.testing.assert_allclose([frame.t for frame in frames], 100 + 0.05 * np.arange(1, 20))
    for frame in frames:
        assert (frame.array, frame.ambiguity) == ("a", Ambiguity.NONE)
        np.testing.assert_allclose(
            frame.directions, np.tile([0.6, 0, 0.8], (len(frame.strengths), 1)), atol=1e-6
        )
        assert frame.strengths.min() > 0.5


@pytest.mark.parametrize("floor", [0.05, 0.18])
def test_the_directions_that_odas_names_in_silence_are_left_out(floor):
    frames = frames_of(array_of(odas_topic="/ssl"), lambda t: [(1, 0, 0, floor + 0.3 * (t > 100.5))])
    assert [frame.activity > 0.5 for frame in frames] == [False] * 10 + [True] * 9
    assert not any(len(frame.strengths) for frame in frames[:10])


def test_time_offset_is_applied():
    array = array_of(odas_topic="/ssl", time_offset=-0.1)
    frames = frames_of(array, lambda t: [(0, 1, 0, 0.7), (1, 0, 0, 0.6)])
    assert frames[0].t == pytest.approx(99.95)


def test_an_array_of_unknown_shape_and_ros_1s_spelling_are_taken():
    stream = OdasStream(ArrayConfig("a", microphones=None, odas_topic="/ssl"))
    for t in (1.01, 1.06):
        message = SimpleNamespace(
            header=messages().header(t), sources=[SimpleNamespace(x=1, y=0, z=0, E=0.6)]
        )
        frames = stream.add(0, message, 0.0)
    assert frames[0].ambiguity == Ambiguity.NONE
    assert frames[0].sigmas[0, 1] > frames[0].sigmas[0, 0]


def test_late_messages_are_counted_and_a_loop_starts_anew():
    stream = OdasStream(array_of(odas_topic="/ssl"))
    frames = [
        frame for t in (9.01, 9.06, 9.02, 1.01, 1.06) for frame in stream.add(0, messages().odas(t, []), 0)
    ]
    np.testing.assert_allclose([frame.t for frame in frames], [9.05, 9.1, 1.05])
    assert stream.losses == {"late messages": 1}


def test_bad_messages_are_named():
    stream = OdasStream(array_of(odas_topic="/ssl"))
    with pytest.raises(MalformedMessage, match="not finite"):
        stream.add(0, messages().odas(1, [(np.nan, 0, 0, 1)]), 0)
    with pytest.raises(UserError, match="`ssl` topic"):
        stream.add(0, messages().info(), 0)


def test_a_line_keeps_its_cone():
    frame = frames_of(array_of(odas_topic="/ssl", preset="ps_eye"), lambda t: [(1, 0, 0, 0.6)])[0]
    assert (frame.ambiguity, frame.axis[1]) == (Ambiguity.CONE, pytest.approx(1))
