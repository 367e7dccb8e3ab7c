"""Mistakes in a rig that `track` warns of, and that `check` mends."""

import json
import re
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import numpy as np
import pytest
import soundfile
import yaml
from calibration_support import RATE, STILL, Setup, run, words
from scipy import signal

from doa_tracking.calibration.watch import array_watch
from doa_tracking.calibration.watch.array_watch import REST_S, ROUND_S, ArrayWatch
from doa_tracking.io.audio_files import ArrayAudio
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate
from doa_tracking.types import AudioBlock

LINE = Microphones.omni([(x, 0, 0) for x in (-0.1, -0.06, -0.01, 0.05, 0.14)])
BLAME = r"cable|is dead|only noise|clips"


def problems(rig):
    """What the watch alone says of a rig's arrays."""
    rig, said = load_rig(rig), []
    for array in rig.arrays:
        blocks = list(islice(ArrayAudio(array).blocks(), round(ROUND_S)))
        watch = ArrayWatch(array, blocks[0], rig.speed_of_sound)
        for block in blocks:
            watch.add(block, [])
        watch.finish()
        said += watch.problems()
    return " ".join(said)


def warnings(rig):
    output = run("track", rig, "--out", rig.with_name("tracks.csv"))[1]
    return "\n".join(line for line in output.splitlines() if "warning" in line)


def on_a_card(folder, layout):
    """The array's channels as its device sends them, or on the first of eight."""
    setup = Setup.of_one(folder, layout)
    samples, preset = setup.audio["a"], PRESETS.get(layout)
    first, count = (preset.first_channel, preset.channel_count) if preset else (0, 8)
    processed = np.repeat(samples.mean(1, keepdims=True), first, axis=1)
    setup.audio["a"] = np.hstack(
        [processed, samples, np.zeros((len(samples), count - first - samples.shape[1]))]
    )
    setup.entries["a"]["channels"] = list(range(first, first + samples.shape[1]))
    return setup, np.array(setup.entries["a"]["channels"]), count


@pytest.mark.parametrize(
    ("layout", "shift"),
    [
        *(("respeaker_usb_v2", k) for k in range(6)),
        ("minidsp_uma8", 1),
        ("minidsp_uma8", 6),
        (LINE, 3),
        (LINE, 7),
    ],
)
def test_a_rotated_card_gets_its_channels(tmp_path, layout, shift):
    setup, channels, count = on_a_card(tmp_path, layout)
    setup.audio["a"] = np.roll(setup.audio["a"], shift, axis=1)
    said = problems(setup.write())
    assert f"`channels: {((channels + shift) % count).tolist()}`" in said if shift else not said


@pytest.mark.parametrize(
    ("layout", "arrives", "line"),
    [
        ("respeaker_usb_v2", [0, 1, 4, 5, 2, 3], [1, 4, 5, 2]),
        ("minidsp_uma8", [0, 1, 4, 5, 2, 3, 6, 7], [0, 1, 4, 5, 2, 3, 6]),
    ],
)
def test_check_tries_the_order_of_gstreamer(tmp_path, layout, arrives, line):
    setup, _, _ = on_a_card(tmp_path, layout)
    setup.audio["a"] = setup.audio["a"][:, arrives]
    report = setup.check()[1]
    assert "GStreamer" in report and "a: 1 finding" in report, report
    setup.paste(report)
    assert setup.entries["a"]["channels"] == line
    assert setup.check()[0] == 0


@pytest.mark.parametrize("layout", ["respeaker_usb_v2", LINE])
def test_channels_counted_from_1_blame_no_cable(tmp_path, layout):
    setup, channels, _ = on_a_card(tmp_path, layout)
    setup.entries["a"]["channels"] = (channels + 1).tolist()
    said = warnings(setup.write())
    assert f"must count from 0. Write `channels: {channels.tolist()}`" in said
    assert not re.search(BLAME, said)


@pytest.mark.parametrize("preset", [True, False])
def test_a_dead_microphone_beside_a_processed_channel_is_still_blamed(tmp_path, preset):
    setup, _, _ = on_a_card(tmp_path, "respeaker_usb_v2")
    setup.audio["a"][:, 4] = 0
    if not preset:
        setup.entries["a"]["microphones"] = PRESETS[
            setup.entries["a"].pop("preset")
        ].microphones.positions.tolist()
    said = warnings(setup.write())
    assert "channel 4 is dead" in said and "`channels" not in said


def test_a_second_array_on_the_card_is_not_taken_for_the_first(tmp_path):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"] = np.hstack([setup.audio["a"] * [1, 1, 0, 1], np.roll(setup.audio["a"], 50, axis=0)])
    assert problems(setup.write()) == ""


@pytest.mark.parametrize("stated", ["zoom_h3vr", "ambix", "fuma"])
@pytest.mark.parametrize("true", ["ambeo", "ambix", "fuma"])
def test_every_ambisonic_format_is_told_from_the_others(tmp_path, true, stated):
    setup = Setup.of_one(tmp_path, true)
    setup.entries["a"]["preset"] = stated
    said = problems(setup.write())
    assert not said if stated.replace("zoom_h3vr", "ambeo") == true else f"Write `preset: {true}`" in said


