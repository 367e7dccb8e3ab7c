"""From the content of a rig file to checked fields."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from doa_tracking.errors import UserError, suggest
from doa_tracking.rig import limits
from doa_tracking.rig.arrays import ARRAY_KEYS, LIVE_INPUTS, frame_name, parse_array
from doa_tracking.rig.document import Section, parse_yaml
from doa_tracking.rig.parts import DEFAULT_ESTIMATOR, DEFAULT_TRACKER, ArrayConfig, Bounds, PluginChoice
from doa_tracking.text import to_number

VERSION = 1
_KEYS = (
    *("version", "world_frame", "speed_of_sound", "bounds", "source_height"),
    *("arrays", "estimator", "tracker"),
)
_UNITS = "Are these millimetres or centimetres? Give every length in metres."


def rig_fields(
    document: Any,
    path: Path,
    audio: Mapping[str, str | Path | Sequence[str | Path]] | None = None,
    estimator: str | None = None,
    tracker: str | None = None,
    settings: Sequence[str] = (),
) -> dict[str, Any]:
    """The fields of a `Rig`, but for its path. The last four arguments are those of `load_rig`."""
    _check_version(Section(document, str(path)))
    top = Section(document, str(path), _KEYS)
    entries = _entries(top)
    _choose(top, "tracker", {"name": DEFAULT_TRACKER}, tracker)
    _choose(top, "estimator", {"name": DEFAULT_ESTIMATOR}, None)
    for entry in entries.values():
        _choose(entry, "estimator", top.values["estimator"], estimator)
    for name, files in (audio or {}).items():
        _replace_audio(_named(entries, name, "--audio"), files)
    for setting in settings:
        _apply(setting, top, entries)
    fields: dict[str, Any] = {
        "arrays": tuple(parse_array(e, path.parent, _choice(e, "estimator")) for e in entries.values()),
        "world_frame": frame_name(top, "world_frame") or "map",
        "speed_of_sound": top.number("speed_of_sound", 343.0, low=100, high=2000),
        "bounds": _bounds(top),
        "source_height": top.number("source_height") if "source_height" in top else None,
        "tracker": _choice(top, "tracker"),
    }
    _check_lengths(fields["arrays"], fields["source_height"], fields["bounds"], top)
    return fields


def _check_version(top: Section) -> None:
    """Comes first, as a newer file's keys would be refused as unknown."""
    version = top.values.get("version")
    if version is not None and to_number(version) != VERSION:
        raise top.error(
            "version",
            f"this release reads version {VERSION} of the rig file, not {top.text('version')}."
            " Update doa_tracking to read a newer one.",
        )


def _entries(top: Section) -> dict[str, Section]:
    raw = top.items("arrays")
    if not raw:
        raise UserError(f"{top.where}: no arrays. List them, as in `arrays: [{{name: m1, preset: ambix}}]`.")
    if len(raw) > limits.MAX_ARRAYS:
        raise top.error("arrays", f"{len(raw)} is over the limit of {limits.MAX_ARRAYS}. Split the rig.")
    entries: dict[str, Section] = {}
    for index, item in enumerate(raw):
        name = Section(item, top.at(f"arrays[{index}]")).text("name")
        entry = Section(item, top.at(f"arrays.{name}" if name else f"arrays[{index}]"), ARRAY_KEYS)
        entry.require("name", f"m{index + 1}")
        if name in entries:
            raise top.error(f"arrays[{index}].name", f"duplicate name '{name}'. Give each array its own.")
        entries[name or ""] = entry
    return entries


def _named(entries: Mapping[str, Section], name: str, where: str) -> Section:
    if name not in entries:
        raise UserError(f"{where}: the rig has no array '{name}'. {suggest(name, entries)}")
    return entries[name]


def _choose(owner: Section, role: str, inherited: Mapping[str, Any], override: str | None) -> None:
    """Complete the plugin's entry. Parameters belong to one plugin, so choosing another drops them."""
    if isinstance(owner.values.get(role), str):
        owner.values[role] = {"name": owner.values[role]}
    own = owner.section(role)
    name = own.text("name") or inherited["name"]
    values = {**(inherited if name.lower() == inherited["name"].lower() else {}), **own.values, "name": name}
    owner.values[role] = {"name": override} if override and override.lower() != name.lower() else values


