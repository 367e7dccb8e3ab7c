import numpy as np
import pytest
from listening_support import (
    KEMAR,
    RATE,
    TRIANGLE,
    C,
    chord,
    free_field,
    intensity,
    middle,
    render,
    rig_of,
    still,
    times,
    tone,
)
from scipy import signal

from benchmarks import listening as measures
from doa_tracking.geometry import Pose, angle_between, unit
from doa_tracking.io.sofa import read_sofa
from doa_tracking.rendering.ambisonics import encoder
from doa_tracking.rendering.binaural import magls_filters
from doa_tracking.rendering.tracked_sources import Cue

SOURCE = np.array([1.25, 1, 1.5])
LINE = [(0, 0, 1), (2, 0, 1), (4, 0, 1)]


def direct_part(rig, place, listener, method="tracked"):
    """The direct signal and those of the virtual loudspeakers, told apart by their directions at order 5."""
    ambix = render(rig, free_field(rig, place), still(place), listener, 5, method)
    looks = unit(np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]))
    speakers = [a.pose.position + 1.5 * looks @ a.pose.rotation.T for a in rig.arrays]
    signals = np.linalg.pinv(encoder(5, unit(np.vstack([place, *speakers]) - listener))) @ middle(ambix).T
    return signals[0], signals[1:]


def test_the_direct_sound_follows_the_papers_equations():
    listener = np.array([3.0, 2.5, 1.2])
    to_arrays, to_listener = TRIANGLE - SOURCE, listener - SOURCE
    ranges, distance = np.linalg.norm(to_arrays, axis=1), np.linalg.norm(to_listener)
    weights = np.array([0.5, 0.25, 0.25]) * (1 + unit(to_arrays) @ unit(to_listener)) / 2
    weights = np.sqrt(weights / weights.sum())
    expected = (weights @ (1 / ranges)) * (weights @ ranges / distance) * chord(times() - distance / C)
    assert direct_part(rig_of(), SOURCE, listener)[0] == pytest.approx(expected, abs=0.01)


def test_the_distance_gain_stops_at_12_db():
    rig, place = rig_of([(0, 0, 0)]), np.array([2.0, 0, 0])
    levels = [direct_part(rig, place, np.add(place, (0, gap, 0)))[0].std() for gap in (2, 1, 0.4, 0.2)]
    assert np.array(levels) / (chord(times()).std() / 2) == pytest.approx([1, 2, 4, 4], rel=0.02)


def test_the_direct_sound_is_taken_out_of_the_loudspeakers_that_face_it():
    rig, place, listener = rig_of([(0, 0, 0)]), 2.5 * unit([1, 1, 1]), np.array([1.0, -1, 0])
    left, whole = (direct_part(rig, place, listener, method)[1].std(axis=1) for method in ("tracked", "vlo"))
    assert left / whole == pytest.approx([0, 4 / 9, 4 / 9, 4 / 9], abs=0.01)


def test_the_loudspeakers_around_an_array_add_up_to_its_pressure():
    rig = rig_of([(0, 0, 0)], "fuma")
    ambix = middle(render(rig, free_field(rig, (2, 0, 0)), [], (0, 0, 0)))
    assert ambix[:, 0] == pytest.approx(chord(times() - 2 / C) / 2, abs=0.005)


def test_vbip_at_an_array_is_its_recording_in_the_worlds_axes():
    rig, offset = rig_of(), SOURCE - TRIANGLE[1]
    pressure = chord(times() - np.linalg.norm(offset) / C) / np.linalg.norm(offset)
    ambix = middle(render(rig, free_field(rig, SOURCE), [], TRIANGLE[1], order=2, method="vbip"))
    assert ambix == pytest.approx(np.outer(pressure, [1, *unit(offset)[[1, 2, 0]], 0, 0, 0, 0, 0]), abs=0.005)


@pytest.mark.parametrize(
    ("places", "preset", "source"),
    [
        (TRIANGLE, "ambeo", SOURCE),
        (TRIANGLE, "ambix", (5, 5, 2)),
        (LINE, "ambix", (1, 2, 1.5)),
        (TRIANGLE, "respeaker_usb_v2", SOURCE),
    ],
    ids=["inside", "outside the hull", "arrays on a line", "flat arrays"],
)
def test_a_turned_head_hears_the_source_where_it_is(places, preset, source):
    rig, head = rig_of(places, preset), Pose.from_rpy_deg((2.5, 2.5, 1.4), (10, -20, 130))
    heard = intensity(middle(render(rig, free_field(rig, source), still(source), head)))
    assert np.degrees(angle_between(head.rotation @ heard, source - head.position)) < 10


