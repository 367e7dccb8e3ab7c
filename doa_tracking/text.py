"""Text files as people and their editors save them. Every reader of one starts here."""

from __future__ import annotations

import codecs
import math
from collections.abc import Iterator
from pathlib import Path

from doa_tracking.errors import UserError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# What a word processor, a web page or an old editor leaves behind in pasted text.
LOOKALIKES = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": None, "\u200b": None, "\x1a": None}
)
_PROBE_BYTES = 1 << 20


def read_lines(path: Path, what: str, max_bytes: int) -> Iterator[str]:
    """The lines of the file, without their ends. `what` names it in errors, as in "rig file"."""
    require_file(path, what)
    size = path.stat().st_size
    if size > max_bytes:
        raise UserError(
            f"{path}: {size / 1e6:.1f} MB is over the limit of {max_bytes / 1e6:g} MB for a {what}."
            " Check that this is the right file."
        )
    try:
        with path.open("rb") as raw:
            encoding = detect_encoding(raw.read(_PROBE_BYTES))
        with path.open(encoding=encoding, errors="replace") as file:
            for line in file:
                if "\0" in line:
                    raise UserError(f"{path} is not text, so it is no {what}. Check the file's name.")
                yield line.rstrip("\n").translate(LOOKALIKES)
    except OSError as error:
        raise UserError(f"{path}: cannot read the {what}: {error.strerror}.") from error


def require_file(path: Path, what: str) -> None:
    try:
        if path.is_file():
            return
        problem = "is not a regular file" if path.exists() else "does not exist"
    except OSError as error:
        problem = f"cannot be reached ({error.strerror})"
    raise UserError(f"the {what} {path} {problem}. Check the path.")


def to_number(text: object) -> float | None:
    """The finite number that `text` spells, or None."""
    if isinstance(text, bool) or not isinstance(text, (str, int, float)):
        return None
    try:
        number = float(text)
    except (ValueError, OverflowError):
        return None
    return number if math.isfinite(number) else None


def detect_encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if start[:4].count(0) == 2:  # UTF-16 with no mark: our formats all open with ASCII
        return "utf-16-le" if start[0] else "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(start)
    except UnicodeDecodeError:
        return "cp1252"  # keys and numbers are ASCII in any code page; a misread path is named later
    return "utf-8"
