"""The room that `doa-tracking demo` plays."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import simulate


def demo_scene() -> Scene:
    """Two people walk and talk among two ReSpeakers and two ambisonic microphones."""
    arrays = (
        SceneArray("m1", "ambeo", Motion.still((1.0, 1.0, 1.3), (0, 0, 30))),
        SceneArray("m2", "respeaker_usb_v2", Motion.still((5.0, 1.0, 0.8), (0, 0, 120))),
        SceneArray("m3", "ambeo", Motion.still((5.0, 4.0, 1.9), (0, 0, -140))),
        SceneArray("m4", "respeaker_usb_v2", Motion.still((1.0, 4.0, 0.8), (0, 0, -45))),
    )
    first = Motion.through(
        (0, 6, 10, 15), [(1.6, 2.2, 1.7), (3.2, 1.2, 1.7), (4.5, 1.8, 1.7), (4.6, 3.1, 1.7)]
    )
    second = Motion.through((2, 8, 15), [(4.0, 3.7, 1.55), (2.3, 3.8, 1.55), (1.6, 2.9, 1.55)])
    sources = (
        Source(first, spans=((0.4, 7.0), (8.2, 15.0))),
        Source(second, spans=((2.5, 10.5), (11.5, 15.0))),
    )
    return Scene(Room(np.array([6.0, 5.0, 2.8]), rt60=0.3), arrays, sources, duration=15.0)


def write_demo(folder: Path) -> Path:
    """Write the demo's audio, rig.yaml and truth.csv into `folder`, and return the rig's path."""
    return write_simulation(simulate(demo_scene()), Path(folder))
