"""What `check` finds by comparing arrays, and its picture."""

import dataclasses

import numpy as np
import pytest
from calibration_support import ARRAYS, RATE, Setup, blamed, degrees_apart, run, words

from doa_tracking.calibration.checks.all_checks import check
from doa_tracking.calibration.checks.coverage_plot import expected_error
from doa_tracking.io.audio_files import open_files
from doa_tracking.rig.load import load_rig, parse_rig

SCENES = (
    "measured_room",
    "foa_triangle",
    "foa_line",
    "three_talkers",
    "respeaker_room",
    "turn_taking",
    "robot",
)


@pytest.mark.parametrize("scene", SCENES)
def test_no_false_alarm(data, scene):
    status, report = run("check", data / "scenes" / scene / "rig.yaml")
    assert (status, report.splitlines()[-1]) == (0, "No findings."), report


def test_a_wrong_yaw_and_a_late_clock_are_mended(tmp_path):
    setup = Setup(tmp_path)
    setup.entries["stand"]["rpy_deg"][2] += 35
    setup.audio["desk"] = np.pad(setup.audio["desk"], ((RATE // 5, 0), (0, 0)))
    status, report = setup.check()
    assert (status, blamed(report)) == (1, ["desk", "stand"]), report
    assert "s ahead of that of ceiling" in report
    setup.paste(report)
    assert degrees_apart(setup.entries["stand"]["rpy_deg"], ARRAYS["stand"][2]).max() < 5
    assert setup.entries["desk"]["time_offset"] == pytest.approx(-0.2, abs=0.005)
    assert setup.check()[0] == 0


@pytest.mark.parametrize(("channels", "twin"), [([1, 2, 3, 0], "yaw is off"), ([0, 3, 2, 1], "other way up")])
def test_a_rings_order_cannot_be_told_from_its_pose_and_either_mends_it(tmp_path, channels, twin):
    setup = Setup(tmp_path)
    setup.entries["desk"]["channels"] = channels
    report = setup.check()[1]
    assert blamed(report) == ["desk"]
    assert twin in words(report)
    assert "cannot tell these apart" in words(report)
    orders = []
    for instead in (False, True):
        mended = Setup(tmp_path)
        mended.entries["desk"]["channels"] = channels
        mended.paste(report, instead)
        orders.append(mended.entries["desk"]["channels"])
        assert mended.check()[0] == 0
    assert sorted(orders) == sorted([channels, [0, 1, 2, 3]])


def test_mirrored_ambisonics_are_found(tmp_path):
    setup = Setup(tmp_path, ARRAYS)
    setup.audio["stand"][:, 1] *= -1
    setup.entries["shelf"]["channels"] = [1, 0, 2, 3]
    report = setup.check()[1]
    assert blamed(report) == ["stand", "shelf"], report
    setup.paste(report)
    assert setup.entries["stand"]["gains"] == [1, -1, 1, 1]
    assert setup.entries["shelf"]["channels"] == [0, 1, 2, 3]


def test_a_wrong_position_is_found(tmp_path):
    setup = Setup(tmp_path, ARRAYS)
    setup.entries["ceiling"]["position"][0] += 1.5
    setup.paste(setup.check()[1])
    assert setup.entries["ceiling"]["position"] == pytest.approx(ARRAYS["ceiling"][1], abs=0.3)


def test_all_yaws_wrong_are_mended_together(tmp_path):
    setup = Setup(tmp_path)
    for entry, turn in zip(setup.entries.values(), (130, -60, 40), strict=True):
        entry["rpy_deg"][2] += turn
    setup.paste(setup.check()[1])
    for name, entry in setup.entries.items():
        assert degrees_apart(entry["rpy_deg"], ARRAYS[name][2]).max() < 6


def test_an_array_that_heard_something_else_has_no_mend(tmp_path):
    setup = Setup(tmp_path, ARRAYS)
    parts = np.array_split(setup.audio["stand"], 18)
    setup.audio["stand"] = np.concatenate([parts[7 * k % 18] for k in range(18)])
    report = setup.check()[1]
    assert blamed(report) == ["stand"], report
    assert "keep missing the others'" in report


def test_a_clock_that_is_hours_off_is_measured_from_small_blocks_with_gaps(tmp_path):
    rig = load_rig(Setup(tmp_path, seconds=8).write())
    recording = open_files(rig, block_seconds=0.064)
    blocks = [
        dataclasses.replace(block, t=block.t + 7200.0 * (block.array == "stand"))
        for k, block in enumerate(recording)
        if k % 100 != 50
    ]
    verdicts = check(rig, dataclasses.replace(recording, read=lambda: iter(blocks)))
    assert [len(verdict.findings) for verdict in verdicts] == [0, 0, 1]
    assert verdicts[2].mended.time_offset == pytest.approx(-7200, abs=0.005)


def test_an_array_with_no_input_is_a_finding(tmp_path):
    rig = load_rig(Setup(tmp_path, seconds=2).write())
    blocks = [block for block in open_files(rig) if block.array == "desk"]
    verdicts = check(rig, dataclasses.replace(open_files(rig), read=lambda: iter(blocks)))
    assert ["nothing came" in f.text for verdict in verdicts for f in verdict.findings] == [True, True]


def test_seconds_shortens_a_recording(tmp_path):
    assert "stand: no findings in 2.0 s" in Setup(tmp_path).check("--seconds", "2")[1]


def test_the_plot_needs_no_audio(tmp_path):
    pytest.importorskip("matplotlib")
    (tmp_path / "robot.tum").write_text("0 1 1 0 0 0 0 1\n5 3 1 0 0 0 0 1\n")
    (tmp_path / "rig.yaml").write_text(
        "arrays:\n- {name: a, preset: ambix}\n- {name: b, preset: ps_eye, position: [3, 0, 1]}\n"
        "- {name: c, preset: ambeo, poses: robot.tum}\n- {name: d, preset: matrix_voice, frame: head}\n"
    )
    status, report = run("check", tmp_path / "rig.yaml", "--plot", tmp_path / "rig.png")
    assert (status, "the sound was not checked" in report) == (0, True)
    assert (tmp_path / "rig.png").read_bytes().startswith(b"\x89PNG")


def test_the_expected_error_is_that_of_two_rays_at_right_angles(tmp_path):
    arrays = [{"name": n, "preset": "ambix", "position": p} for n, p in (("a", [3, 0, 1]), ("b", [0, 4, 1]))]
    rig = parse_rig({"arrays": arrays, "source_height": 1}, tmp_path / "rig.yaml")
    crossing, in_line = expected_error(rig, np.array([[0, 0, 1], [1.5, 2, 1]]))
    assert crossing == pytest.approx(np.radians(3) * 5, rel=1e-3)
    assert in_line > 100
