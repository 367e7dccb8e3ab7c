"""Rig and pose files, as people type them."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.errors import UserError
from doa_tracking.rig.arrays import ARRAY_KEYS
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.load import load_rig, parse_rig
from doa_tracking.rig.poses import read_tum, rig_poses
from doa_tracking.rig.presets import PRESETS

CLEAN = """\
# Tilted by 0°
bounds: {min: [0, 0, 0], max: [6, 5, 2.8]}
arrays:
  - name: m1
    preset: respeaker_usb_v2
    position: [1.5, -0.001, 0.8]
    rpy_deg: [0, 0, 90]
    audio: my takes/m1.wav
tracker: {name: some_tracker}
"""
TUM = "0 0 0 0 0 0 0 1\n2 4 0.002 0 0 0 0.70710678 0.70710678\n"
SAVED_AS = {
    "mark": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 with no mark": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: text.encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "pasted": lambda text: text.replace(" ", "\u00a0").replace("-0", "\u22120").encode(),
    "exponent": lambda text: text.replace("0.001", "1e-3").replace("0.002", "2E-3").encode(),
    "trailing tabs": lambda text: text.replace("\n", "\t\n").encode(),
}


@pytest.fixture
def load(tmp_path):
    def write_and_load(content, **overrides):
        path = tmp_path / "my rig.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_rig(path, **overrides)

    return write_and_load


def one_array(keys):
    return f"arrays: [{{name: m1, {keys}}}]\n"


def test_a_clean_rig(load, tmp_path):
    rig = load(CLEAN)
    (array,) = rig.arrays
    assert (rig.world_frame, rig.speed_of_sound, rig.source_height) == ("map", 343.0, None)
    assert (array.channels, array.channel_count, array.gains) == ((1, 2, 3, 4), 6, (1, 1, 1, 1))
    assert array.audio == (tmp_path / "my takes" / "m1.wav",)
    np.testing.assert_allclose(array.pose.rotation @ [1, 0, 0], [0, 1, 0], atol=1e-12)


@pytest.mark.parametrize("saved", SAVED_AS)
def test_how_a_rig_was_saved_changes_nothing(load, saved):
    assert repr(load(SAVED_AS[saved](CLEAN))) == repr(load(CLEAN))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("respeaker_usb_v2", "ReSpeaker-USB v2"),
        ("90]", "090]"),
        ("1.5", "'1.5'"),
        ("position: ", "Position:\t"),
        ("takes/m1", "takes\\m1"),
        ("{name: some_tracker}", "some_tracker"),
        ("arrays:", "version: 1\nsource_height:\narrays:"),
    ],
)
def test_how_a_rig_was_typed_changes_nothing(load, clean, typed):
    assert repr(load(CLEAN.replace(clean, typed))) == repr(load(CLEAN))


def test_anchors_share_keys_between_arrays(load):
    rig = load("arrays:\n  - &a {name: no, preset: fuma}\n  - {<<: *a, name: b}\n")
    assert [(array.name, array.preset) for array in rig.arrays] == [("no", "fuma"), ("b", "fuma")]


AMBIX = one_array("preset: ambix")
MISTAKES = {
    "": "is empty",
    "```yaml\n" + AMBIX + "```": "line 1: this is Markdown",
    "arrays: []": "no arrays",
    "arrays: [\n": r"line \d",
    "arrays:\n\t- name: a": "line 2: a tab",
    "- " * 2000: "not readable as YAML",
    "a: !!python/object/apply:os.getcwd []": "line 1",
    "RIFF\0\0\0\0WAVE": "not text",
    "#" * 1_000_001: "over the limit of 1 MB",
    "arrays: [&a {name: a}" + ", *a" * 256 + "]": "257 is over the limit of 256",
    AMBIX + "version: 2\nnew_key: 1": "version: .* reads version 1 .* not 2",
    AMBIX + "trakcer: x": "unknown key 'trakcer'. Did you mean 'tracker'",
    AMBIX + "arrays: []": "line 2: duplicate key 'arrays', first given on line 1",
    AMBIX + "speed_of_sound: 343000": "speed_of_sound: 343000 is out of range",
    AMBIX + "source_height: 1400": "source_height: .*millimetres",
    AMBIX + "source_height: 1,4": "'1,4' is not a finite number.*decimal point",
    AMBIX + "bounds: {min: [0, 0, 0], max: [6000, 5000, 2800]}": "bounds: .*millimetres",
    AMBIX + "bounds: {min: [0, 0, 3], max: [6, 5, 2]}": "`min` must be below",
    AMBIX + "bounds: {min: [0, 0, 0], max: [6, 5, 2]}\nsource_height: 3": "outside `bounds`",
    "arrays: [{name: a, preset: ambix}, {name: a, preset: fuma}]": r"arrays\[1\].name: duplicate name 'a'",
    "arrays: [{name: front left, preset: ambix}]": "cannot be part of a ROS topic",
    "arrays: [{preset: ambix}]": "`name` is missing",
    one_array("postion: [0, 0, 0]"): "arrays.m1: unknown key 'postion'. Did you mean 'position'",
    one_array("audio: a.wav"): "geometry is missing",
    one_array("preset: ambics"): "Did you mean 'ambix'",
    one_array("preset: ambix, position: [1200, 1100, 800]"): "m1.position: .*millimetres",
    one_array("preset: ambix, position: [1,2, 0, 0]"): "expected three numbers",
    one_array("preset: ambix, position: [.nan, 0, 0]"): "not a finite number",
    one_array("preset: ambix, channels: [0, 1, 2]"): "channels: expected 4 values, found 3",
    one_array("preset: ambix, channels: [0, 1, 2, 2]"): "duplicate entry 2",
    one_array("preset: ambix, channels: [0, 1, 2, 300]"): "from 0 to 255",
    one_array("preset: ambix, gains: [0, 0, -3, 0]"): "not decibels",
    one_array("preset: ambix, frame: a, poses: a.tum"): "exclude each other",
    one_array("preset: ambix, topic: my audio"): "no ROS topic name",
    one_array("preset: ambix, format: {sample_rate: 16}"): "format.sample_rate: 16 is out of range",
    one_array("preset: ambix, ignore: [{azimuth: 3}]"): "Did you mean 'azimuth_deg'",
    one_array("microphones: [[32, 0, 0], [-32, 0, 0]]"): "span 64 m.*millimetres",
    one_array("microphones: [[6.4, 0, 0], [-6.4, 0, 0]]"): "centimetres",
    one_array("microphones: [[0.1, 0, 0], [0.1, 0, 0]]"): "duplicate entry",
    one_array(f"microphones: {[[k / 100, 0, 0] for k in range(65)]}"): "found 65. List 2 to 64",
}


@pytest.mark.parametrize("text", MISTAKES, ids=MISTAKES.values())
def test_a_mistake_is_named_with_its_file(load, text):
    with pytest.raises(UserError, match=f"my rig.yaml.*{MISTAKES[text]}"):
        load(text)


_WORDS = st.sampled_from([*ARRAY_KEYS, "ambix", "0", "1", "-1", "1e308", "nan", "", "~", "\0", "azimuth_deg"])
_VALUES = st.recursive(
    st.none() | _WORDS, lambda inner: st.lists(inner, max_size=4) | st.dictionaries(_WORDS, inner, max_size=2)
)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(st.sampled_from([*ARRAY_KEYS, "bounds", "tracker", "version", "arrays"]), _VALUES)
def test_any_value_is_taken_or_refused_with_a_message(key, value):
    document = {"arrays": [{"name": "a", "preset": "ambix"}]}
    (document["arrays"][0] if key in ARRAY_KEYS else document)[key] = value
    try:
        assert len(parse_rig(document, Path("rig.yaml")).arrays) == 1
    except UserError as error:
        assert str(error).startswith("rig.yaml")


@pytest.mark.parametrize(
    ("keys", "rate", "found", "message"),
    [
        ("preset: respeaker_usb_v2", 16000, 1, "expected 6 channels, found 1.*firmware"),
        ("preset: respeaker_usb_v2", 16000, 4, r"expected 6 channels, found 4.*channels: \[0, 1, 2, 3\]"),
        ("preset: ambix, channels: [4, 5, 6, 7]", 16000, 6, "expected at least 8 channels, found 6"),
        ("preset: ambix, channels: [4, 5, 6, 7]", 16000, 300, "limit of 256"),
        ("preset: ambix", 384000, 4, "384000 Hz"),
    ],
)
def test_audio_that_does_not_fit_is_named(load, keys, rate, found, message):
    with pytest.raises(UserError, match=message):
        check_input(load(one_array(keys)).arrays[0], rate, found)


def test_one_mono_input_per_microphone_needs_no_channels(load):
    (array,) = load(one_array("preset: respeaker_usb_v2, topic: [c1, c2, c3, c4]")).arrays
    assert (array.channels, array.channel_count) == ((0, 1, 2, 3), 4)


PLUGINS = """\
arrays:
  - {name: a, preset: ambix, topic: /audio}
  - {name: b, preset: ambix, estimator: {high: 2}}
  - {name: c, preset: ambix, estimator: {name: other}}
