"""`doa-tracking import`, on files written for these tests in ODAS's and Acoular's formats."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from doa_tracking.cli import main
from doa_tracking.errors import UserError
from doa_tracking.io.audio_files import open_files
from doa_tracking.rig.libconfig import parse_libconfig
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import AudioFormat

TRIANGLE = [[0.05, 0, 0], [-0.025, 0.043, 0], [-0.025, -0.043, 0.01]]
CARD = 'type = "soundcard"; card = 2; device = 1;'
ODAS = f"""
version = "2.1";  // a triangle
raw: {{ fS = 44100; nBits = 32; nChannels = 8;
    interface: {{ {CARD} }}  # type = "file";
}}
mapping: {{ map: (8, 1, 3); }}
general: {{
    speedofsound: {{ mu = 340.0; sigma2 = 25.0; }};
    /* mics = (); */
    mics = (
        {{ mu = ( +0.050, +0.000, +0.000 ); angle = ( 80.0, 100.0 ); }},
        {{ mu = ( -0.025, +4.3E-2, 0 ); }},
        {{ mu = [ -.025, -0.043, +0.010 ]; }}
    );
}};
"""
ACOULAR = """<?xml version="1.1" encoding="utf-8"?><MicArray name="triangle">
  <!-- <pos Name="Spare" x="1" y="1" z="1"/> -->
  <pos Name="Point 1" x="\t0.05\t" y="0" z="0"/>
  <pos Name="Point 2" x="-0.025" y="0.043" z="0.0"/>
  <pos Name="Point 3" z="1e-2" x="-0.025" y="-0.043"/>
</MicArray>
"""


def imported(folder, text, encoding="utf-8"):
    (folder / "theirs").write_text(text, encoding=encoding)
    (folder / "out").mkdir(exist_ok=True)
    status = main(["import", str(folder / "theirs"), "--out", str(folder / "out/rig.yaml")])
    return load_rig(folder / "out/rig.yaml") if status == 0 else None


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", [ODAS, ACOULAR])
def test_the_geometry_carries_over(tmp_path, text, encoding):
    assert imported(tmp_path, text, encoding).arrays[0].microphones.positions.tolist() == TRIANGLE


def test_odas_gives_its_channels_format_card_and_speed(tmp_path):
    rig = imported(tmp_path, ODAS)
    (array,) = rig.arrays
    assert (array.channels, array.device, rig.speed_of_sound) == ((7, 0, 2), "hw:2,1", 340)
    assert array.format == AudioFormat(44100, 8, "S32LE")


@pytest.mark.parametrize(
    ("interface", "device"),
    [
        ('type = "soundcard_name"; devicename = "plughw:1,0";', "hw:1,0"),
        ('type = "pulseaudio"; source = "array";', "pulse"),
        ('type = "socket"; port = 9000;', None),
    ],
)
def test_odass_other_inputs(tmp_path, interface, device):
    assert imported(tmp_path, ODAS.replace(CARD, interface)).arrays[0].device == device


def test_the_file_that_odas_reads_opens_from_the_new_rig(tmp_path):
    samples = np.arange(800, dtype="<i4").reshape(100, 8) << 16
    samples.tofile(tmp_path / "take 1.raw")
    (block,) = open_files(imported(tmp_path, ODAS.replace(CARD, 'type = "file"; path = "take 1.raw";')))
    np.testing.assert_array_equal(block.samples, samples / 2**31)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ODAS.replace("(8, 1, 3)", "(0, 1, 2)"), "each from 1 to 8"),
        (ODAS.replace("(8, 1, 3)", "(1, 2)"), "expected 3 channels"),
        (ODAS.replace("(8, 1, 3)", "(8, 1 3)"), "line 6: expected ',' or ')', found '3'"),
        (ODAS.replace("nBits = 32", "nBits = 20"), "not 20"),
        (ODAS.replace("+0.050", "+50.0"), "Give metres"),
        (ODAS[:-20], "the end of the file"),
        (ACOULAR.replace(' z="0.0"', ""), "<pos> number 2 has no `z`"),
        (ACOULAR.replace("0.043", "0,043"), "decimal point"),
        (ACOULAR[:-5], "not readable as XML"),
        ("arrays: []", "is neither"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(tmp_path, capsys, text, message):
    assert imported(tmp_path, text) is None
    assert message in capsys.readouterr().err
    assert not list((tmp_path / "out").iterdir())


def test_a_rig_is_never_replaced(tmp_path, capsys):
    imported(tmp_path, ODAS)
    assert imported(tmp_path, ACOULAR) is None
    assert "exists already" in capsys.readouterr().err
    assert load_rig(tmp_path / "out/rig.yaml").arrays[0].device


@pytest.mark.parametrize(("text", "kind"), [(ODAS, "ODAS"), (ACOULAR, "Acoular")])
def test_given_as_a_rig_such_a_file_gets_the_command(tmp_path, text, kind):
    (tmp_path / "my array").write_text(text)
    with pytest.raises(UserError, match=f"is an {kind} .* doa-tracking import '.*my array' --out rig.yaml"):
        load_rig(tmp_path / "my array")


_NAMES = st.text("abcXYZ_", min_size=1, max_size=4)
_VALUES = st.recursive(
    st.text('a #/*;"\\{(', max_size=6),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(_NAMES, inner, max_size=3),
    max_leaves=8,
)


def spelt(value):
    if isinstance(value, dict):
        return "{" + "".join(f"{key} = {spelt(inner)}; # }}\n" for key, inner in value.items()) + "}"
    return f"({', '.join(map(spelt, value))})" if isinstance(value, list) else json.dumps(value)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(_VALUES)
def test_the_parser_returns_what_was_written(value):
    assert parse_libconfig(f"top: {spelt(value)}", "a.cfg") == {"top": value}


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.text('a1=:;,(){}[]"#/*\\ \n', max_size=20))
def test_any_text_gives_settings_or_an_error_with_its_line(text):
    try:
        assert isinstance(parse_libconfig(text, "a.cfg"), dict)
    except UserError as error:
        assert str(error).startswith("a.cfg, line ")
