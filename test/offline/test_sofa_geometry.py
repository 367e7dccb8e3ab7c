"""Where a SOFA file puts its listener and its sources."""

import h5py
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from doa_tracking.errors import UserError
from doa_tracking.geometry import from_angles, sphere_points, to_angles
from doa_tracking.rig.responses_file import read_responses

DIRECTIONS = sphere_points(30)


def read(folder, spherical=(), **variables):
    with h5py.File(folder / "head.sofa", "w") as file:
        file["Data.IR"], file["Data.SamplingRate"] = np.ones((30, 2, 4)), [16000.0]
        for name, points in variables.items():
            points, polar = np.atleast_2d(points).astype(float), name in spherical
            angles = np.column_stack([*np.degrees(to_angles(points)), np.linalg.norm(points, axis=1)])
            file[name] = angles if polar else points
            if name != "ListenerUp":
                file[name].attrs["Type"] = np.bytes_("spherical" if polar else "cartesian")
    return read_responses(folder / "head.sofa").directions


@pytest.mark.parametrize(
    "spherical",
    [(), ("SourcePosition",), ("SourcePosition", "ListenerPosition", "ListenerView", "ListenerUp")],
)
@pytest.mark.parametrize("seed", range(3))
def test_directions_are_the_listeners_wherever_it_stands_and_looks(tmp_path, spherical, seed):
    turn, place = Rotation.random(random_state=seed).as_matrix(), np.array([seed, -1, 1.2])
    found = read(
        tmp_path,
        spherical,
        SourcePosition=place + 1.5 * DIRECTIONS @ turn.T,
        ListenerPosition=place,
        ListenerView=2 * turn[:, 0],
        ListenerUp=turn[:, 2],
    )
    np.testing.assert_allclose(found, DIRECTIONS, atol=1e-9)


@pytest.mark.parametrize("spherical", [(), ("ListenerView",), ("ListenerView", "ListenerUp")])
def test_a_turntable_that_turns_left_puts_its_one_source_on_the_right(tmp_path, spherical):
    yaws = np.radians(12 * np.arange(30))
    views = from_angles(yaws, 0.0)
    found = read(tmp_path, spherical, SourcePosition=[2, 0, 0], ListenerView=views, ListenerUp=[0, 0, 1])
    np.testing.assert_allclose(found, from_angles(-yaws, 0.0), atol=1e-9)


@pytest.mark.parametrize(
    ("variables", "words"),
    [({"ListenerView": [0, 0, 1]}, "parallel"), ({"ListenerPosition": DIRECTIONS[3]}, "at ListenerPosition")],
)
def test_an_impossible_listener_is_named(tmp_path, variables, words):
    with pytest.raises(UserError, match=words):
        read(tmp_path, SourcePosition=DIRECTIONS, **variables)
