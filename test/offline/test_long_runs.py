"""What an outage leaves behind in a `Pipeline` that is never closed."""

import tracemalloc

import numpy as np
import pytest
from offline_support import make_rig

from doa_tracking.fusion.interleaver import Interleaver
from doa_tracking.geometry import Pose
from doa_tracking.rig import pushed_poses
from doa_tracking.rig.pushed_poses import PushedPoses
from doa_tracking.types import DoaFrame

RIG = make_rig({"frame": "base_link"})


def block(name, first, count=1):
    return [DoaFrame((k + 1) / 20, 0.05, array=name) for k in range(first, first + count)]


@pytest.mark.parametrize("upset", ["poses stop", "one long block", "a gap within a block", "nothing"])
def test_an_array_that_dies_costs_one_lag_whatever_came_before(upset):
    order, dies_at = Interleaver("ab", 0.4), 1400 if upset == "one long block" else 300
    order.expect(["pose"])
    for k in range(dies_at + 40):
        t, out = (k + 1) / 20, 100 <= k < 260
        frames = order.advance("pose", t) if not (out and upset == "poses stop") else []
        if k == 259 and "block" in upset:
            whole = block("b", 100, 160)
            frames += order.add(whole if upset == "one long block" else [whole[0], whole[-1]])
        elif k < dies_at and not (out and "block" in upset):
            frames += order.add(block("b", k))
        frames += order.add(block("a", k))
    assert t - frames[-1].t == pytest.approx(0.6 if "gap" in upset else 0.5)


@pytest.mark.parametrize("heard", [True, False])
def test_poses_do_not_pile_up_while_the_audio_is_down(monkeypatch, heard):
    monkeypatch.setattr(pushed_poses, "MAX_POSES", 10**6 if heard else 500)
    poses, (array,), sizes = PushedPoses(RIG), RIG.arrays, []
    if heard:
        poses(array, 0.0)
    tracemalloc.start()
    for t in (np.arange(2400) / 4).tolist():
        poses.add(array, t, Pose(np.array([t, 0, 0])))
        sizes += [tracemalloc.get_traced_memory()[0]] * (t % 200 == 199)
    tracemalloc.stop()
    assert sizes[-1] < 1.2 * sizes[0]
    assert poses(array, 590.1).position[0] == pytest.approx(590.1)


def test_a_whole_trajectory_may_be_pushed_first_and_another_when_time_starts_again():
    poses, (array,) = PushedPoses(RIG), RIG.arrays
    for t in range(600):
        poses.add(array, t, Pose.from_rpy_deg([t, 0, 0], [0, 0, 40 * t]))
    expected = Pose.from_rpy_deg([1.25, 0, 0], [0, 0, 50])
    np.testing.assert_allclose(poses(array, 1.25).rotation, expected.rotation, atol=1e-9)
    poses.add(array, 1e9, Pose())
    assert poses(array, 100.5).position[0] == pytest.approx(100.5), "one wild stamp costs nothing"
    for t in np.arange(80, 110, 0.7):
        poses.add(array, t, Pose())
    assert poses(array, 100.0).position[0] == 0
