"""Rigs that hear drawn directions, whose truth is exact."""

import math
from dataclasses import replace

import numpy as np

from doa_tracking import plugins
from doa_tracking.geometry import Pose, from_angles, to_angles, unit
from doa_tracking.rig.model import ArrayConfig, PluginChoice, Rig
from doa_tracking.types import Ambiguity, DoaFrame, Observation

PLACES = np.array([(1.0, 1.0, 1.0), (5.0, 1.0, 1.2), (3.0, 4.5, 0.8)])
A, B = np.array([2.0, 2.8, 1.6]), np.array([4.2, 2.6, 1.4])


def make_rig(places=PLACES, **tracker):
    arrays = (
        ArrayConfig(f"m{k}", None, pose=Pose.from_rpy_deg(p, (0, 0, 70 * k))) for k, p in enumerate(places)
    )
    return Rig(tuple(arrays), tracker=PluginChoice("consensus", tracker))


def heard(t, name, pose, sources, rng, ambiguity, scatter=0.1):
    """Six noisy candidates for one of the sources, taking turns by step, and two from anywhere."""
    directions = rng.normal(size=(2, 3))
    if len(sources):
        towards = unit(sources[round(t * 20) % len(sources)] - pose.position) @ pose.rotation
        directions = np.vstack([towards + rng.normal(0, scatter, (6, 3)), directions])
    directions = unit(directions).astype(np.float32)
    if ambiguity is Ambiguity.MIRROR:
        directions[:, 2] = np.abs(directions[:, 2])
    if ambiguity is Ambiguity.CONE:
        directions = from_angles(0.0, to_angles(directions)[1])
    strengths = np.array([0.8] * (len(directions) - 2) + [0.2] * 2, np.float32)
    sigmas = np.full((len(directions), 2), 1.2 * scatter, np.float32)
    diffuseness = min(3 * scatter, 1.0)
    frame = DoaFrame(t, 0.05, directions, strengths, sigmas, ambiguity, diffuseness=diffuseness, array=name)
    return Observation(frame, pose)


def as_heard(sources, t, pose):
    """Where the sources were when they made the sound in the middle of this step."""
    now = sources(t)
    before = sources(t - 0.025 - math.dist(now[0], pose.position) / 343) if len(now) == 1 else now
    return before if len(before) == len(now) else now


def run(rig, sources, seconds, *, pose=None, ambiguity=Ambiguity.NONE, tracker=None, start=0.0, scatter=0.1):
    """The tracks by time. `sources(t)` lists what sounds; `pose(array, t)` is None for a lost array."""
    tracker, rng, steps = tracker or plugins.make_tracker(rig), np.random.default_rng(0), {}
    for t in (np.arange(1, seconds * 20 + 1) / 20).tolist():
        poses = {array.name: pose(array, t) if pose else array.pose for array in rig.arrays}
        seen = [
            heard(t, name, where, as_heard(sources, t, where), rng, ambiguity, scatter)
            for name, where in poses.items()
            if where
        ]
        steps[t] = tracker.step(start + t, [Observation(replace(o.frame, t=start + t), o.pose) for o in seen])
    return steps


def ids(steps):
    return {track.id for tracks in steps.values() for track in tracks}


def miss(track, place):
    return np.linalg.norm(track.position - place)
