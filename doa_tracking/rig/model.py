"""A checked rig file, as plain data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from doa_tracking.rig.fields import rig_fields
from doa_tracking.rig.parts import (
    DEFAULT_ESTIMATOR,
    DEFAULT_TRACKER,
    ArrayConfig,
    AudioFormat,
    Bounds,
    Mask,
    PluginChoice,
)

__all__ = [
    "DEFAULT_ESTIMATOR",
    "DEFAULT_TRACKER",
    "ArrayConfig",
    "AudioFormat",
    "Bounds",
    "Mask",
    "PluginChoice",
    "Rig",
]


@dataclass(frozen=True, eq=False)
class Rig:
    arrays: tuple[ArrayConfig, ...]
    world_frame: str = "map"
    speed_of_sound: float = 343.0
    bounds: Bounds | None = None
    source_height: float | None = None
    tracker: PluginChoice = field(default_factory=lambda: PluginChoice(DEFAULT_TRACKER))
    path: Path | None = None

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Rig:
        """A rig from what its file would hold, or `UserError`. NumPy arrays may stand for lists.

        Paths count from the working directory.
        """
        return cls(**rig_fields(_plain(content), Path("the rig")))

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return str(self.path or "the rig")


def _plain(value: Any) -> Any:
    """A copy that holds only what YAML can."""
    if isinstance(value, (np.ndarray, np.generic)):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(each) for key, each in value.items()}
    return [_plain(each) for each in value] if isinstance(value, (list, tuple, range)) else value
