"""The map of where the sound is, which needs no tracker."""

import numpy as np
import pytest
from offline_support import make_rig

from doa_tracking.fusion.activity import ActivityMap
from doa_tracking.geometry import angle_between, unit
from doa_tracking.types import Ambiguity, DoaFrame, Observation, TrackSet

PLACES = (1, 1, 1), (5, 1, 0.8), (3, 4.5, 2.6)
TALKER = np.array([3.6, 2.4, 1.6])


def mapped(rig, ambiguity=Ambiguity.NONE, axis=(0, 0, 1), hearing=3):
    activity = ActivityMap(rig)
    for k in range(1, 21):
        seen = []
        for index, array in enumerate(rig.arrays):
            towards = unit(TALKER - array.pose.position) @ array.pose.rotation
            if ambiguity is Ambiguity.MIRROR:
                towards[2] = abs(towards[2])
            if ambiguity is Ambiguity.CONE:
                towards = np.array([towards[0], 0, np.hypot(*towards[1:])])
            strengths, sigmas = np.full(1, float(index < hearing)), np.full((1, 2), 0.1)
            frame = DoaFrame(
                k / 20, 0.05, towards[None], strengths, sigmas, ambiguity, axis, array=array.name
            )
            seen.append(Observation(frame, array.pose))
        activity.update(TrackSet(k / 20, (), tuple(seen)))
    return activity


def room(places, **top):
    arrays = (
        {"name": f"m{k}", "position": list(at), "rpy_deg": [0, 0, 50 * k]} for k, at in enumerate(places)
    )
    return make_rig(*arrays, **top)


@pytest.mark.parametrize(
    ("ambiguity", "axis"),
    [(Ambiguity.NONE, (0, 0, 1)), (Ambiguity.MIRROR, (0, 0, 1)), (Ambiguity.CONE, (1, 0, 0))],
)
@pytest.mark.parametrize("top", [{}, {"bounds": {"min": [0, 0, 0], "max": [6, 5, 3]}, "source_height": 1.6}])
def test_a_room_glows_on_the_floor_under_the_talker_and_fades_in_silence(ambiguity, axis, top):
    activity = mapped(room(PLACES, **top), ambiguity, axis)
    rows = activity.rows()
    assert np.linalg.norm(rows[rows[:, 3].argmax(), :2] - TALKER[:2]) < 0.3
    assert np.abs(rows[:, 2]).max() < 0.05 and 0.5 < rows[:, 3].max() <= 1
    activity.update(TrackSet(5.0))
    assert not len(activity.rows())


def test_arrays_that_hear_nothing_do_not_dim_it():
    rows = mapped(room([*PLACES, *((k, 6, 1) for k in range(9))]), hearing=2).rows()
    assert rows[:, 3].max() > 0.5


def test_one_array_gets_a_ring_that_reaches_out_towards_the_talker():
    offsets = mapped(room(PLACES[1:2])).rows()[:, :3] - PLACES[1]
    radii = np.linalg.norm(offsets, axis=1)
    assert not offsets[:, 2].round(6).any() and np.abs(offsets[radii < 0.46].mean(0)).max() < 0.01
    assert angle_between(offsets[radii.argmax(), :2], (TALKER - PLACES[1])[:2]) < 0.1
