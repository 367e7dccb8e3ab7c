"""config/tracking.rviz with its camera on a rig. It needs no ROS."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from doa_tracking.fusion.activity import cell_size
from doa_tracking.io.messages import array_frame
from doa_tracking.rig.layout import view_ball
from doa_tracking.rig.model import Rig

_HALF_VIEW = math.radians(22.5)  # of RViz's camera, upwards
_MIN_CELLS, _MAX_CELLS = 20, 200


def write_view(template: Path, rig: Rig, frame_prefix: str, folder: Path) -> Path:
    config = yaml.safe_load(template.read_text())
    manager = config["Visualization Manager"]
    manager["Global Options"]["Fixed Frame"] = rig.world_frame
    camera = manager["Views"]["Current"]
    centre, radius = view_ball(rig)
    displays = {display["Name"]: display for display in manager["Displays"]}
    displays["Grid"]["Offset"] = _xyz(np.round(centre) * (1, 1, 0))
    displays["Grid"]["Plane Cell Count"] = int(np.clip(2 * math.ceil(radius + 1), _MIN_CELLS, _MAX_CELLS))
    displays["Activity map"]["Size (m)"] = cell_size(rig)
    if all(array.moves for array in rig.arrays):
        camera["Target Frame"] = array_frame(rig.arrays[0], frame_prefix)
    camera["Focal Point"] = _xyz(centre)
    camera["Distance"] = round(radius / math.sin(_HALF_VIEW), 2)
    path = folder / template.name
    path.write_text(yaml.safe_dump(config, sort_keys=False))
    return path


def _xyz(point: NDArray) -> dict[str, Any]:
    return dict(zip("XYZ", (point.round(2) + 0.0).tolist(), strict=True))
