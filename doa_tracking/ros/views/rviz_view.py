"""config/tracking.rviz with its camera on a rig. It needs no ROS."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from doa_tracking.io.messages import array_frame
from doa_tracking.rig.model import Rig

_AROUND_M = np.array([2.0, 2.0, 1.0])  # of an array: its arrows and their labels, and the nearer sources
_HALF_VIEW = math.radians(22.5)  # of RViz's camera, upwards
_MIN_CELLS, _MAX_CELLS = 20, 200


def write_view(template: Path, rig: Rig, frame_prefix: str, folder: Path) -> Path:
    config = yaml.safe_load(template.read_text())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = rig.world_frame
    camera = manager["Views"]["Current"]
    low, high = _extent(rig)
    grid = next(display for display in manager["Displays"] if display["Name"] == "Grid")
    grid["Offset"] = _xyz(np.round((low + high) / 2) * (1, 1, 0))
    grid["Plane Cell Count"] = int(np.clip(2 * math.ceil((high - low).max() / 2 + 1), _MIN_CELLS, _MAX_CELLS))
    if all(array.moves for array in rig.arrays):
        camera["Target Frame"] = array_frame(rig.arrays[0], frame_prefix)
        low, high = -1.5 * _AROUND_M, 1.5 * _AROUND_M
    camera["Focal Point"] = _xyz((low + high) / 2)
    camera["Distance"] = round(float(np.linalg.norm(high - low)) / 2 / math.sin(_HALF_VIEW), 2)
    path = folder / template.name
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def _extent(rig: Rig) -> tuple[NDArray, NDArray]:
    """The corners of what is to be seen in the world: the room, or else what surrounds the arrays."""
    places = [array.pose.position for array in rig.arrays if not array.moves]
    if rig.bounds:
        corners = [rig.bounds.min, rig.bounds.max, *places]
    else:
        corners = [place + side * _AROUND_M for place in places or [np.zeros(3)] for side in (-1, 1)]
    return np.min(corners, axis=0), np.max(corners, axis=0)


def _xyz(point: NDArray) -> dict[str, Any]:
    return dict(zip("XYZ", (point.round(2) + 0.0).tolist(), strict=True))
