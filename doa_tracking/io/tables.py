"""tracks.csv and doa.csv, and reading any table of tracks or truth."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import to_angles
from doa_tracking.rig.limits import MAX_TABLE_BYTES
from doa_tracking.text import read_lines, to_number
from doa_tracking.types import DoaFrame, Track, TrackSet

TRACKS_HEADER = "t,id,x,y,z,vx,vy,vz,sigma_m,azimuth_deg,elevation_deg,active\n"
DOA_HEADER = "t,array,azimuth_deg,elevation_deg,strength,diffuseness\n"

_REQUIRED = ("t", "id", "x", "y", "z")
_FLAGS = {"true": "1", "yes": "1", "false": "0", "no": "0"}
_MAX_TITLE_LINES = 20


class Row(NamedTuple):
    """A track at one time. What the table leaves empty, or has no column for, is NaN."""

    t: float
    id: int
    x: float
    y: float
    z: float
    sigma_m: float
    azimuth_deg: float
    elevation_deg: float
    active: bool


ROW_DTYPE = np.dtype([(name, {"id": int, "active": bool}.get(name, float)) for name in Row._fields])


def write_tracks(path: Path, steps: Iterable[TrackSet]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(TRACKS_HEADER)
        for step in steps:
            file.writelines(_track_line(step.t, track) for track in step.tracks)


def write_doa(path: Path, frames: Iterable[DoaFrame]) -> int:
    """Write a row per candidate, and count them."""
    rows = 0
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(DOA_HEADER)
        for frame in frames:
            rows += len(frame.strengths)
            azimuths, elevations = np.degrees(to_angles(frame.directions)).tolist()
            file.writelines(
                f"{frame.t:.3f},{frame.array},{azimuth:.2f},{elevation:.2f},{strength:.3f},"
                f"{frame.diffuseness:.3f}\n"
                for azimuth, elevation, strength in zip(
                    azimuths, elevations, frame.strengths.tolist(), strict=True
                )
            )
    return rows


def to_table(steps: Iterable[TrackSet]) -> NDArray:
    """What `read_table` would give for these steps' tracks.csv, without the rounding."""
    rows = (_row(step.t, track) for step in steps for track in step.tracks)
    return np.array(list(rows), ROW_DTYPE)


def read_table(path: str | Path) -> NDArray:
    """The whole file as a structured array with the fields of `Row`, in order of time."""
    rows = np.array(list(read_rows(path)), ROW_DTYPE)
    return rows[np.argsort(rows["t"], kind="stable")]


def read_rows(path: str | Path) -> Iterator[Row]:
    """Stream a CSV with the columns `t,id,x,y,z`, in the file's order. `active` defaults to true."""
    path = Path(path)
    lines = enumerate(read_lines(path, "table of tracks", MAX_TABLE_BYTES), 1)
    delimiter, names = _header(lines, path)
    for number, line in lines:
        where = f"{path}, line {number}"
        cells = _split(line, delimiter, where)
        comment = line.startswith("#") and (
            len(cells) == 1 or line[1] == " "
        )  # #N/A is a spreadsheet's error
        if not any(cells) or comment or line.strip() == "```" or _names(cells) == names:
            continue
        if any(cells[len(names) :]) or len(cells) <= max(map(names.index, _REQUIRED)):
            raise UserError(
                f"{where}: expected {len(names)} values, found {len(cells)}. Give one for each column,"
                " with a decimal point."
            )
        yield _parse(dict(zip(names, cells, strict=False)), where)


def _row(t: float, track: Track) -> Row:
    east, north, up = track.direction.tolist()
    azimuth = elevation = math.nan
    if east or north or up:
        azimuth = math.degrees(math.atan2(north, east))
        elevation = math.degrees(math.atan2(up, math.hypot(east, north)))
    if track.position is None:
        return Row(t, track.id, math.nan, math.nan, math.nan, math.nan, azimuth, elevation, track.active)
    x, y, z = track.position.tolist()
    return Row(t, track.id, x, y, z, track.sigma, azimuth, elevation, track.active)


def _track_line(t: float, track: Track) -> str:
    row = _row(t, track)
    vx, vy, vz = (math.nan,) * 3 if track.position is None else track.velocity.tolist()
    return (
        f"{t:.3f},{row.id},{row.x:.4f},{row.y:.4f},{row.z:.4f},{vx:.4f},{vy:.4f},{vz:.4f},{row.sigma_m:.4f},"
        f"{row.azimuth_deg:.2f},{row.elevation_deg:.2f},{int(row.active)}\n"
    ).replace("nan", "")


def _header(lines: Iterator[tuple[int, str]], path: Path) -> tuple[str, list[str]]:
    """Find the delimiter and the columns' names, below any title."""
    missing = list(_REQUIRED)
    for number, line in lines:
        for delimiter in ",;\t| ":
            names = _names(_split(line.lstrip("# "), delimiter, f"{path}, line {number}"))
            missing = min(missing, [name for name in _REQUIRED if name not in names], key=len)
            if missing:
                continue
            for name in Row._fields:
                if names.count(name) > 1:
                    raise UserError(f"{path}, line {number}: duplicate column '{name}'. Keep one.")
            return delimiter, names
        if number > _MAX_TITLE_LINES:
            break
    raise UserError(f"{path}: no column named {', '.join(missing)}. Start the file with `t,id,x,y,z`.")


def _names(cells: list[str]) -> list[str]:
    """A header may spell `sigma_m` as "Sigma M". Otherwise that column would be lost in silence."""
    return ["_".join(cell.lower().split()) for cell in cells]


def _split(line: str, delimiter: str, where: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise UserError(f"{where}: {error}. Check that this is a CSV file.") from error
    return [cell.strip() for cell in cells]


def _parse(cells: dict[str, str], where: str) -> Row:
    def number(name: str) -> float:
        text = cells.get(name, "").lower()
        if text in ("", "nan") and name not in ("t", "id"):
            return math.nan
        value = to_number((_FLAGS.get(text, text) if name == "active" else text).replace(",", "."))
        if value is None:
            raise UserError(f"{where}: {name} is '{cells[name]}'. Write a number, as in 1.5.")
        return value

    t, identity, x, y, z, sigma, azimuth, elevation, active = map(number, Row._fields)
    if not identity.is_integer() or abs(identity) > 2**53:
        raise UserError(f"{where}: id is '{cells['id']}'. Write a whole number.")
    if math.isnan(x) != math.isnan(y) or math.isnan(x) != math.isnan(z):
        raise UserError(f"{where}: a part of the position is missing. Fill in all of x, y and z, or none.")
    return Row(t, int(identity), x, y, z, sigma, azimuth, elevation, active != 0)
