"""The new rig keeps all that the user typed."""

import codecs

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.calibration.rig_text import edit_rig
from doa_tracking.geometry import Pose, rpy_deg
from doa_tracking.rig.load import load_rig

TYPED = """\
# Salle à manger
arrays:
  - name: a   # by the window
    RPY_deg: [0.00,\t0, 45]  # a guess
    preset: ambix
  # the others
  - preset: ambix
    name: "b"
    position:
      - 1   # x
      - 2e0
      - 1

    # no yaw yet
  - {name: c, preset: ambix, time_offset: 1e-3}
  - name: d
    rpy_deg:
    preset: ambix
source_height: 1.4"""
CHANGES = {
    "a": {"rpy_deg": [0, 0, -12.5]},
    "b": {"position": [1.25, 2, 1], "rpy_deg": [0, 0, 90], "time_offset": 0.25},
    "c": {"rpy_deg": [180, 0, 3], "time_offset": -0.00002},
    "d": {"rpy_deg": [0, 0, 7]},
}
EDITED = (
    TYPED.replace("45]", "-12.5]")
    .replace("- 1   # x", "- 1.25   # x")
    .replace("      - 1\n", "      - 1\n    rpy_deg: [0, 0, 90]\n    time_offset: 0.25\n")
    .replace("1e-3}", "-0.00002, rpy_deg: [180, 0, 3]}")
    .replace("rpy_deg:\n", "rpy_deg: [0, 0, 7]\n")
)


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (b"", "utf-16-le"),
        (b"", "cp1252"),
    ],
)
def test_only_the_values_change(tmp_path, mark, encoding, newline):
    typed, edited = (mark + text.replace("\n", newline).encode(encoding) for text in (TYPED, EDITED))
    (tmp_path / "rig.yaml").write_bytes(typed)
    assert edit_rig(tmp_path / "rig.yaml", CHANGES, tmp_path) == edited


def edited(folder, text, changes, target=None):
    target = target or folder
    (folder / "rig.yaml").write_text(text, encoding="utf-8")
    (target / "new.yaml").write_bytes(edit_rig(folder / "rig.yaml", changes, target))
    return load_rig(target / "new.yaml")


@pytest.mark.parametrize(
    "entries",
    [
        "- {name: a, preset: ambix, rpy_deg: &r [0, 0, 10]}\n- {name: b, preset: ambix, rpy_deg: *r}",
        "- &a {name: a, preset: ambix, rpy_deg: [0, 0, 10]}\n- <<: *a\n  name: b\n",
        "- {name: a, preset: ambix, rpy_deg: [0, 0, &y 10]}\n- {name: b, preset: ambix, rpy_deg: [0, 0, *y]}",
        "- name: a\n  preset: ambix\n  rpy_deg: [0,\u00a00, 10]\u200b\n"
        "- {name: b, preset: ambix, rpy_deg: [0, 0, 10],}",
    ],
)
@pytest.mark.parametrize(("name", "yaws"), [("a", [50, 10]), ("b", [10, 50])])
def test_a_change_does_not_spread_through_aliases(tmp_path, entries, name, yaws):
    rig = edited(tmp_path, f"arrays:\n{entries}", {name: {"rpy_deg": [0, 0, 50], "time_offset": 2}})
    assert [rpy_deg(array.pose.rotation)[2] for array in rig.arrays] == pytest.approx(yaws)
    assert [array.time_offset for array in rig.arrays] == [2 * (yaw == 50) for yaw in yaws]


def test_relative_paths_follow_to_another_folder(tmp_path):
    old, new = tmp_path / "my room, 2", tmp_path / "deep" / "er"
    old.mkdir()
    new.mkdir(parents=True)
    (tmp_path / "link").symlink_to(new)
    text = (
        "arrays:\n- {name: a, preset: ambix, audio: 'é #1.wav', poses: ..\\a.tum}\n"
        "- name: b\n  microphones: [[0, 0, 0], [0.1, 0, 0]]\n  audio:\n  - left.wav\n  - /data/right.wav\n"
    )
    a, b = edited(old, text, {}, tmp_path / "link").arrays
    found = [path.resolve() for path in (*a.audio, a.poses, b.audio[0])]
    assert found == [path.resolve() for path in (old / "é #1.wav", tmp_path / "a.tum", old / "left.wav")]
    assert "  - /data/right.wav\n" in (new / "new.yaml").read_text()


ANGLES = st.floats(-360, 360) | st.sampled_from([-90.0, 0.0, 90.0, 180.0])


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.tuples(ANGLES, ANGLES, ANGLES))
def test_written_angles_give_the_same_rotation_also_on_a_wall(angles):
    rotation = Pose.from_rpy_deg((0, 0, 0), angles).rotation
    assert Pose.from_rpy_deg((0, 0, 0), rpy_deg(rotation)).rotation == pytest.approx(rotation, abs=1e-5)