@pytest.mark.parametrize(
    "places", [TRIANGLE, LINE, [*TRIANGLE, (4, 4, 1)]], ids=["triangle", "line", "square"]
)
@pytest.mark.parametrize("method", ["tracked", "vlo", "vbip"])
def test_nothing_clicks(places, method):
    """Tracks start, jump, leave the hull and end, while a spinning listener walks through a source."""
    rig = rig_of(places)
    cues = [Cue(0.6, 1, 1, 1, 1), Cue(1.0, 1, 3, 3, 1), Cue(1.01, 1, -2, 1, 1, False), Cue(1.4, 1, 5, -1, 1)]
    cues += [Cue(t, 2, *SOURCE) for t in (0.8, 1.6)]

    def walk(t):
        return Pose.from_rpy_deg(np.add(SOURCE, (3 * (t - 1), 0, 0)), (0, 0, 300 * t))

    ambix = render(rig, free_field(rig, SOURCE, tone, seconds=2), cues, walk, order=3, method=method)
    splatter = signal.sosfilt(signal.butter(8, 2000, "highpass", fs=RATE, output="sos"), ambix, axis=0)
    assert np.abs(splatter[4000:30000]).max() < 1e-3 * np.abs(ambix).max()


@pytest.fixture(scope="module")
def kemar():
    pytest.importorskip("h5py")
    if not KEMAR.exists():
        pytest.skip("install libmysofa1 for its KEMAR responses")
    return read_sofa(KEMAR)


@pytest.mark.parametrize(("order", "yaw", "near"), [(1, 0, 0), (3, 0, 0), (5, 0, 0), (3, 180, 1)])
def test_a_source_at_the_side_is_earlier_and_louder_in_that_ear(kemar, order, yaw, near):
    frequencies = np.random.default_rng(0).uniform(200, 5000, 60)
    rig, head = rig_of(), Pose.from_rpy_deg(SOURCE - (0, 1, 0), (0, 0, yaw))
    blocks = free_field(rig, SOURCE, lambda t: sum(np.sin(2 * np.pi * f * t + f) for f in frequencies))
    ears = middle(render(rig, blocks, still(SOURCE), head, order, head=kemar)).T
    assert 20 * np.log10(ears[near].std() / ears[1 - near].std()) > 4
    low = signal.sosfilt(signal.butter(6, 900, fs=RATE, output="sos"), ears)
    lead = signal.correlate(low[1 - near], low[near]).argmax() - (low.shape[1] - 1)
    assert 0.3e-3 < lead / RATE < 1e-3


def test_magls_keeps_the_treble_that_least_squares_loses(kemar):
    rate, above = round(kemar.sample_rate), kemar.directions[:, 2] > -0.5
    frequencies = np.fft.rfftfreq(1024, 1 / rate)
    measured = np.fft.rfft(kemar.responses[:, 0], 1024)
    harmonics = encoder(3, kemar.directions).T
    ours = harmonics @ np.fft.rfft(magls_filters(kemar, 3, rate)[0], 1024)
    plain = harmonics @ np.linalg.pinv(harmonics) @ measured

    def tilt_db(spectra):
        bands = [(frequencies > low) & (frequencies < 2 * low) for low in (400, 6000)]
        return 10 * np.log10(
            np.divide(*[np.mean(np.abs(spectra[above][:, band]) ** 2, axis=1) for band in bands])
        )

    assert np.abs(tilt_db(ours) - tilt_db(measured)).mean() < 2
    assert np.abs(tilt_db(plain) - tilt_db(measured)).mean() > 4


def test_directions_are_nearer_a_simulated_reference_than_both_baselines():
    scene = measures.reference_scene(duration=4.0)
    tracked, *baselines = measures.reference_errors(scene, measures.LISTENERS[:3], track=False).T
    assert np.all(tracked < baselines)


def test_the_intensity_points_at_the_source_of_foa_triangle(data):
    take, listener = measures.Take.read(data / "scenes/foa_triangle"), (4.0, 5.0, 1.5)
    heard = measures.intensity(take, measures.rendered(take, take.true_cues, "tracked", listener))
    assert measures.median_error_deg(heard, take.places[0] - listener) <= 15
