"""A finding needs evidence that could have shown the opposite, so a sound rig is never accused."""

import re

import numpy as np
import pytest
import soundfile
from calibration_support import RATE, Setup, run, words
from test_watch import problems, warnings

from benchmarks.cases import sound_cases
from doa_tracking.calibration.poses.clock_offsets import Envelope, match_envelopes
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate

# Comparing arrays is slow, so most are heard only briefly. These two tempt it most: lines, and three places.
IN_FULL = ("dirha_drawn_00", "dirha_walls_overlap")


@pytest.mark.parametrize("folder", sound_cases() or [None], ids=lambda f: f and f.name)
def test_check_finds_nothing_in_a_sound_case(data, folder):
    """The scenes are in test_check_rig. `track` is held to the same in test_cases and test_accuracy."""
    rig = folder / "rig.yaml"
    brief = len(load_rig(rig).arrays) > 1 and folder.name not in IN_FULL
    report = run("check", rig, *["--seconds", 4] * brief)[1]
    beyond_the_band = folder.name == "near_ultrasound"  # its one true finding, and the total of them
    assert re.findall(r"\d+ finding|Traceback", report) == ["1 finding"] * 2 * beyond_the_band, report
    assert ("max_hz" in report) == beyond_the_band


def recorded(folder, layout, place, source, rt60, **keys):
    array = SceneArray("a", layout, place)
    scene = Scene(Room(np.array([6.0, 5.0, 2.8]), rt60), (array,), (source,), 6.0, **keys)
    return write_simulation(simulate(scene), folder / "room")


@pytest.mark.parametrize("rt60", [0.0, 0.15, 0.25])
@pytest.mark.parametrize(
    ("layout", "place"),
    [
        ("respeaker_6mic", Motion.still((3.0, 2.4, 2.76), (180, 0, 20))),
        (Microphones.omni([(-0.25, 0, 0), (0.25, 0, 0)]), Motion.still((2.8, 1.2, 1.3))),
    ],
    ids=["under a ring", "before a pair"],
)
def test_a_still_talker_on_the_axis_proves_no_size(tmp_path, layout, place, rt60):
    rig = recorded(tmp_path, layout, place, Source(Motion.still((3.05, 2.5, 1.3))), rt60, snr_db=35)
    assert not problems(rig)


@pytest.mark.parametrize("seed", range(4))
def test_birds_prove_no_size_and_no_order(tmp_path, seed):
    rng, t = np.random.default_rng(seed), np.arange(6 * RATE) / RATE
    pitch = rng.uniform(2400, 3600) * (1 + 0.3 * np.sin(2 * np.pi * 3.1 * t))
    song = np.sin(2 * np.pi * np.cumsum(pitch) / RATE) * np.sin(2 * np.pi * 2 * t).clip(0)
    soundfile.write(tmp_path / "bird.wav", song / 2, RATE)
    bird = Source(Motion.still(rng.uniform((0.5, 3.5, 1.5), (5.5, 4.5, 2.6))), (tmp_path / "bird.wav",))
    layout = ("minidsp_uma8", "respeaker_usb_v2")[seed % 2]
    status, report = run("check", recorded(tmp_path, layout, Motion.still((3, 1.5, 1)), bird, 0.2))
    assert status == 0 and "Not checked: its size, channel order" in words(report), report


def test_a_quiet_room_is_not_checked_and_not_accused(tmp_path):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"] = np.random.default_rng(0).normal(0, 5e-4, (3 * RATE, 4))
    status, report = setup.check()
    assert status == 0 and "it heard only noise" in words(report)


def test_a_wrong_size_hides_no_dead_microphone(tmp_path):
    setup = Setup.of_one(tmp_path, "respeaker_6mic")
    positions = load_rig(setup.write()).arrays[0].microphones.positions
    setup.entries["a"] = {"microphones": (positions / 2).tolist()}
    setup.audio["a"][:, 2] = 0
    said = warnings(setup.write())
    assert "wrong size" in said and "channel 2 is dead" in said


@pytest.mark.parametrize("clicks", [[40], [40, 95, 180]], ids=len)
def test_one_click_at_each_array_proves_no_offset(clicks):
    levels = np.random.default_rng(0).normal(0, 0.02, (2, 240, 2))
    levels[0, clicks] += 2
    levels[1, np.add(clicks, 10)] += 2
    found = match_envelopes(*(Envelope(0.0, 0.05, each) for each in levels))
    assert found is None if len(clicks) == 1 else found[0] == pytest.approx(-0.5, abs=0.01)
