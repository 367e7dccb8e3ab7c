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
    directions = np.broadcast_to(_directions(file), (shape[0], 3))
    delays = np.broadcast_to(file.get("Data.Delay", 0.0), shape[:2])
    if not all(np.isfinite(values).all() for values in (responses, directions, delays, rate)):
        raise ValueError("some values are not finite")
    if rate <= 0 or not responses.any(axis=(0, 2)).all():
        raise ValueError("the responses or their rate are zero")
    if len(np.unique(directions.round(3), axis=0)) < _MIN_DIRECTIONS:
        raise ValueError(f"they come from fewer than {_MIN_DIRECTIONS} directions")
    return Responses(directions, responses, rate, delays / rate)


def _directions(file: Any) -> NDArray:
    """Of the sources, in the listener's own axes. The file places both in the room, and either may move."""
    sources = _points(file["SourcePosition"], "spherical")
    if "ListenerPosition" in file:
        sources = sources - _points(file["ListenerPosition"], "cartesian")
    view, up = np.array([[1.0, 0.0, 0.0]]), np.array([[0.0, 0.0, 1.0]])
    view_type = _type(file["ListenerView"], "cartesian") if "ListenerView" in file else "cartesian"
    if "ListenerView" in file:
        view = unit(_points(file["ListenerView"], view_type))
    # ListenerUp takes the view's type, but many files leave it at the Cartesian default whatever that is.
    if "ListenerUp" in file and not (np.array(file["ListenerUp"]) == up).all():
        up = _points(file["ListenerUp"], view_type)
    left = np.cross(unit(up), view)
    if (np.linalg.norm(left, axis=1) < 1e-3).any():
        raise ValueError("ListenerView and ListenerUp are zero or parallel")
    if (np.linalg.norm(sources, axis=1) < 1e-6).any():
        raise ValueError("a source lies at ListenerPosition")
    axes = view, unit(left), np.cross(view, unit(left))
    return unit(np.column_stack([(sources * axis).sum(1) for axis in axes]))


def _points(variable: Any, default_type: str) -> NDArray:
    values = np.array(variable, float).reshape(-1, variable.shape[-1])
    if _type(variable, default_type) == "cartesian":
        return values
    radii = values[:, 2:] if values[:, 2:].any() else 1.0  # some files give directions only
    return radii * from_angles(np.radians(values[:, 0]), np.radians(values[:, 1]))


def _type(variable: Any, default: str) -> str:
    stated = str(variable.attrs.get("Type", "")).lower()
    return next((name for name in ("cartesian", "spherical") if name in stated), default)
