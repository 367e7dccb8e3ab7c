"""A robot that drives round a corner past a talker, as drawn directions whose truth is exact."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from doa_tracking import DoaFrame, Pose, Rig
from doa_tracking.geometry import unit
from doa_tracking.types import STEP_S

TALKER = np.array([2.0, 1.6, 1.5])
CORRECTION = Pose.from_rpy_deg([0.6, 0, 0], [0, 0, 10])
"""A localiser's, of the odometry's frame."""


def robot_rig(**top: Any) -> Rig:
    head = {"name": "head", "preset": "ambix", "frame": "base_link"}
    return Rig.from_dict({"arrays": [head], "tracker": {"still_sources": True}, **top})


def odometry(t: float) -> Pose:
    """On a circle of 2 m, at 0.5 m/s."""
    angle = t / 4
    return Pose.from_rpy_deg([1.5 + 2 * np.sin(angle), 2 - 2 * np.cos(angle), 1.0], [0, 0, np.degrees(angle)])


def heard(seconds: float) -> Iterator[DoaFrame]:
    rng = np.random.default_rng(0)
    strengths, sigmas = np.full(4, 0.8, np.float32), np.full((4, 2), 0.08, np.float32)
    for t in (STEP_S * np.arange(1, round(seconds / STEP_S) + 1)).tolist():
        pose = odometry(t - STEP_S / 2)
        towards = unit(TALKER - pose.position) @ pose.rotation
        directions = unit(towards + rng.normal(0, 0.05, (4, 3))).astype(np.float32)
        yield DoaFrame(t, STEP_S, directions, strengths, sigmas, diffuseness=0.2, activity=1.0, array="head")
