"""What `check` finds in one array by itself."""

import numpy as np
import pytest
import yaml
from calibration_support import RATE, Setup, blamed, run, words

from doa_tracking.calibration.checks.symmetry import symmetries
from doa_tracking.geometry import sphere_points
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.presets import PRESETS

LINE = Microphones.omni([(x, 0, 0) for x in (-0.1, -0.06, -0.01, 0.05, 0.14)])


def hiss(samples):
    return samples.std() * np.random.default_rng(0).normal(size=samples.shape)


FAULTS = {
    "Channel 2: dead": lambda x: 0 * x[:, 2],
    "Channel 2: dead for": lambda x: x[:, 2] * (np.arange(len(x)) < 3 * RATE),
    "Channel 2: only noise": lambda x: hiss(x[:, 2]),
    "Channel 2: clipped": lambda x: np.clip(x[:, 2], *np.percentile(x[:, 2], [1, 99])),
    "Channels 2 and 3: duplicates": lambda x: 0.7 * x[:, 3],
    "Channel 2: inverted polarity": lambda x: -x[:, 2],
}


@pytest.mark.parametrize("layout", ["respeaker_usb_v2", "minidsp_uma8", LINE])
@pytest.mark.parametrize("fault", FAULTS)
def test_a_bad_channel_is_named_and_its_rig_line_mends_it(tmp_path, layout, fault):
    setup = Setup.of_one(tmp_path, layout)
    setup.audio["a"][:, 2] = FAULTS[fault](setup.audio["a"])
    status, report = setup.check()
    assert (status, fault in report, "a: 1 finding" in report) == (1, True, True), report
    setup.paste(report)
    assert (2 in setup.entries["a"]["channels"]) == ("polarity" in fault)
    assert setup.check()[0] == 0


@pytest.mark.parametrize("layout", ["ambeo", "ambix"])
@pytest.mark.parametrize(
    "fault", ["Channel 2: dead", "Channel 2: only noise", "Channels 2 and 3: duplicates"]
)
def test_an_ambisonic_array_cannot_do_without_a_channel(tmp_path, layout, fault):
    setup = Setup.of_one(tmp_path, layout)
    setup.entries["a"]["channels"] = [0, 2, 1, 3]  # so that channel 2 is not Z, which may be empty
    setup.audio["a"] = setup.audio["a"][:, [0, 2, 1, 3]]
    setup.audio["a"][:, 2] = FAULTS[fault](setup.audio["a"])
    status, report = setup.check()
    assert (status, fault in report, "No rig line mends that" in words(report)) == (1, True, True), report


@pytest.mark.parametrize(
    ("spoil", "text"),
    [
        (lambda x: 0 * x, "All its channels are dead"),
        (hiss, "All its channels carry only noise"),
        (lambda x: x[:, [0, 0, 0, 0]], "All its channels are duplicates"),
        (lambda x: np.clip(100 * x, -1, 1), "Channels 0, 1, 2 and 3: clipped"),
        (
            lambda x: np.where(np.arange(x.size).reshape(x.shape) == 40001, np.nan, x),
            "Channel 1: samples that",
        ),
    ],
)
def test_faults_that_no_rig_mends(tmp_path, spoil, text):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"] = spoil(setup.audio["a"])
    status, report = setup.check()
    assert (status, text in report, "In the entry" in report) == (1, True, False), report


@pytest.mark.parametrize("layout", ["respeaker_usb_v2", "ambeo", "ambix", "fuma", "ambix_n3d", LINE])
def test_gain_and_dc_raise_no_alarm(tmp_path, layout):
    setup = Setup.of_one(tmp_path, layout)
    setup.audio["a"] = 0.01 * setup.audio["a"] + 0.003
    status, report = setup.check()
    assert status == 0, report
    assert "Not checked: its clock, yaw and mirroring" in report


@pytest.mark.parametrize("layout", ["respeaker_usb_v2", "ps_eye", "minidsp_uma8", "minidsp_uma16", LINE])
def test_a_shuffled_order_is_found_up_to_the_symmetries_of_the_shape(tmp_path, layout):
    setup = Setup.of_one(tmp_path, layout)
    microphones = PRESETS[layout].microphones if isinstance(layout, str) else layout
    distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)

    def keeps_shape(order):
        return np.allclose(distances[np.ix_(order, order)], distances, atol=0.002)

    rng = np.random.default_rng(1)
    while keeps_shape(order := rng.permutation(len(distances))):
        pass
    setup.entries["a"]["channels"] = order.tolist()
    status, report = setup.check()
    assert (status, "another order fits" in report) == (1, True), report
    setup.paste(report)
    assert keeps_shape(setup.entries["a"]["channels"])


