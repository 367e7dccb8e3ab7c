"""Where the sounds in a room are, from one or many microphone arrays.

    import doa_tracking as dt

    rig = dt.load_rig("rig.yaml")  # or dt.Rig.from_dict({...})
    for step in dt.track(rig, {"m1": x1, "m2": x2}, sample_rate=16000):
        for track in step.tracks:
            print(step.t, track.id, track.position, track.direction)

`directions` gives each array's directions, and `Pipeline` takes audio as it comes. `extract` and
`Listener` give each track's sound. The names in `__all__` are the public library. Everything else may change
between releases.
"""

import importlib
import pkgutil
from typing import TYPE_CHECKING

__version__ = "0.3.0"
__all__ = [
    "Ambiguity",
    "ArraySetup",
    "Bearing",
    "DoaFrame",
    "Estimator",
    "Listener",
    "ManagedTracker",
    "Observation",
    "Pipeline",
    "Pose",
    "Rig",
    "Sound",
    "Track",
    "TrackSet",
    "Tracker",
    "UserError",
    "directions",
    "extract",
    "load_rig",
    "parameter",
    "track",
]

# The generated messages (doa_tracking.msg) are in the ROS workspace, which a checkout would hide.
__path__ = pkgutil.extend_path(__path__, __name__)

if TYPE_CHECKING:
    from doa_tracking.errors import UserError
    from doa_tracking.geometry import Pose
    from doa_tracking.listener import Listener, extract
    from doa_tracking.offline import directions, track
    from doa_tracking.parameters import parameter
    from doa_tracking.pipeline import Pipeline
    from doa_tracking.plugins import ArraySetup, Estimator, Tracker
    from doa_tracking.rig.load import load_rig
    from doa_tracking.rig.model import Rig
    from doa_tracking.trackers.managed_tracker import Bearing, ManagedTracker
    from doa_tracking.types import Ambiguity, DoaFrame, Observation, Sound, Track, TrackSet
else:
    # The same names, on first use. A node that only wants doa_tracking.msg must not load SciPy, and a
    # command must hold BLAS to one thread before NumPy loads.
    _MODULES = {
        "errors": ["UserError"],
        "geometry": ["Pose"],
        "listener": ["Listener", "extract"],
        "offline": ["directions", "track"],
        "parameters": ["parameter"],
        "pipeline": ["Pipeline"],
        "plugins": ["ArraySetup", "Estimator", "Tracker"],
        "rig.load": ["load_rig"],
        "rig.model": ["Rig"],
        "trackers.managed_tracker": ["Bearing", "ManagedTracker"],
        "types": ["Ambiguity", "DoaFrame", "Observation", "Sound", "Track", "TrackSet"],
    }

    def __getattr__(name):
        for module, names in _MODULES.items():
            if name in names:
                globals()[name] = getattr(importlib.import_module(f"{__name__}.{module}"), name)
                return globals()[name]
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")

    def __dir__():
        return sorted({*__all__, *(name for name in globals() if name.startswith("__"))})
