"""Changing values in a rig file, and leaving every other byte of it as the user typed it."""

from __future__ import annotations

import codecs
import json
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from doa_tracking.errors import UserError
from doa_tracking.rig.document import Section, parse_yaml
from doa_tracking.text import LOOKALIKES, detect_encoding, to_number

Changes = Mapping[str, Mapping[str, Any]]
"""Per array's name, the new values of its keys."""

_Edit = tuple[int, int, str]
_PATH_KEYS = ("audio", "poses", "steering")
_ROUNDS = 4
# What the rig's reader ignores or replaces, each as one character, so that offsets stay valid.
_SAME_LENGTH = {code: text or " " for code, text in LOOKALIKES.items()} | {ord("\t"): " "}
_SAME_LENGTH |= dict.fromkeys(range(0xDC80, 0xDD00), "?")  # bytes that the encoding lacks


def edit_rig(source: Path, changes: Changes, folder: Path) -> bytes:
    """The content of `source` with `changes`, and with relative paths that work from `folder`."""
    raw = source.read_bytes()
    mark, encoding = _encoding(raw)
    text = raw[len(mark) :].decode(encoding, "surrogateescape")
    wanted = {name: {**entry, **changes.get(name, {})} for name, entry in _entries(text, source).items()}
    if source.parent.resolve() != folder.resolve():
        for entry in wanted.values():
            entry.update(
                {key: _moved(entry[key], source.parent, folder) for key in _PATH_KEYS if entry.get(key)}
            )
    # A changed value may reach other arrays through a YAML alias. A further round gives those their own.
    for _ in range(_ROUNDS):
        edits = sorted(_edits(text, _entries(text, source), wanted), reverse=True)
        if not edits:
            try:
                return mark + text.encode(encoding, "surrogateescape")
            except UnicodeEncodeError:
                break
        for start, stop, new in edits:
            text = text[:start] + new + text[stop:]
    raise UserError(f"{source}: cannot put the new values into this file. Save it as UTF-8, with no aliases.")


def flow(value: Any) -> str:
    """A value as YAML on one line."""
    if isinstance(value, list):
        return f"[{', '.join(map(flow, value))}]"
    if isinstance(value, str):
        plain = value.replace("_", "").replace(".", "").replace("/", "").replace("-", "").isalnum()
        return value if plain and value.isascii() and value[0] != "-" else json.dumps(value)
    return f"{value:f}".rstrip("0").rstrip(".")


def _encoding(raw: bytes) -> tuple[bytes, str]:
    """The byte-order mark, and the codec of what follows it."""
    encoding = detect_encoding(raw)
    if encoding == "utf-8-sig":
        return codecs.BOM_UTF8, "utf-8"
    if encoding in ("utf-16", "utf-32"):
        encoding += "-le" if raw.startswith(codecs.BOM_UTF16_LE) else "-be"
        return "\ufeff".encode(encoding), encoding
    return b"", encoding


def _entries(text: str, source: Path) -> dict[str, dict[str, Any]]:
    plain = "\n".join(text.translate(LOOKALIKES).translate(_SAME_LENGTH).splitlines())
    entries = Section(parse_yaml(plain, str(source)), str(source)).items("arrays")
    sections = [Section(entry, str(source)) for entry in entries]
    return {section.text("name") or "": section.values for section in sections}


def _moved(paths: Any, old: Path, new: Path) -> Any:
    if isinstance(paths, list):
        return [_moved(path, old, new) for path in paths]
    path = Path(paths.strip().replace("\\", "/"))
    if path.is_absolute() or path.parts[:1] == ("~",):
        return paths
    return Path(os.path.relpath((old / path).parent.resolve(), new.resolve()), path.name).as_posix()


class _Composer(yaml.SafeLoader):
    """Gives an alias its own place in the text, where PyYAML gives its anchor's."""

    def compose_node(self, parent: Any, index: Any) -> Any:
        event: Any = self.peek_event()
        is_alias = self.check_event(yaml.AliasEvent)
        node = super().compose_node(parent, index)
        if is_alias:
            return yaml.ScalarNode("alias", "*", event.start_mark, event.end_mark)
        return node


def _edits(text: str, entries: Changes, wanted: Changes) -> Iterator[_Edit]:
    arrays = _pairs(yaml.compose(text.translate(_SAME_LENGTH), _Composer))["arrays"][1]
    nodes = arrays.value if isinstance(arrays, yaml.SequenceNode) else [arrays]
    for (name, entry), node in zip(entries.items(), nodes, strict=True):
        pairs = _pairs(node)
        for key in {**entry, **wanted[name]}:
            old, new = entry.get(key), wanted[name].get(key, _default(key))
            if _same(old, new) or (key not in wanted[name] and _same(old, _default(key))):
                continue
            yield from _replace(text, pairs[key][1], new) if key in pairs else [_insert(text, node, key, new)]


def _default(key: str) -> Any:
    return 0 if key == "time_offset" else [0, 0, 0]


def _pairs(mapping: Any) -> dict[str, tuple[Any, Any]]:
    return {key.value.strip().lower(): (key, value) for key, value in mapping.value}


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, list) and isinstance(new, list):
        return len(old) == len(new) and all(map(_same, old, new))
    number = None if isinstance(new, (str, list)) else to_number(old)
    return old == new or (number is not None and new is not None and abs(number - new) < 1e-6)


def _replace(text: str, node: Any, new: Any) -> Iterator[_Edit]:
    """Item by item, which keeps the comments and layout within a list."""
    start, stop = node.start_mark.index, _end(node)
    if isinstance(node, yaml.SequenceNode) and isinstance(new, list) and len(new) == len(node.value):
        for item, value in zip(node.value, new, strict=True):
            if not _same(item.value, value):
                yield from _replace(text, item, value)
    else:
        anchor = text[start:stop].split()[0] + " " if text[start:stop].startswith("&") else ""
        yield start, stop, (anchor if stop > start else " ") + flow(new)


def _insert(text: str, mapping: Any, key: str, value: Any) -> _Edit:
    """After the pose where there is one, and else last."""
    pairs = _pairs(mapping)
    end = _end(pairs.get("rpy_deg", pairs.get("position", mapping.value[-1]))[1])
    if mapping.flow_style:
        return end, end, f", {key}: {flow(value)}"
    line = text[end:].splitlines(keepends=True)[0] if text[end:] else ""
    end += len(line.rstrip("\r\n"))
    newline = "\r\n" if "\r\n" in text else "\r" if "\r" in text else "\n"
    return end, end, f"{newline}{' ' * mapping.value[0][0].start_mark.column}{key}: {flow(value)}"


def _end(node: Any) -> int:
    """A block's own end lies past the comments that follow it."""
    while isinstance(node, yaml.CollectionNode) and not node.flow_style:
        node = node.value[-1][1] if isinstance(node, yaml.MappingNode) else node.value[-1]
    return int(node.end_mark.index)