def test_order_and_polarity_are_mended_together(tmp_path):
    setup = Setup.of_one(tmp_path, LINE)
    setup.audio["a"][:, 1] *= -1
    setup.entries["a"]["channels"] = [3, 0, 2, 1, 4]
    setup.paste(setup.check()[1])
    assert (setup.entries["a"]["channels"], setup.entries["a"]["gains"]) == (
        [0, 1, 2, 3, 4],
        [1, -1, 1, 1, 1],
    )


def test_a_preset_read_on_the_wrong_channels_gets_its_own(tmp_path):
    setup = Setup.of_one(tmp_path, "respeaker_usb_v2")
    setup.audio["a"] = np.pad(setup.audio["a"], ((0, 0), (1, 1)))
    setup.paste(setup.check()[1])
    assert setup.entries["a"] == {"preset": "respeaker_usb_v2", "channels": [1, 2, 3, 4]}


@pytest.mark.parametrize("true", ["fuma", "ambix_n3d"])
def test_another_ambisonic_format_is_named(tmp_path, true):
    setup = Setup.of_one(tmp_path, true)
    setup.entries["a"]["preset"] = "ambix"
    setup.paste(setup.check()[1])
    assert setup.entries["a"]["preset"] == true


def test_w_on_another_channel_is_found(tmp_path):
    setup = Setup.of_one(tmp_path, "ambix")
    setup.entries["a"]["channels"] = [2, 1, 0, 3]
    setup.paste(setup.check()[1])
    assert setup.entries["a"]["channels"] == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("preset", "count"),
    [
        ("respeaker_usb_v2", 8),
        ("respeaker_6mic", 12),
        ("matrix_voice", 14),
        ("ps_eye", 2),
        ("ambeo", 24),
        ("fuma", 48),
    ],
)
def test_each_symmetry_turns_the_directions_as_it_says(preset, count):
    microphones, directions = PRESETS[preset].microphones, sphere_points(20)
    found = symmetries(microphones)
    assert len(found) == count
    for symmetry in found:
        heard = microphones.steering([500], directions, 343)[0]
        true = microphones.steering([500], directions @ symmetry.matrix.T, 343)[0]
        np.testing.assert_allclose(heard[:, symmetry.slots] * symmetry.signs, true, atol=0.02)


def test_the_measured_room_has_exactly_its_inverted_microphones(data, tmp_path):
    folder = data / "scenes" / "measured_room"
    rig = yaml.safe_load((folder / "rig.yaml").read_text())
    gains = {entry["name"]: entry.pop("gains") for entry in rig["arrays"]}
    for entry in rig["arrays"]:
        entry["audio"] = str(folder / entry["audio"])
    (tmp_path / "rig.yaml").write_text(yaml.safe_dump(rig))
    status, report = run("check", tmp_path / "rig.yaml")
    assert (status, blamed(report), "2 findings" in report) == (1, ["m1", "m4"], True)
    for name in blamed(report):
        assert f"In the entry of {name}: gains: {gains[name]}" in words(report)


def test_real_clips_raise_no_alarm(data):
    folder = data / "recordings" / "respeaker"
    statuses = [
        run("check", folder / "rig.yaml", "--audio", f"mic={clip}")[0] for clip in folder.glob("*.flac")
    ]
    assert statuses == [0] * 9


@pytest.mark.parametrize(("channels", "warned"), [("[0,1,2,3]", True), ("[4,3,2,1]", False)])
def test_a_respeakers_processed_channel_is_not_taken_for_a_microphone(data, channels, warned):
    rig = data / "scenes/respeaker_room/rig.yaml"
    report = run("check", rig, "--seconds", 1, "--set", f"arrays.m1.channels={channels}")[1]
    advice = "no microphone on channel 0. Unless the driver reorders them, write `channels: [1, 2, 3, 4]`"
    assert (advice in report) == warned, report
