"""Faulty input is undone or named."""

import logging

import numpy as np
import pytest
from calibration_support import RATE, Setup, words
from test_watch import problems

from benchmarks.cases import case_folders, judge
from doa_tracking import Pipeline, Rig, UserError, directions, load_rig
from doa_tracking.frontend.delays import Aligner


@pytest.mark.parametrize("folder", case_folders("faults") or [None], ids=lambda f: f and f.name)
def test_case(data, folder):
    holds, figures = judge(folder)
    assert holds, figures


def late_by(samples, delays):
    return np.column_stack([np.roll(row, delay) for row, delay in zip(samples.T, delays, strict=True)])


@pytest.mark.parametrize("delays", [[0, 1, 0, 1], [0, 0, 1, 1], [2, 0, 0, 0], [0, 8, 8, 8]], ids=str)
def test_late_channels_are_named_and_the_line_restores_the_directions(tmp_path, delays):
    def mean_direction():
        frames = list(directions(load_rig(setup.write())))[20:60]
        return sum(frame.strengths @ frame.directions for frame in frames) / sum(
            f.strengths.sum() for f in frames
        )

    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    sound = mean_direction()
    setup.audio["a"] = late_by(setup.audio["a"], delays)
    assert "late, as the reverberation shows" in problems(setup.write())
    assert np.linalg.norm(mean_direction() - sound) > 0.1
    report = setup.check()[1]
    assert "a: 1 finding" in report, report
    setup.paste(report)
    assert setup.entries["a"]["delay_samples"] == delays
    assert np.linalg.norm(mean_direction() - sound) < 0.03
    assert setup.check()[0] == 0


@pytest.mark.parametrize("delays", [(0, 3, -2), (0, 0.25, 0.5), (-1.5, 0, 7)])
def test_delays_of_any_fraction_are_undone_across_blocks(delays):
    steps = np.arange(600) - np.array(delays)[:, None]
    rows = (np.sin(0.3 * steps) + np.sin(2.1 * steps)).astype(np.float32)
    align = Aligner(delays)
    aligned = np.hstack([align(part) for part in np.split(rows, [1, 7, 300], axis=1)])[:, 50:]
    assert np.ptp(aligned, axis=0).max() < 0.01 and aligned.std() == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize(
    ("delays", "words"),
    [([0, 1], "one per microphone"), ([0, 999, 0, 0], "at most"), ([0, 6e-5, 0, 0], "seconds")],
)
def test_impossible_delays_are_refused(delays, words):
    with pytest.raises(UserError, match=words):
        Rig.from_dict({"arrays": [{"name": "a", "preset": "ps_eye", "delay_samples": delays}]})


def test_check_names_runs_of_zeros(tmp_path):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"][np.arange(6 * RATE) % 1600 > 1470] = 0
    report = words(setup.check()[1])
    assert "a: 1 finding" in report and "All channels drop to zero" in report, report


@pytest.mark.parametrize(("spare", "dies_at", "named_by"), [(0, 2, 4), (2, 2, 9), (2, 9, 11)])
def test_a_pipeline_names_a_dead_channel_while_it_runs(tmp_path, caplog, spare, dies_at, named_by):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    pipeline = Pipeline(load_rig(setup.write()))
    samples = np.pad(np.tile(setup.audio["a"], (2, 1)), ((0, 0), (0, spare)))
    samples[dies_at * RATE :, 1] = 0
    with caplog.at_level(logging.WARNING, "doa_tracking"):
        for t in range(named_by):
            pipeline.push("a", t, samples[t * RATE :][:RATE], RATE)
        assert caplog.text.count("channel 1 is dead") == 1
        pipeline.close()
    assert caplog.text.count("channel 1 is dead") == 1
