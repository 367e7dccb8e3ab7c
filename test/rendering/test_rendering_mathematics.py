import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from listening_support import TRIANGLE
from scipy.spatial.transform import Rotation

from doa_tracking.geometry import sphere_points, unit
from doa_tracking.rendering.ambisonics import encoder, rotation_matrix
from doa_tracking.rendering.beams import Beamformer
from doa_tracking.rendering.simplex import barycentric
from doa_tracking.rendering.tracked_sources import Cue, LiveSources, StoredSources
from doa_tracking.rig.presets import PRESETS
from doa_tracking.types import Track, TrackSet

quick = settings(derandomize=True, max_examples=40, deadline=None)
vectors = st.tuples(*[st.floats(-6, 6)] * 3).map(np.array)
GRID = list(itertools.product(range(3), repeat=3))
LAYOUTS = {
    "one": [(1, 1, 1)],
    "coincident": [(1, 1, 1)] * 3,
    "line": [(0, 0, 1), (4, 2, 1), (2, 1, 1)],
    "triangle": TRIANGLE,
    "floor grid": [place for place in GRID if place[2] == 0],
    "wall": [place for place in GRID if place[0] == 0],
    "volume": GRID,
}


def test_the_encoder_is_ambix():
    x, y, z = direction = unit([0.3, -0.5, 0.8])
    second = np.sqrt(3) * np.array([x * y, y * z, (3 * z * z - 1) / 12**0.5, x * z, (x * x - y * y) / 2])
    assert encoder(2, direction[None])[:, 0] == pytest.approx([1, y, z, x, *second])


@quick
@given(vectors, st.integers(1, 5))
def test_rotation_agrees_with_encoding_anew(turn, order):
    rotation, directions = Rotation.from_rotvec(turn), unit(np.random.default_rng(0).normal(size=(9, 3)))
    turned = rotation_matrix(order, rotation.as_matrix()) @ encoder(order, directions)
    assert turned == pytest.approx(encoder(order, rotation.apply(directions)), abs=1e-9)


@pytest.mark.parametrize(
    ("layout", "point", "expected"),
    [
        ("triangle", (1.25, 1, 7), (0.5, 0.25, 0.25)),
        ("triangle", (1, -3, 1), (0.75, 0.25, 0)),
        ("triangle", (9, -1, 1), (0, 1, 0)),
        ("line", (2, 3.5, 0), (0, 0.5, 0.5)),
        ("line", (-5, 0, 1), (1, 0, 0)),
    ],
)
def test_barycentric_weights_worked_by_hand(layout, point, expected):
    assert barycentric(np.array(LAYOUTS[layout]), np.array(point)) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("layout", LAYOUTS)
@quick
@given(point=vectors)
def test_weights_give_the_nearest_point_of_the_hull_and_never_jump(layout, point):
    places = np.array(LAYOUTS[layout], float)
    weights = barycentric(places, point)
    assert weights.min() >= 0 and weights.sum() == pytest.approx(1) and np.count_nonzero(weights) <= 4
    nearest = weights @ places
    assert np.max((places - nearest) @ (point - nearest)) < 0.02
    assert np.abs(barycentric(places, point + 1e-3) - weights).max() < 0.02


@pytest.mark.parametrize("preset", ["ambix", "ambix_n3d", "fuma", "ambeo"])
def test_an_ambisonic_beam_is_a_hypercardioid(preset):
    microphones, low, around = PRESETS[preset].microphones, np.array([1.0]), sphere_points(30)
    beamformer = Beamformer(microphones, low, 343.0)
    gains = [beamformer.beam(microphones.steering(low, [u], 343.0)[:, 0].T, around[7])[0] for u in around]
    assert np.real(gains) == pytest.approx((1 + 3 * around @ around[7]) / 4, abs=1e-3)


@pytest.mark.parametrize("preset", ["respeaker_usb_v2", "ps_eye", "minidsp_uma16"])
def test_a_superdirective_beam_passes_its_source_and_less_of_the_room_than_delay_and_sum(preset):
    microphones, frequencies, look = PRESETS[preset].microphones, np.array([400.0, 1500.0]), unit([1, 2, 0.5])
    beamformer = Beamformer(microphones, frequencies, 343.0)
    wanted, *room = microphones.steering(frequencies, [look, *sphere_points(200)], 343.0).transpose(1, 2, 0)
    assert beamformer.beam(wanted, look) == pytest.approx([1, 1], abs=1e-4)
    ours = np.mean([np.abs(beamformer.beam(wave, look)) ** 2 for wave in room], axis=0)
    summed = np.mean([np.abs(np.mean(wanted.conj() * wave, axis=0)) ** 2 for wave in room], axis=0)
    assert np.all(ours < 0.85 * summed)


def test_stored_tracks_are_sorted_interpolated_and_ended():
    cues = [
        Cue(4, 1, 8, 0, 0),
        Cue(2, 5, 1, 1, 1),
        Cue(0, 1, 0, 0, 0),
        Cue(2.5, 5, 2, 1, 1),
        Cue(1, 1, 2, 0, 0),
    ]
    sources = StoredSources(cues)
    seen = [{source.id: source.point[0] for source in sources(t)} for t in (0.5, 1.9, 2.25, 3, 4.2)]
    sources.close()
    assert seen == [{1: 1}, {1: pytest.approx(3.8), 5: 1}, {1: 4.5, 5: 1.5}, {1: 6}, {}]


def test_live_tracks_are_heard_early_held_briefly_and_forgotten_when_time_restarts():
    sources = LiveSources()
    for t in (10.0, 10.05, 10.1, 10.15):
        sources.add(TrackSet(t, (Track(1, np.array([t, 0, 0])),) if t > 10.07 else ()))
    assert [[source.point[0] for source in sources(t)] for t in (10, 10.5, 12)] == [[10.1], [10.15], []]
    sources.add(TrackSet(2.0))
    assert sources(10.1) == []
