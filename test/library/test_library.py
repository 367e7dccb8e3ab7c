"""From NumPy arrays to tracks, whole and streaming."""

import numpy as np
import pytest

import doa_tracking as dt
from doa_tracking.io.tables import to_table
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate

RATE, SECONDS = 16000, 4
TALKER = np.array([2.6, 2.2, 1.6])
PLACES = {"a": (1.2, 1.2, 1.3), "b": (4.0, 1.4, 1.1), "c": (2.4, 3.6, 1.5)}
SPEED = np.array([0.2, 0.0, 0.0])


def make_rig(**first):
    arrays = [{"name": name, "preset": "ambix", "position": np.array(at)} for name, at in PLACES.items()]
    return dt.Rig.from_dict({"arrays": [arrays[0] | first, *arrays[1:]]})


def record(speed):
    start = np.array(PLACES["a"])
    motions = {name: Motion.still(at) for name, at in PLACES.items()}
    motions["a"] = Motion.through([0, SECONDS], [start, start + SECONDS * speed])
    arrays = tuple(SceneArray(name, "ambix", motion) for name, motion in motions.items())
    room = Room(np.array([5.0, 4.5, 2.8]), 0.2)
    return simulate(Scene(room, arrays, (Source(Motion.still(TALKER)),), SECONDS)).audio


@pytest.fixture(scope="module")
def audio():
    return record(0 * SPEED)


@pytest.fixture(scope="module")
def expected(audio):
    return to_table(dt.track(make_rig(), audio, sample_rate=RATE))


def blocks(audio, sizes, start=0.0):
    """Each array's blocks, in the order in which they would end."""
    cut = [
        (first + size, name, start + first / RATE, audio[name][first : first + size])
        for name, size in zip(audio, sizes, strict=False)
        for first in range(0, len(audio[name]), size)
    ]
    return [block[1:] for block in sorted(cut, key=lambda block: block[0])]


def streamed(pipeline, pushed):
    return [step for block in pushed for step in pipeline.push(*block, RATE)] + pipeline.close()


def assert_same(table, expected, start=0.0):
    np.testing.assert_allclose(table["t"] - start, expected["t"], atol=1e-5)
    for column in ("id", *"xyz"):
        np.testing.assert_allclose(table[column], expected[column], atol=0.01)


def test_the_talker_is_found(expected):
    assert set(expected["id"]) == {1}
    assert np.linalg.norm([expected[axis][-1] for axis in "xyz"] - TALKER) < 0.25


@pytest.mark.parametrize("sizes", [(160,) * 3, (800,) * 3, (8000,) * 3, (64000,) * 3, (333, 48000, 7001)])
def test_any_block_size_gives_the_same_tracks(audio, expected, sizes, caplog):
    assert_same(to_table(streamed(dt.Pipeline(make_rig()), blocks(audio, sizes))), expected)
    assert not caplog.text


def test_times_may_be_dates_and_the_buffer_may_be_filled_again(audio, expected):
    def reusing():
        buffer = np.zeros((800, 4), np.float32)
        for name, t, samples in blocks(audio, (800,) * 3, start=1.8e9):
            buffer[:] = samples
            yield name, t, buffer

    assert_same(to_table(streamed(dt.Pipeline(make_rig()), reusing())), expected, start=1.8e9)


def test_a_step_comes_as_soon_as_every_array_has_passed_it(audio):
    pipeline = dt.Pipeline(make_rig())
    counts = [len(pipeline.push(*block, RATE)) for block in blocks(audio, (800,) * 3)]
    assert counts == [0, 0, 1] * 20 * SECONDS
    assert pipeline.close() == pipeline.close() == []


def test_an_array_that_stops_holds_the_others_up_only_briefly(audio):
    pipeline, pushed = dt.Pipeline(make_rig()), blocks(audio, (800,) * 3)
    steps = [step for b in pushed if b[0] != "c" or b[1] < 1 for step in pipeline.push(*b, RATE)]
    assert steps[-1].t > SECONDS - 0.6
    assert steps[-1].tracks


def test_lost_audio_is_reported_before_the_end(audio, caplog):
    pipeline = dt.Pipeline(make_rig())
    for name, t, samples in blocks(audio, (800,) * 3):
        if name != "b" or not 1 <= t < 1.49:
            pipeline.push(name, t, samples, RATE)
    assert "array 'b': 0.50 s of audio is missing" in caplog.text