estimator: {name: usual, low: 1}
tracker: {name: usual, speed: 3}
"""


def estimators(rig):
    return [(array.estimator.name, array.estimator.values) for array in rig.arrays]


def test_an_array_inherits_the_parameters_of_the_same_estimator_only(load):
    expected = [("usual", {"low": "1"}), ("usual", {"low": "1", "high": "2"}), ("other", {})]
    assert estimators(load(PLUGINS)) == expected


def test_overrides(load):
    typed = ["estimator.low=5", "arrays.b.position=[1, 2, 3]", "source_height=1.4", "tracker.size=1e-3"]
    rig = load(PLUGINS, estimator="other", tracker="usual", settings=typed, audio={"a": "x.wav"})
    assert estimators(rig) == [("other", {"low": "5"})] * 3
    assert (rig.tracker.values, rig.source_height) == ({"speed": "3", "size": "1e-3"}, 1.4)
    assert rig.arrays[1].pose.position.tolist() == [1, 2, 3]
    assert (rig.arrays[0].audio, rig.arrays[0].topics) == ((Path.cwd() / "x.wav",), ())


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("tracker.size", "KEY=VALUE"),
        ("traker.size=1", "mean 'tracker'"),
        ("arrays.d.gains=1", "no array 'd'"),
    ],
)
def test_a_wrong_setting_is_named(load, setting, message):
    with pytest.raises(UserError, match=f"--set {setting}: .*{message}"):
        load(PLUGINS, settings=[setting])


def test_the_ready_made_rigs_and_every_preset_load(load):
    paths = [path for path in Path(__file__).parents[2].glob("config/*.yaml") if path.stem != "params"]
    assert len(paths) >= 5
    assert all(load_rig(path).arrays for path in paths)
    assert [load(one_array(f"preset: {name.upper()}")).arrays[0].preset for name in PRESETS] == list(PRESETS)


TUM_FORMS = {
    **SAVED_AS,
    "header": lambda text: f"# my robot\ntimestamp tx ty tz qx qy qz qw\n\n{text}".encode(),
    "commas": lambda text: text.replace(" ", ", ").encode(),
    "decimal commas": lambda text: text.replace(" ", ";").replace(".", ",").encode(),
    "unsorted and repeated": lambda text: "\n".join(text.splitlines()[::-1] * 2).encode(),
    "the opposite quaternion": lambda text: text.replace("0.707", "-0.707").encode(),
}


@pytest.mark.parametrize("saved", TUM_FORMS)
def test_a_pose_is_interpolated_and_carries_its_mounting(load, tmp_path, saved):
    (tmp_path / "my path.tum").write_bytes(TUM_FORMS[saved](TUM))
    rig = load(one_array("preset: ambix, poses: my path.tum, position: [1, 0, 0.5]"))
    poses, angle = rig_poses(rig), np.radians(22.5)
    pose = poses(rig.arrays[0], 0.5)
    np.testing.assert_allclose(pose.position, [1 + np.cos(angle), 0.0005 + np.sin(angle), 0.5], atol=1e-7)
    assert poses(rig.arrays[0], 2.2) is not None
    assert poses(rig.arrays[0], 3.0) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# nothing\n", "holds no poses"),
        (TUM + "3 1 2 3\n", "line 3: expected 8 numbers, found 4"),
        (TUM + "3 nan 0 0 0 0 0 1\n", "line 3: 'nan' is not a finite number"),
        ("0 0 0 0 0 0 90 0\n", "line 1: the quaternion"),
        ("t x y z qw qx qy qz\n" + TUM, "another order"),
        ("# t x y z qw qx qy qz\n" + TUM, "another order"),
        ("".join(f"{k} {600 * k} 0 0 0 0 0 1\n" for k in range(5)), "millimetres"),
    ],
)
def test_a_mistake_in_a_pose_file_is_named(tmp_path, text, message):
    (tmp_path / "path.tum").write_text(text)
    with pytest.raises(UserError, match=f"path.tum.*{message}"):
        read_tum(tmp_path / "path.tum")
