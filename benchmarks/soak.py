"""Hours of stamps through a `Pipeline`, with outages, restarts and jumps: memory and lag must stay flat.

One array stands in the room, and one rides on pushed poses. Lag is counted in stamps, not by a clock.
"""

from __future__ import annotations

import logging
import os
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.tables import show
from doa_tracking import Pipeline, Pose, Rig
from doa_tracking.simulation.demo import demo_scene
from doa_tracking.simulation.simulate import simulate

HOURS = 2
CYCLE_S = 1800
"""The faults come again after this long, so each cycle's figures should be the last one's."""
BLOCK_S, POSES_PER_BLOCK, RATE = 0.1, 5, 16000
EPOCH = 1_800_000_000.0

# In seconds of the cycle.
POSES_OUT = (100, 108), (900, 1000)
WALL_OUT = (200, 260), (1500, 1503)
ROBOT_OUT = (300, 800), (1500, 1503)
WRONG_CLOCK = (1100, 1130)
LEAPT = (1200, 1200.4), (1300, 1400)
CLOCK_STEPS = {1600: -500.0, 1700: 4100.0}


class Cycle(NamedTuple):
    hours: float
    steps: int
    megabytes: float
    usual_lag: float
    lag_of_99: float
    lag_with_an_array_dead: float


def _within(t: float, *spans: tuple[float, float]) -> bool:
    return any(begin <= t < end for begin, end in spans)


def _megabytes() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def cycles(count: int) -> Iterator[Cycle]:
    scene = replace(demo_scene(), arrays=demo_scene().arrays[:2])
    sound, (wall, robot) = simulate(scene).audio, scene.arrays
    places = {array.name: array.motion.pose_at(0.0) for array in scene.arrays}
    shapes = [{"name": a.name, "preset": a.layout, "channels": [0, 1, 2, 3]} for a in scene.arrays]
    rig = Rig.from_dict({"arrays": [shapes[0], {**shapes[1], "frame": "base_link"}]})
    rig = replace(rig, arrays=(replace(rig.arrays[0], pose=places[wall.name]), rig.arrays[1]))
    pipeline, size, shift = Pipeline(rig), round(BLOCK_S * RATE), EPOCH
    leapt = Pose.from_rpy_deg([0.6, 0, 0], [0, 0, 10]) @ places[robot.name]
    for cycle in range(count):
        lags, dead = [], []
        for block in range(round(CYCLE_S / BLOCK_S)):
            t = round(block * BLOCK_S, 6)
            shift += CLOCK_STEPS.get(t, 0.0)
            stamp, first = shift + cycle * CYCLE_S + t, block * size % (len(sound[wall.name]) // size * size)
            steps = []
            for k in range(0 if _within(t, *POSES_OUT) else POSES_PER_BLOCK):
                pose = leapt if _within(t, *LEAPT) else places[robot.name]
                steps += pipeline.push_pose(robot.name, stamp + (k + 1) * BLOCK_S / POSES_PER_BLOCK, pose)
            for name, outages, error in ((wall.name, WALL_OUT, 0), (robot.name, ROBOT_OUT, 30)):
                if not _within(t, *outages):
                    samples = sound[name][first : first + size]
                    steps += pipeline.push(name, stamp + error * _within(t, WRONG_CLOCK), samples, RATE)
            waited = [stamp + BLOCK_S - step.t for step in steps]
            lags += waited
            dead += waited * _within(t, WALL_OUT[0], ROBOT_OUT[0])
        hours = (cycle + 1) * CYCLE_S / 3600
        yield Cycle(hours, len(lags), _megabytes(), *np.percentile(lags, [50, 99]).round(3) + 0.0, max(dead))


def main() -> None:
    logging.getLogger("doa_tracking").setLevel(logging.ERROR)
    header = ("hours", "steps", "memory, MB", "lag: median, s", "99%", "worst while an array is dead")
    show("Soak", header, cycles(HOURS * 3600 // CYCLE_S))
