"""The default method with microphones that are far apart on one sound card."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from benchmarks.data import speech_files
from benchmarks.geometries import simulated_bearing_score
from benchmarks.tables import show
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.realism import roughened
from doa_tracking.simulation.scene import Flaws, Motion, Room, Scene, SceneArray
from doa_tracking.types import Ambiguity

SEEDS = range(200, 240)


def spread_array(
    rng: np.random.Generator, size: NDArray, half: NDArray, shape: str, count: int, misplaced: float
) -> SceneArray:
    """Anywhere in a room of this `size`, reaching `half` its extent along each axis. Its microphones are off
    by up to the share `misplaced` of that."""
    turns = 2 * np.pi * (np.arange(count) + 0.5 + rng.uniform(-0.2, 0.2, count) * rng.integers(2)) / count
    heights = rng.uniform(-1, 1, count) * {"thin": 0.15, "solid": 1}.get(shape, 0)
    spots = np.column_stack([np.cos(turns), np.sin(turns), heights])
    spots[:, :2] /= np.abs(spots[:, :2]).max(0) + 1e-9
    if shape == "line":
        spots = np.outer(np.linspace(-1, 1, count), (1, 0, 0))
    place = rng.uniform(half + 0.2, size - half - 0.2)
    flaws = Flaws(gain_db=1.0, position_m=rng.uniform(0, misplaced) * half.max())
    return SceneArray("m", Microphones.omni(spots * half), Motion.still(place), flaws=flaws)


def spread_scene(seed: int) -> Scene:
    """Two to eight microphones, 0.5 to 10 m apart, on a line, on one level or at any height."""
    rng = np.random.default_rng([seed, 13])
    scene = random_scene(seed, speech_files=speech_files(), duration=6.0, realistic=rng.random() < 0.4)
    size = scene.room.size * (1.5, 1.5, 1) if rng.random() < 0.2 else scene.room.size
    half = np.minimum(np.exp(rng.uniform(np.log(0.25), np.log(7))), size / 2 - 0.3)
    shape = rng.choice(["line", "flat", "solid"], p=[0.15, 0.55, 0.3])
    count = int(rng.integers(2, 7) if shape == "line" else rng.choice([3, 4, 4, 4, 5, 6, 8]))
    array = spread_array(rng, size, half, shape, count, 0.004)
    room = Room(size, scene.room.rt60)
    return replace(roughened(replace(scene, room=room, arrays=(array,))), arrays=(array,))


def main() -> None:
    scenes = [replace(spread_scene(seed), position_error=0.0, rotation_error_deg=0.0) for seed in SEEDS]
    # A line cannot tell on which side a talker is.
    scenes = [each for each in scenes if each.arrays[0].microphones.ambiguity is not Ambiguity.CONE]
    groups = {
        "one talker": [replace(each, sources=each.sources[:1]) for each in scenes if each.sources],
        "two to four": [each for each in scenes if len(each.sources) > 1],
    }
    rows = [
        [name, len(group), *np.nanmean([simulated_bearing_score(each)[:5] for each in group], axis=0)]
        for name, group in groups.items()
    ]
    header = ("talkers", "rooms", "recall", "precision", "with a position", "its error, m", "honest")
    show("Microphones far apart", header, rows)


if __name__ == "__main__":
    main()
