"""Other tools' descriptions of an array: an ODAS configuration, and an Acoular geometry."""

from __future__ import annotations

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from doa_tracking.errors import UserError
from doa_tracking.rig.document import Section
from doa_tracking.rig.libconfig import parse_libconfig
from doa_tracking.rig.limits import MAX_CHANNELS, MAX_SAMPLE_RATE, MIN_SAMPLE_RATE

ODAS, ACOULAR = "an ODAS configuration", "an Acoular geometry"

_ODAS_FORMATS = {8: "S8", 16: "S16LE", 24: "S24LE", 32: "S32LE"}


@dataclass(frozen=True)
class Imported:
    entry: dict[str, Any]
    """The keys of the array in a rig, but for its name. `audio` is a `Path`."""
    speed_of_sound: float | None = None
    notes: list[str] = field(default_factory=list)
    """What did not carry over."""


def recognise(text: str) -> str:
    """`ODAS`, `ACOULAR`, or "" for anything else."""
    if text.lstrip().startswith("<") and re.search(r"<(MicArray|pos)\b", text):
        return ACOULAR
    settings = re.sub(r"#.*", "", text)
    return ODAS if re.search(r"\bmics\s*[=:]\s*\(|\bnBits\s*=", settings) else ""


def import_array(text: str, path: Path) -> Imported:
    kind = recognise(text)
    if not kind:
        raise UserError(f"{path} is neither {ODAS} (.cfg) nor {ACOULAR} (.xml). Check the file's name.")
    return _from_odas(text, path) if kind == ODAS else _from_acoular(text, path)


def _from_acoular(text: str, path: Path) -> Imported:
    try:
        points = list(ElementTree.fromstring(text.strip()).iter("pos"))
    except ElementTree.ParseError as error:
        raise UserError(f"{path} is not readable as XML: {error}.") from error
    microphones = []
    for number, point in enumerate(points, 1):
        position = Section(point.attrib, f"{path}: <pos> number {number}")
        if absent := [axis for axis in "xyz" if axis not in position]:
            raise UserError(f"{position.where} has no `{absent[0]}`. Give each its x, y and z in metres.")
        microphones.append([position.number(axis) for axis in "xyz"])
    return Imported(
        {"microphones": microphones}, notes=["it names no input: add `audio`, `topic` or `device`"]
    )


def _from_odas(text: str, path: Path) -> Imported:
    top = Section(parse_libconfig(text, str(path)), str(path))
    general, raw = top.section("general"), top.section("raw")
    general.require("mics", "( { mu = (0.032, 0.0, 0.0); }, ... )")
    mics = [Section(mic, general.at(f"mics[{k}]")) for k, mic in enumerate(general.items("mics"))]
    for mic in mics:
        mic.require("mu", "(0.032, 0.0, 0.0)")
    entry: dict[str, Any] = {"microphones": [mic.vector("mu").tolist() for mic in mics]}
    stated = _odas_format(raw)
    if "map" in (mapping := top.section("mapping")):
        channels, count = mapping.numbers("map"), stated.get("channel_count", MAX_CHANNELS)
        if len(channels) != len(mics) or not all(c.is_integer() and 1 <= c <= count for c in channels):
            raise mapping.error(
                "map", f"expected {len(mics)} channels, each from 1 to {count}, as ODAS counts."
            )
        entry["channels"] = [int(channel) - 1 for channel in channels]
    source, notes = _odas_input(raw.section("interface"), path.parent)
    if general.items("spatialfilters") or "spatialfilter" in general:
        notes.append("its spatial filters are left out: `ignore` shuts out directions")
    speed = general.section("speedofsound")
    entry |= source | ({"format": stated} if stated else {})
    return Imported(entry, speed.number("mu") if "mu" in speed else None, notes)


def _odas_format(raw: Section) -> dict[str, Any]:
    bits = raw.integer("nbits", 8, 32)
    if bits is not None and bits not in _ODAS_FORMATS:
        raise raw.error("nBits", f"ODAS reads 8, 16, 24 or 32 bits, not {bits}.")
    stated = {
        "sample_rate": raw.integer("fs", MIN_SAMPLE_RATE, MAX_SAMPLE_RATE),
        "channel_count": raw.integer("nchannels", 1, MAX_CHANNELS),
        "sample_format": _ODAS_FORMATS.get(bits or 0),
    }
    return {key: value for key, value in stated.items() if value}


def _odas_input(interface: Section, folder: Path) -> tuple[dict[str, Any], list[str]]:
    kind, name = interface.text("type"), interface.text("devicename")
    if kind == "soundcard":
        card, device = (interface.integer(key, 0, 999) or 0 for key in ("card", "device"))
        return {"device": f"hw:{card},{device}"}, []
    if kind == "soundcard_name" and name:
        return {"device": name.removeprefix("plug") if name.startswith("plughw:") else name}, []
    if kind == "file" and (file := interface.text("path")):
        return {"audio": folder / file}, []
    if kind == "pulseaudio":
        return {"device": "pulse"}, [f"make {interface.text('source')} PulseAudio's default source"]
    return {}, ["its input is no card or file: add `audio`, `topic` or `device`"]
