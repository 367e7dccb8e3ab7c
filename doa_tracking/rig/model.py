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
    """The arrays, where they stand, and how to track with them. `load_rig` or `Rig.from_dict` makes one.

    Attributes
    ----------
    arrays : tuple of ArrayConfig
        Each has a `name`, its `microphones` and its `pose`.
    world_frame : str
        The name of the frame that poses and tracks are in.
    speed_of_sound : float
        In metres per second.
    bounds : Bounds or None
        The box that sources can be in. Its corners `min` and `max` are (3,) arrays, in metres.
    source_height : float or None
        If given, sources are tracked in the plane at this z, in metres.
    tracker : PluginChoice
        The tracker's `name`, and the `values` of its parameters.
    path : Path or None
        The file that it was read from.
    """

    arrays: tuple[ArrayConfig, ...]
    world_frame: str = "map"
    speed_of_sound: float = 343.0
    bounds: Bounds | None = None
    source_height: float | None = None
    tracker: PluginChoice = field(default_factory=lambda: PluginChoice(DEFAULT_TRACKER))
    path: Path | None = None

    @classmethod
    def from_dict(cls, content: Mapping[str, Any]) -> Rig:
        """Make and check a rig from what its file would hold.

        Parameters
        ----------
        content : mapping
            The keys of a rig file. NumPy arrays may stand for lists, and paths count from the working
            directory.

        Returns
        -------
        Rig

        Raises
        ------
        UserError
            If it holds a mistake. The message names the key and the mend.

        Examples
        --------
        >>> rig = dt.Rig.from_dict({"arrays": [{"name": "m1", "preset": "ambix", "position": [1, 2, 1.5]}]})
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
