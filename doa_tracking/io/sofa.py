"""Head-related impulse responses from a SOFA file (AES69)."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from doa_tracking.errors import UserError
from doa_tracking.geometry import Array, from_angles, unit
from doa_tracking.rendering.binaural import Head
from doa_tracking.text import require_file

_MEND = "Use a SOFA file of the SimpleFreeFieldHRIR convention."
_FEWEST_DIRECTIONS = 12
_MOST_VALUES = 100_000_000


def read_sofa(path: Path) -> Head:
    try:
        import h5py
    except ImportError as error:
        raise UserError("SOFA files need h5py. Install it with `pip install h5py`.") from error
    require_file(path, "SOFA file")
    try:
        with h5py.File(path, "r") as file:
            return _head(file)
    except (OSError, KeyError, ValueError, TypeError, IndexError) as error:
        raise UserError(f"{path} holds no head-related impulse responses ({error}). {_MEND}") from error


def _head(file: Any) -> Head:
    shape = file["Data.IR"].shape
    if len(shape) != 3 or shape[0] < _FEWEST_DIRECTIONS or shape[1] != 2 or np.prod(shape) > _MOST_VALUES:
        raise ValueError(f"Data.IR is shaped {shape}, not as directions, two ears and taps")
    responses, rate = np.array(file["Data.IR"], float), float(np.ravel(file["Data.SamplingRate"])[0])
    directions = np.broadcast_to(_directions(file["SourcePosition"]), (shape[0], 3))
    delays = np.broadcast_to(file.get("Data.Delay", 0.0), shape[:2])
    if not all(np.isfinite(values).all() for values in (responses, directions, delays, rate)):
        raise ValueError("some values are not finite")
    if rate <= 0 or not responses.any():
        raise ValueError("the responses or their rate are zero")
    if len(np.unique(directions.round(3), axis=0)) < _FEWEST_DIRECTIONS:
        raise ValueError(f"they come from fewer than {_FEWEST_DIRECTIONS} directions")
    return Head(directions, responses, rate, delays / rate)


def _directions(positions: Any) -> Array:
    values = np.array(positions, float)
    if "cartesian" in str(positions.attrs.get("Type", "")).lower():
        return unit(values)
    return from_angles(np.radians(values[:, 0]), np.radians(values[:, 1]))
