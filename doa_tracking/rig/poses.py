"""Where an array is at a given time: fixed by the rig, or along a TUM trajectory."""

from __future__ import annotations

import array as packed
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import Pose, unit
from doa_tracking.rig.limits import MAX_TABLE_BYTES
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.text import read_lines, to_number

PoseSource = Callable[[ArrayConfig, float], Pose | None]
"""The array's pose in the world at a time, with its mounting applied. None: not known (yet)."""

HOLD_S = 0.5
"""How long before its first row and after its last a trajectory still holds."""

_MAX_SPEED = 100.0  # m/s; a faster array has its positions in millimetres
_LAYOUT = "Each line holds `t x y z qx qy qz qw`."


@dataclass(frozen=True, eq=False)
class Trajectory:
    times: NDArray
    """(N,) rising."""
    positions: NDArray
    quaternions: NDArray
    """(N, 4) as x, y, z, w, of length one."""

    @classmethod
    def through(cls, times: Sequence[float], poses: Sequence[Pose]) -> Trajectory:
        positions, quaternions = [pose.position for pose in poses], [pose.quaternion for pose in poses]
        return cls(np.array(times), np.array(positions), np.array(quaternions))

    def at(self, t: float) -> Pose | None:
        """The interpolated pose; None outside the times covered. A single row holds for ever."""
        times = self.times
        if len(times) == 1:
            return Pose.from_quaternion(self.positions[0], self.quaternions[0])
        if not times[0] - HOLD_S <= t <= times[-1] + HOLD_S:
            return None
        after = min(max(int(times.searchsorted(t)), 1), len(times) - 1)
        before = after - 1
        share = min(max((t - times[before]) / (times[after] - times[before]), 0.0), 1.0)
        position = self.positions[before] + share * (self.positions[after] - self.positions[before])
        turned = _slerp(self.quaternions[before], self.quaternions[after], share)
        return Pose.from_quaternion(position, turned)


def rig_poses(rig: Rig) -> PoseSource:
    """The poses that the rig gives by itself. An array with a `frame` has none."""
    return _along(_trajectories(rig))


def _trajectories(rig: Rig) -> dict[str, Trajectory]:
    return {array.name: read_tum(array.poses) for array in rig.arrays if array.poses}


def _along(trajectories: dict[str, Trajectory]) -> PoseSource:
    def pose_of(array: ArrayConfig, t: float) -> Pose | None:
        if not array.moves:
            return array.pose
        carrier = trajectories[array.name].at(t) if array.poses else None
        return carrier @ array.pose if carrier else None

    return pose_of


def recorded_poses(rig: Rig) -> Callable[[ArrayConfig, float, float], Pose | None]:
    """`rig_poses`, asked with a stamp and the stamp at which the recording started.

    The times in a file of poses count from that start, unless they are stamps themselves.
    """
    trajectories = _trajectories(rig)
    pose_of = _along(trajectories)

    def at_stamp(array: ArrayConfig, stamp: float, start: float) -> Pose | None:
        # Whichever of the two readings puts the file nearer to the recording's start.
        first, last = trajectories[array.name].times[[0, -1]] if array.poses else (0.0, 0.0)
        stamped = max(first - start, start - last, 0) < max(first, -last, 0)
        return pose_of(array, stamp if stamped else stamp - start)

    return at_stamp


def read_tum(path: str | Path) -> Trajectory:
    """Read lines of `t x y z qx qy qz qw`, in any order, after an optional header."""
    path = Path(path)
    values = packed.array("d")
    for number, line in enumerate(read_lines(path, "pose file", MAX_TABLE_BYTES), 1):
        fields = _fields(line)
        row = [to_number(field) for field in fields]
        if not fields or (not values and row[0] is None and None in row[1:2] + row[-1:]):
            _check_header(_fields(line.replace("#", " ")), f"{path}, line {number}")
            continue
        values.extend(_checked(row, fields, f"{path}, line {number}"))
    if not values:
        raise UserError(f"{path} holds no poses. {_LAYOUT}")
    rows = np.frombuffer(values).reshape(-1, 8)
    rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
    _check_units(rows, path)
    return Trajectory(rows[:, 0].copy(), rows[:, 1:4], unit(rows[:, 4:]))


def _fields(line: str) -> list[str]:
    line = line.partition("#")[0].replace('"', "").strip()
    spaced = re.split(r"[;\s]+", line.strip(";"))
    if len(spaced) == 8 and not any(field.endswith(",") for field in spaced):
        return [field.replace(",", ".") for field in spaced]  # any comma left is a decimal one
    return [field for field in re.split(r"[,;\s]+", line) if field]


def _check_header(fields: list[str], where: str) -> None:
    names = [field.lower() for field in fields]
    if len(names) == 8 and "qw" in names and names[-4:] != ["qx", "qy", "qz", "qw"]:
        raise UserError(f"{where}: the columns are in another order. {_LAYOUT}")


def _checked(row: list[float | None], fields: list[str], where: str) -> list[float]:
    if len(row) != 8:
        raise UserError(f"{where}: expected 8 numbers, found {len(row)}. {_LAYOUT}")
    numbers = [value for value in row if value is not None]
    if len(numbers) != 8:
        raise UserError(f"{where}: '{fields[row.index(None)]}' is not a finite number. {_LAYOUT}")
    if not 0.8 < sum(part * part for part in numbers[4:]) < 1.2:
        raise UserError(f"{where}: the quaternion does not have length 1. {_LAYOUT}")
    return numbers


def _check_units(rows: NDArray, path: Path) -> None:
    speeds = np.linalg.norm(np.diff(rows[:, 1:4], axis=0), axis=1) / np.diff(rows[:, 0])
    moving = speeds[speeds > 0]
    if len(moving) > 2 and np.median(moving) > _MAX_SPEED:
        raise UserError(
            f"{path}: the array moves at {np.median(moving):.0f} m/s. Are the positions in millimetres?"
            " Give metres and seconds."
        )


def _slerp(first: NDArray, second: NDArray, share: float) -> NDArray:
    """Turn evenly, the short way round. The result's length is arbitrary."""
    cosine = float(first @ second)
    angle = max(np.arccos(min(abs(cosine), 1.0)), 1e-6)
    return np.sin((1 - share) * angle) * first + np.copysign(np.sin(share * angle), cosine) * second
