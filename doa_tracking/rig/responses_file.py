"""Impulse responses by direction, from a SOFA file (AES69)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import from_angles, unit
from doa_tracking.rig.bodies import Responses
from doa_tracking.text import require_file

_MIN_DIRECTIONS = 12
_MAX_VALUES = 100_000_000


def read_responses(path: Path, ears: bool = False) -> Responses:
    """With `ears`, there must be exactly two receivers."""
    try:
        import h5py
    except ImportError as error:
        raise UserError("SOFA files need h5py. Install it with `pip install h5py`.") from error
    require_file(path, "SOFA file")
    try:
        with h5py.File(path, "r") as file:
            return _responses(file, ears)
    except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
        kind, conventions = ("head-related ", "") if ears else ("", " or the GeneralFIR")
        raise UserError(
            f"{path} holds no {kind}impulse responses ({error}). Use a SOFA file of the"
            f" SimpleFreeFieldHRIR{conventions} convention."
        ) from error


def _responses(file: Any, ears: bool) -> Responses:
    shape = file["Data.IR"].shape
    usable = len(shape) == 3 and shape[0] >= _MIN_DIRECTIONS and np.prod(shape) <= _MAX_VALUES
    if not usable or shape[1] < 2 or (ears and shape[1] != 2):
        receivers = "two ears" if ears else "two or more receivers"
        raise ValueError(f"Data.IR is shaped {shape}, not as directions, {receivers} and taps")
    responses, rate = np.array(file["Data.IR"], float), float(np.ravel(file["Data.SamplingRate"])[0])
    directions = np.broadcast_to(_directions(file["SourcePosition"]), (shape[0], 3))
    delays = np.broadcast_to(file.get("Data.Delay", 0.0), shape[:2])
    if not all(np.isfinite(values).all() for values in (responses, directions, delays, rate)):
        raise ValueError("some values are not finite")
    if rate <= 0 or not responses.any(axis=(0, 2)).all():
        raise ValueError("the responses or their rate are zero")
    if len(np.unique(directions.round(3), axis=0)) < _MIN_DIRECTIONS:
        raise ValueError(f"they come from fewer than {_MIN_DIRECTIONS} directions")
    return Responses(directions, responses, rate, delays / rate)


def _directions(positions: Any) -> NDArray:
    values = np.array(positions, float)
    if "cartesian" in str(positions.attrs.get("Type", "")).lower():
        return unit(values)
    return from_angles(np.radians(values[:, 0]), np.radians(values[:, 1]))
