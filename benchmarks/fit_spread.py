"""Fit how the default estimator judges places, for microphones that are far apart, and print the result.

Run `python -m benchmarks.fit_spread` after any change to those cues, and copy the line into `spread.py`.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from benchmarks.data import speech_files
from benchmarks.training_rooms import FIRST_SEED
from doa_tracking.estimators.direct_path import DirectPath
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.microphones import Microphones
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.realism import roughened
from doa_tracking.simulation.scene import Flaws, Motion, Room, Scene, SceneArray
from doa_tracking.simulation.simulate import Simulation, simulate

ROOMS = 120
RIGHT_M = 0.08
"""A place is right if its paths to the microphones differ as a source's do, to within this."""
AGES_S = (0.05, 0.12, 0.2)
"""The correlations remember a walker's earlier places."""


def spread_scene(seed: int) -> Scene:
    """Two to eight microphones, 0.5 to 10 m apart, on a line, on one level or at any height."""
    rng = np.random.default_rng([seed, 13])
    scene = random_scene(seed, speech_files=speech_files(), duration=6.0, realistic=rng.random() < 0.4)
    size = scene.room.size * (1.5, 1.5, 1) if rng.random() < 0.2 else scene.room.size
    half = np.minimum(np.exp(rng.uniform(np.log(0.25), np.log(7))), size / 2 - 0.3)
    shape = rng.choice(["line", "flat", "solid"], p=[0.15, 0.55, 0.3])
    count = int(rng.integers(2, 7) if shape == "line" else rng.choice([3, 4, 4, 4, 5, 6, 8]))
    turns = 2 * np.pi * (np.arange(count) + 0.5 + rng.uniform(-0.2, 0.2, count) * rng.integers(2)) / count
    spots = np.column_stack([np.cos(turns), np.sin(turns), rng.uniform(-1, 1, count) * (shape == "solid")])
    spots[:, :2] /= np.abs(spots[:, :2]).max(0) + 1e-9
    if shape == "line":
        spots = np.outer(np.linspace(-1, 1, count), (1, 0, 0))
    place = rng.uniform(half + 0.2, size - half - 0.2)
    flaws = Flaws(gain_db=1.0, position_m=rng.uniform(0, 0.004) * half.max())
    array = SceneArray("m", Microphones.omni(spots * half), Motion.still(place), flaws=flaws)
    room = Room(size, scene.room.rt60)
    return replace(roughened(replace(scene, room=room, arrays=(array,))), arrays=(array,))


def examples(simulation: Simulation) -> list[NDArray]:
    """Per candidate: whether it is right, and its cues."""
    (array,), rows = simulation.scene.arrays, []
    spots, origin = array.microphones.positions, array.motion.positions[0]

    def paths(point: NDArray) -> NDArray:
        distances = np.linalg.norm(point - spots, axis=1)
        return distances - distances.mean()

    def note(t: float, place, cues: NDArray) -> float:
        found = paths(array.microphones.centre + place.distance * place.direction)
        sources = simulation.scene.sources
        true = [paths(each.motion.positions_at(t - age) - origin) for each in sources for age in AGES_S]
        limit = min(RIGHT_M, 0.06 * array.microphones.aperture)
        rows.append(np.array([any(np.abs(found - each).max() < limit for each in true), *cues]))
        return 0.0

    estimator = DirectPath(DirectPath.Params(), ArraySetup(array.microphones, simulation.scene.sample_rate))
    estimator.method.judge = note
    estimator.process(simulation.audio[array.name])
    return rows


def main(simulations: Iterable[Simulation]) -> None:
    rows = np.array([row for simulation in simulations for row in examples(simulation)])
    right, inputs = rows[:, 0], np.column_stack([np.ones(len(rows)), rows[:, 1:]])

    def loss(weights: NDArray) -> float:
        return np.mean(np.logaddexp(0, (1 - 2 * right) * (inputs @ weights))) + 1e-5 * weights @ weights

    result = minimize(loss, np.zeros(inputs.shape[1]))
    print(f"{len(rows)} candidates, {right.mean():.0%} right; {result.fun:.3f} nats are left")
    print(f"ODDS = {tuple(result.x.round(2).tolist())}")


if __name__ == "__main__":
    main(simulate(spread_scene(FIRST_SEED + k)) for k in range(ROOMS))
