import numpy as np
import pytest
from listening_support import RATE, rig_of

from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.playhead import Playhead
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import AudioBlock

START = 1_700_000_000.0
BLOCK = np.zeros((RATE // 10, 4), np.float32)


def play(stamps_at, count, poses=None):
    """Time and arrays of each moment, when `stamps_at(t)` gives the arrays' stamps; None sends nothing."""
    rig = rig_of()
    poses = poses or rig_poses(rig)
    playhead = Playhead(rig, Framing.every(0.02, RATE), poses, lambda _: [], lookahead=0.1, patience=0.5)
    return [
        (moment.t - START, "".join(station.name[1] for station in moment.stations))
        for step in range(count)
        for array, stamp in zip(rig.arrays, stamps_at(step / 10), strict=True)
        if stamp is not None
        for moment in playhead.push(AudioBlock(array.name, START + stamp + 1e-7 * step, RATE, BLOCK))
    ]


def arrays_at(moments, *times):
    return [next(arrays for t, arrays in moments if t >= when) for when in times]


def test_an_array_that_is_late_stops_and_returns_stalls_nothing():
    moments = play(lambda t: (t, t - 0.2 if t >= 0.2 else None, None if 1 <= t < 9 else t), 110)
    assert np.diff([t for t, _ in moments]) == pytest.approx(0.02, abs=1e-5)
    assert arrays_at(moments, 0.5, 5, 10) == ["012", "01", "012"]


@pytest.mark.parametrize("offset", [-3600, 3600])
def test_an_array_on_another_clock_is_left_out(offset):
    moments = play(lambda t: (t + offset, t, t), 20)
    assert {arrays for _, arrays in moments} == {"12"}
    assert moments[-1][0] > 1.8


@pytest.mark.parametrize("jump", [-3, 100])
def test_it_follows_a_jump_in_time(jump):
    moments = play(lambda t: (t + jump * (t >= 3),) * 3, 50)
    assert moments[-1] == (pytest.approx(4.87 + jump, abs=0.03), "012")
    assert len(moments) > 230


def test_a_pose_is_held_briefly_and_then_missed():
    moments = play(lambda t: (t,) * 3, 25, lambda a, t: None if a.name == "m0" and t > START + 1 else a.pose)
    assert arrays_at(moments, 1.3, 1.7) == ["012", "12"]
