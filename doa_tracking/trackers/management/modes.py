"""How sources move: they stand, walk or dash, and change between these."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from doa_tracking.filters.motion import PINNED, LinearMotion

ACCELERATION = 0.2
"""The spectral density of a walker's acceleration, in m²/s³."""
STILL, WALKING, DASHING = range(3)
SHARES = np.array([0.5, 0.47, 0.03])
"""How often sources are in each mode."""

MOVING = (np.arange(len(SHARES)) != STILL).astype(float)
LEVEL = np.array([1, 1, 0.04])
"""Sources keep nearly to their height: the factors on a variance of motion along x, y and z."""

_ACCELERATIONS = np.array([0.0, 0.15, 20.0])  # over a walker's
_SPEEDS = np.array([0.35, 0.43, 3.0])  # m/s per axis, for a new source or one that sets off
_CHANGES_PER_S = np.array([0.06, 0.15, 1.5])
_SWAY = 0.02  # m/√s: a standing talker's head
_TURNING = 3.7  # turns add this times the squared speed to the accelerations
BRISK = 1.3
"""A brisk walk, in m/s. Above this speed, turns add more still."""
_HALT_S = 1.1  # how long a source is taken to keep its velocity once it is silent


class Modes(NamedTuple):
    """For M modes, and states of D numbers that begin with the position and the velocity."""

    switches: NDArray
    """(2, M, M): the probabilities of going from each mode to each, while a source sounds and while it is
    silent."""
    transitions: NDArray
    """(2, M, D, D): likewise."""
    noises: NDArray
    """(M, D, D)."""
    first: NDArray
    """(M, D, D): the covariance of a new source's velocity."""


@lru_cache(maxsize=32)
def modes(acceleration: float, level: bool, dt: float, size: int) -> Modes:
    """With `level`, sources keep their height."""
    count, axes = len(SHARES), LEVEL * (1, 1, not level)
    others = SHARES * (1 - np.eye(count))
    rates = _CHANGES_PER_S[:, None] * others / others.sum(1, keepdims=True)
    # Nothing shows a silent source speeding up. One that does is found again by the initiator.
    quiet = np.tril(rates) + np.outer(MOVING, 1 - MOVING) / _HALT_S
    quiet[STILL, WALKING] = _CHANGES_PER_S[STILL]
    switches = np.array([expm(dt * (each - np.diag(each.sum(1)))) for each in (rates, quiet)])
    transitions, (noises, first) = np.tile(np.eye(size), (2, count, 1, 1)), np.zeros((2, count, size, size))
    for mode in range(count):
        motion = LinearMotion(tuple(acceleration * _ACCELERATIONS[mode] * axes))
        transitions[:, mode, :6, :6] = motion.transition(dt)
        noises[mode, :6, :6] = motion.process_noise(dt) + PINNED * np.eye(6)
        first[mode, 3:6, 3:6] = np.diag(_SPEEDS[mode] ** 2 * axes + PINNED)
    transitions[1, :, 3:6] *= np.exp(-dt / _HALT_S)
    # A still source's velocity moves nothing. It is the velocity that it would set off with.
    transitions[:, STILL, :, 3:6] = 0
    noises[STILL] = first[STILL]
    noises[STILL, :3, :3] = np.diag(_SWAY**2 * dt * axes + PINNED)
    return Modes(switches, transitions, noises, first)


def agility(velocities: NDArray) -> NDArray:
    """The factors on each mode's process noise, for sources with these (..., M, 3) velocities."""
    squares = (velocities * velocities).sum(-1)
    factors = 1 + _TURNING * squares * np.sqrt(1 + squares / BRISK**2) / (_ACCELERATIONS + 1e-9)
    factors[..., STILL] = 1
    return factors


def average_motion(
    probabilities: NDArray, velocities: NDArray, intervals: NDArray, acceleration: float, level: bool
) -> tuple[NDArray, NDArray]:
    """One transition and one process noise per interval, for smoothing, from the (n, M) modes'
    probabilities."""
    transitions, noises = np.zeros((2, len(intervals), 6, 6))
    factors = probabilities * agility(velocities[:, None])
    for k, dt in enumerate(intervals.round(6).tolist()):
        model = modes(acceleration, level, dt, 6)
        transitions[k] = model.transitions[0, WALKING]
        noises[k] = np.tensordot(factors[k, 1:], model.noises[1:], 1)
        noises[k, :3, :3] += model.noises[STILL, :3, :3]
    return transitions, noises