@pytest.mark.parametrize(
    ("kind", "scale", "middle"), [("i2", 2**15, 0), ("i4", 2**31, 0), ("u2", 2**15, 2**15)]
)
def test_integers_have_their_own_full_scale(audio, kind, scale, middle):
    whole = {name: np.rint(samples * float(scale) + middle).astype(kind) for name, samples in audio.items()}
    exact, rounded = ([f.level_db for f in dt.directions(make_rig(), each, RATE)] for each in (audio, whole))
    assert len(exact) == 3 * 20 * SECONDS
    np.testing.assert_allclose(rounded, exact, atol=0.2)


@pytest.mark.parametrize("poses_first", [True, False])
def test_a_moving_arrays_poses_can_be_pushed(poses_first, caplog):
    mounting = np.array([0.0, 0.0, 1.3])
    pipeline, steps = dt.Pipeline(make_rig(frame="base_link", position=mounting)), []

    def push_poses(second):
        for t in np.linspace(second, second + 1, 5):
            steps.extend(pipeline.push_pose("a", t, dt.Pose(PLACES["a"] + t * SPEED - mounting)))

    for name, t, samples in blocks(record(SPEED), (RATE,) * 3):
        if name == "a" and poses_first:
            push_poses(t)
        steps += pipeline.push(name, t, samples, RATE)
        if name == "c" and not poses_first:
            push_poses(t)
    seen = [
        each for step in steps + pipeline.close() for each in step.observations if each.frame.array == "a"
    ]
    assert len(seen) == 20 * SECONDS
    for each in seen:
        np.testing.assert_allclose(
            each.pose.position, PLACES["a"] + (each.frame.t - 0.025) * SPEED, atol=1e-6
        )
    assert np.linalg.norm(steps[-1].tracks[0].position - TALKER) < 0.25
    assert not caplog.text


SILENCE = np.zeros((800, 4))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("z", 0.0, SILENCE, RATE), "no array 'z'"),
        (("a", np.nan, SILENCE, RATE), "the time is nan"),
        (("a", 0.0, SILENCE.T, RATE), r"use \.T"),
        (("a", 0.0, SILENCE[:, 0], RATE), r"Give \(samples, channels\)"),
        (("a", 0.0, SILENCE[:, :3], RATE), "expected 4 channels, found 3"),
        (("a", 0.0, SILENCE + 0j, RATE), "floats or integers"),
        (("a", 0.0, SILENCE, 16), "sample rate of 16 Hz"),
        (("a", 0.0, SILENCE, None), "sample_rate=16000"),
    ],
)
def test_a_bad_block_is_named_and_the_pipeline_goes_on(arguments, message):
    pipeline = dt.Pipeline(make_rig())
    with pytest.raises(dt.UserError, match=message):
        pipeline.push(*arguments)
    assert [len(pipeline.push(name, 0.0, SILENCE, RATE)) for name in PLACES] == [0, 0, 1]


def test_other_mistakes_are_named_at_the_call(audio):
    closed = dt.Pipeline(make_rig())
    closed.close()
    mistakes = {
        "the rig: arrays.a: unknown key 'postion'": lambda: make_rig(postion=[0, 0, 0]),
        "the rig has no array 'z'": lambda: dt.track(make_rig(), {**audio, "z": SILENCE}, RATE),
        "array 'b' has no `audio` file": lambda: dt.track(make_rig(), {"a": SILENCE}, RATE),
        "by the array's name": lambda: dt.track(make_rig(), SILENCE, RATE),
        "sample_rate=16000": lambda: dt.directions(make_rig(), audio),
        "add `frame: base_link`": lambda: dt.Pipeline(make_rig()).push_pose("a", 0.0, dt.Pose()),
        "that is no pose": lambda: dt.Pipeline(make_rig(frame="f")).push_pose(
            "a", 0.0, dt.Pose([np.nan] * 3)
        ),
        "closed": lambda: closed.push("a", 0.0, SILENCE, RATE),
    }
    for message, call in mistakes.items():
        with pytest.raises(dt.UserError, match=message):
            call()