def _choice(owner: Section, role: str) -> PluginChoice:
    section = owner.section(role)
    section.require("name", DEFAULT_TRACKER if role == "tracker" else DEFAULT_ESTIMATOR)
    values = {key: value for key, value in section.values.items() if key != "name" and value is not None}
    for key, value in values.items():
        if isinstance(value, (list, dict)):
            raise section.error(key, "expected a single value. Write parameters beside the plugin's `name`.")
    return PluginChoice(section.text("name") or "", values, section.where)


def _replace_audio(entry: Section, files: str | Path | Sequence[str | Path]) -> None:
    listed = [files] if isinstance(files, (str, Path)) else files
    entry.values["audio"] = [Path(file).expanduser().absolute() for file in listed]
    for key in LIVE_INPUTS:
        entry.values.pop(key, None)


def _apply(setting: str, top: Section, entries: Mapping[str, Section]) -> None:
    where = f"--set {setting}"
    dotted, equals, text = setting.partition("=")
    keys = dotted.strip().split(".")
    if not equals or (keys[0] == "arrays" and len(keys) < 3):
        raise UserError(f"{where}: write KEY=VALUE, as in tracker.max_sources=1 or arrays.m1.time_offset=0.1")
    known: Sequence[str] = ARRAY_KEYS
    if keys[0] == "arrays":
        owners, keys = [_named(entries, keys[1], where)], keys[2:]
    elif keys[0] == "estimator":
        owners = list(entries.values())
    else:
        owners, known = [top], _KEYS
    key, *inner = (key.lower() for key in keys)
    if key not in known:
        raise UserError(f"{where}: unknown key '{key}'. {suggest(key, known)}")
    if len(inner) > 1 or (key in ("estimator", "tracker") and not inner):
        raise UserError(f"{where}: name one value, as in {key}.NAME=VALUE.")
    value = parse_yaml(text, where)
    for owner in owners:
        owner.values[key] = {**owner.section(key).values, inner[0]: value} if inner else value


def _bounds(top: Section) -> Bounds | None:
    if "bounds" not in top:
        return None
    box = top.section("bounds", ("min", "max"))
    box.require("min", "[0, 0, 0]")
    box.require("max", "[6, 5, 2.8]")
    low, high = box.vector("min"), box.vector("max")
    if (low >= high).any():
        raise top.error("bounds", "`min` must be below `max` in x, y and z. For a plane, use source_height.")
    if (high - low).max() > limits.MAX_SITE_M or high[2] - low[2] > limits.MAX_HEIGHT_M:
        raise top.error("bounds", f"the box is {' by '.join(f'{v:g}' for v in high - low)} m. {_UNITS}")
    return Bounds(low, high)


def _check_lengths(
    arrays: Sequence[ArrayConfig], height: float | None, box: Bounds | None, top: Section
) -> None:
    if height is not None and abs(height) > limits.MAX_HEIGHT_M:
        raise top.error("source_height", f"{height:g} m is too high. {_UNITS}")
    if height is not None and box and not box.min[2] <= height <= box.max[2]:
        raise top.error("source_height", f"{height:g} m lies outside `bounds`. Correct one of the two.")
    placed = [array.pose.position for array in arrays if not array.moves]
    anchor = box.min if box else placed[0] if placed else np.zeros(3)
    for array in arrays:
        position = array.pose.position
        reach = np.abs(position if array.moves else position - anchor).max()
        if reach > limits.MAX_SITE_M or abs(position[2]) > limits.MAX_HEIGHT_M:
            raise top.error(
                f"arrays.{array.name}.position",
                f"{position.tolist()} is over {limits.MAX_SITE_M:g} m from the rest of the rig, or over"
                f" {limits.MAX_HEIGHT_M:g} m high. {_UNITS}",
            )
