"""Where the sounds in a room are, from one or many microphone arrays.

The names in `__all__` are the public library. Everything else may change between releases.
"""

import importlib
import pkgutil
from typing import Any

# The generated messages (doa_tracking.msg) are in the ROS workspace, which a checkout would hide.
__path__ = pkgutil.extend_path(__path__, __name__)

_HOMES = {
    "Ambiguity": "types",
    "ArraySetup": "plugins",
    "DoaFrame": "types",
    "Estimator": "plugins",
    "Observation": "types",
    "Pose": "geometry",
    "Rig": "rig.model",
    "Track": "types",
    "TrackSet": "types",
    "Tracker": "plugins",
    "UserError": "errors",
    "load_rig": "rig.load",
    "parameter": "parameters",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    # On first use, so that a command can hold BLAS to one thread before NumPy loads.
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