@pytest.mark.parametrize(("true", "z", "other"), [("ambix", 2, "fuma"), ("fuma", 3, "ambix")])
def test_an_empty_z_is_no_fault_and_hides_none(tmp_path, true, z, other):
    setup = Setup.of_one(tmp_path, true)
    setup.audio["a"][:, z] = 0
    assert (warnings(setup.write()), setup.check()[0]) == ("", 0)
    setup.entries["a"]["preset"] = other
    assert f"`preset: {true}`" in problems(setup.write())


@pytest.mark.parametrize("layout", ["ambix", "fuma", "ambeo"])
@pytest.mark.parametrize("dead", [2, 3])
def test_a_dead_channel_in_the_place_of_another_formats_z_is_named_wherever_listening_starts(
    tmp_path, layout, dead
):
    setup = (
        Setup(tmp_path, ("stand",), STILL, seconds=4) if layout == "ambix" else Setup.of_one(tmp_path, layout)
    )
    ((name, sound),) = setup.audio.items()
    for start in range(0, RATE // 4, RATE // 20):
        setup.audio[name] = np.roll(sound, -start, axis=0) * (np.arange(4) != dead)
        report = words(setup.check()[1])
        if (layout, dead) in (("ambix", 2), ("fuma", 3)):
            assert "no findings" in report
        else:
            assert f"Channel {dead}: dead" in report or f"dead channel {dead}" in report, report


@pytest.mark.parametrize("factor", [0.1, 1 / 2.54, 0.5, 0.8, 1.25, 2, 10, 39.37])
def test_a_wrong_size_is_mended_unless_the_estimator_can_learn_it(tmp_path, factor):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    true = PRESETS[setup.entries["a"].pop("preset")].microphones.positions
    setup.entries["a"]["microphones"] = (factor * true).tolist()
    said = problems(setup.write())
    if 0.75 < factor < 1.3:
        assert not said
    else:
        np.testing.assert_allclose(
            yaml.safe_load(re.search("`microphones: (.*?)`", said)[1]), true, atol=0.005
        )


def test_one_signal_on_all_channels_is_named(tmp_path):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"] = setup.audio["a"][:, [0, 0, 0, 0]]
    assert "copies of the same signal" in problems(setup.write())


@pytest.mark.parametrize("layout", ["minidsp_uma8", "ambix", LINE])
@pytest.mark.parametrize(("level_db", "named"), [(-45, False), (-16, True), (-8, True)])
def test_shared_electrical_noise_is_named_once_it_rivals_the_hiss(tmp_path, layout, level_db, named):
    setup = Setup.of_one(tmp_path, layout)
    samples = setup.audio["a"]
    samples += samples.std() * 10 ** (level_db / 20) * np.random.default_rng(0).normal(size=(len(samples), 1))
    said = problems(setup.write())
    assert "electrical" in said and "`microphones" not in said if named else not said


def as_mono_files(setup, delays):
    """`delays` gives each channel's lateness in seconds, by the time."""
    samples = signal.resample_poly(setup.audio["a"], 4, 1, axis=0)
    times = np.arange(len(setup.audio["a"])) / RATE
    for channel, delay in enumerate(delays(times[:, None]).T):
        late = np.interp((times - delay) * 4 * RATE, np.arange(len(samples)), samples[:, channel])
        soundfile.write(setup.folder / f"{channel}.wav", late, RATE)
    setup.entries["a"]["audio"] = [f"{channel}.wav" for channel in range(samples.shape[1])]
    return setup.write()


@pytest.mark.parametrize("ppm", [0, 150, 600])
def test_mono_files_that_drift_are_named_with_their_rate(tmp_path, ppm):
    rig = as_mono_files(Setup.of_one(tmp_path, "respeaker_usb_v2"), lambda t: t * [0, 0.3, 1, 0] * ppm * 1e-6)
    said = problems(rig)
    rate = re.search(r"drift apart, by about (\d+) ppm", said)
    assert int(rate[1]) == pytest.approx(ppm, rel=0.3) if ppm else not said


@pytest.mark.parametrize("late", [0.004, 0.2, 1.5])
def test_mono_files_that_start_apart_are_named(tmp_path, late):
    rig = as_mono_files(Setup.of_one(tmp_path, "respeaker_usb_v2"), lambda t: 0 * t + [0, late, 0, 0])
    assert "start at different times" in problems(rig)


@pytest.mark.parametrize("late", [0.0, 0.3, -2.5])
def test_an_array_whose_file_starts_late_gets_its_time_offset(tmp_path, late):
    setup = Setup(tmp_path, ("desk", "stand"), seconds=9)
    name = "stand" if late > 0 else "desk"
    setup.audio[name] = setup.audio[name][round(abs(late) * RATE) :]
    said = warnings(setup.write())
    offset = re.search(r"'stand': .* `time_offset: (\S+)`", said)
    assert float(offset[1]) == pytest.approx(late, abs=0.04) if late else not said


def test_the_watch_rests_and_needs_two_rounds_to_accuse_a_rig_that_has_fitted(tmp_path, monkeypatch):
    setup = Setup.of_one(tmp_path, "ambix")
    (array,), good = load_rig(setup.write()).arrays, setup.audio["a"]
    rounds, diagnose = [], array_watch.diagnose
    monkeypatch.setattr(array_watch, "diagnose", lambda *given: rounds.append(t) or diagnose(*given))
    watch, warned_at = None, []
    with ThreadPoolExecutor(1) as executor:
        for t in range(round(REST_S + 4 * ROUND_S)):
            samples = good[t % 6 * RATE :][:RATE]
            block = AudioBlock(
                "a", t, RATE, samples if t < 20 else samples[:, [0, 3, 1, 2]] * [0.707, 1, 1, 1]
            )
            watch = watch or ArrayWatch(array, block, 343.0, executor)
            watch.add(block, [])
            executor.submit(int).result()
            warned_at += [t] * ("fuma" in " ".join(watch.problems()))
    assert rounds == [ROUND_S - 1, 2 * ROUND_S + REST_S - 1, 3 * ROUND_S + REST_S - 1]
    assert warned_at[0] == rounds[2] + 1


@pytest.mark.parametrize("value", [0.0, 1.0, np.nan, np.inf, 1e30])
def test_samples_that_are_no_sound_upset_nothing(tmp_path, value):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"] = np.full((2 * RATE, 4), value, np.float32)
    assert "Write" not in problems(setup.write())


def test_check_invents_no_yaw_for_a_tone(tmp_path):
    soundfile.write(tmp_path / "tone.wav", np.sin(2 * np.pi * 800 * np.arange(4 * RATE) / RATE) / 2, RATE)
    places = (1.2, 1.1, 0.8), (4.8, 1.4, 0.9), (2.7, 4.1, 1.0)
    arrays = tuple(SceneArray(f"m{k}", "respeaker_usb_v2", Motion.still(at)) for k, at in enumerate(places))
    source = Source(Motion.still((3.4, 2.6, 1.5)), (tmp_path / "tone.wav",))
    scene = Scene(Room(np.array([6.0, 5.0, 2.8]), 0.4), arrays, (source,), 4.0)
    status, report = run("check", write_simulation(simulate(scene), tmp_path / "room"))
    assert (status, words(report).count("Not checked: its rays")) == (0, 3), report


def test_check_invents_no_yaw_for_a_distant_talker(tmp_path):
    places = (10, 10, 1.5), (22, 10, 1.5), (16, 4, 1.5)
    arrays = tuple(SceneArray(f"m{k}", "ambix", Motion.still(at)) for k, at in enumerate(places))
    field = Room(np.array([60.0, 60.0, 10.0]), 0.0)
    scene = Scene(field, arrays, (Source(Motion.still((30, 40, 1.7))),), 5.0, bounds=False)
    status, report = run("check", write_simulation(simulate(scene), tmp_path))
    assert (status, words(report).count("they meet far outside")) == (0, 3), report


NAMED = (
    *("ambix_as_zoom_h3vr", "channels_counted_from_1", "drift_within_an_array", "files_start_3s_apart"),
    *("fuma_as_ambix", "geometry_half", "geometry_x10", "linear_card_shifted", "mono_copied_to_all"),
    *("shared_electrical_noise", "six_mic_card_shifted_2"),
)
TRACKED = (
    *("ambix_without_height", "headerless_raw", "one_speech", "rf64_size_zero", "wav_size_of_first_block"),
    "wav_size_zero",
)


def reference_case(data, name, out):
    folder = data / "cases/mistakes" / name
    case = json.loads((folder / "case.json").read_text())
    status, said = run("track", folder / "rig.yaml", "--out", out)
    said = said.replace(str(folder), "").replace(str(out), "")
    assert status == 0 and not re.search(case.get("never_says", BLAME), said), said
    return folder, case, said


@pytest.mark.parametrize("name", NAMED)
def test_track_names_the_cause_of_each_reference_mistake(data, tmp_path, name):
    _, case, said = reference_case(data, name, tmp_path / "out.csv")
    assert re.search(f"warning: .*({case['says']})", said), said


@pytest.mark.parametrize("name", TRACKED)
def test_the_other_reference_cases_are_tracked(data, tmp_path, name):
    folder, case, _ = reference_case(data, name, tmp_path / "out.csv")
    truth, tracks = (
        np.genfromtxt(f, delimiter=",", names=True) for f in (folder / "truth.csv", tmp_path / "out.csv")
    )
    apart = np.abs((tracks["azimuth_deg"] - truth["azimuth_deg"][0] + 180) % 360 - 180)
    active = truth["t"][truth["active"] == 1].round(2)
    assert np.isin(active, tracks["t"][apart < 15].round(2)).mean() >= case["least"]["bearing_recall"]
    assert (apart < 15).mean() >= case["least"]["bearing_precision"]
