"""Small scenes, and what the front end hears in them."""

from pathlib import Path

import numpy as np
import pytest

from doa_tracking.frontend import FrontEnd
from doa_tracking.geometry import angle_between, from_angles, to_angles, wrap
from doa_tracking.rig.load import parse_rig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source

RATE = 16000
KEMAR = Path("/usr/share/libmysofa/MIT_KEMAR_normal_pinna.sofa")
needs_kemar = pytest.mark.skipif(not KEMAR.exists(), reason="needs the Debian package libmysofa1")
PLACE = np.array([3.1, 2.6, 1.2])
TRIANGLE = Microphones.omni(0.11 * from_angles(np.radians([10, 130, 250]), 0.0))
TETRAHEDRON = Microphones.omni(0.03 * np.array([(1, 1, 1), (1, -1, -1), (-1, 1, -1), (-1, -1, 1)]))


def array_entry(folder=Path(), **keys):
    return parse_rig({"arrays": [{"name": "m", **keys}]}, folder / "rig.yaml").arrays[0]


def source_at(azimuth_deg, elevation_deg=10.0, distance=2.0, **keys):
    direction = from_angles(np.radians(azimuth_deg), np.radians(elevation_deg))
    return Source(Motion.still(PLACE + distance * direction), **{"spans": ((0.5, 99.0),), **keys})


def scene_of(layout, *sources, rt60=0.3, duration=4.0, array=None, **keys):
    own = SceneArray("m", layout, Motion.still(PLACE), **(array or {}))
    return Scene(Room(np.array([6.5, 5.5, 2.9]), rt60), (own,), sources, duration, **keys)


def hear(microphones, samples, block=None, rate=RATE, **keys):
    """The front end after all of `samples`, and its frames."""
    count = len(microphones)
    front_end = FrontEnd(ArrayConfig("m", microphones, tuple(range(count)), **keys), rate)
    size = block or len(samples)
    blocks = ((start / rate, samples[start : start + size]) for start in range(0, len(samples), size))
    return front_end, [frame for t, piece in blocks for frame in front_end.process(t, piece)]


def votes(frames):
    """All directions and strengths."""
    return np.concatenate([f.directions for f in frames]), np.concatenate([f.strengths for f in frames])


def mass_at(frames, azimuth_deg, within_deg=15.0):
    """The summed strength of the votes near an azimuth, and of all the others."""
    directions, strengths = votes(frames)
    near = np.abs(wrap(to_angles(directions)[0] - np.radians(azimuth_deg))) < np.radians(within_deg)
    return strengths[near].sum(), strengths[~near].sum()


def mean_error_deg(frames, source):
    """From the mean of the strong votes to a source."""
    directions, strengths = votes(frames)
    mean = np.median(directions[strengths > 0.5], axis=0)
    return np.degrees(angle_between(mean, source.motion.positions[0] - PLACE))
