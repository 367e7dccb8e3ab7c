"""An array's effective size, from how slowly onsets seem to cross it.

A plane wave's delays are fitted freely, as a slowness vector in units of the speed of sound's. Its length
is the factor by which the array is larger than stated. A flat array or a line sees only the part of it that
lies along itself, so there the longest vectors count, and the array can only be found larger.
"""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doa_tracking.estimators.phase_geometry import complete_directions, resolved_axes
from doa_tracking.estimators.stft import TINY, power
from doa_tracking.geometry import unit
from doa_tracking.plugins import ArraySetup
from doa_tracking.rig.bodies import Responses
from doa_tracking.rig.cones import in_cones
from doa_tracking.types import Ambiguity

MIN_SIZE, MAX_SIZE = 0.75, 1.25
_SIZES = np.linspace(MIN_SIZE, MAX_SIZE, 51)
_MAX_MICROPHONES = 8
_MIN_RISE = 0.25  # the share of bins whose power doubles from one step to the next
_MIN_BINS, _MIN_COHERENCE, _MAX_SIGMA = 12, 0.55, 0.03
_EAGER_TRIES, _REST_STEPS = 16, 30
_MEMORY = 200
_BLUR = 0.015
_MIN_SUPPORT, _MIN_SHARE = 0.7, 0.25  # of one perfect onset, and of the commonest length
_MIN_KEPT = 0.05  # too large does less harm than too small, so a size that was needed stays for longer
_HARMLESS_PHASE, _MIN_CHANGE = 0.4, 0.025  # radians across the array at the highest frequency; of its size
_GRID_PHASE, _MAX_POINTS = 1.5, 4000
_LAGS = 256
_NEAR_MASK = np.radians(15)
_MAX_ECHO = 0.25  # of the bands
_ON_BALL = 1.3  # a ball lengthens the delays by about this


def _rises(last: NDArray, step_power: NDArray) -> list[int]:
    doubled = step_power > 2 * np.concatenate([last[None], step_power[:-1]])
    return (doubled.sum(1) > _MIN_RISE * len(last)).nonzero()[0].tolist()


def _onset_phases(
    windows: NDArray, before: NDArray, first: NDArray, second: NDArray
) -> tuple[NDArray, NDArray]:
    """The (bins, pairs) sums of the phase differences in those (bins, windows, channels) that are louder than
    all before them, and each bin's total weight."""
    each = power(windows) + TINY
    level = each.mean(-1)
    earlier = np.maximum.accumulate(np.column_stack([2 * before, level[:, :-1]]), axis=1)
    weights = np.maximum(1 - earlier / level, 0) ** 2
    phases = windows / np.sqrt(each)
    return ((phases * weights[..., None]).swapaxes(1, 2) @ phases.conj())[:, first, second], weights.sum(1)


class SizeLearner:
    def __init__(self, setup: ArraySetup, frequencies: NDArray, hops: int) -> None:
        microphones, speed_of_sound = setup.microphones, setup.speed_of_sound
        self._masks = [replace(mask, radius=min(mask.radius + _NEAR_MASK, np.pi)) for mask in setup.masks]
        self.size = 1.0
        self._enabled = not (microphones.patterns[:, 1:].any() or isinstance(microphones.body, Responses))
        self._used = np.unique(np.linspace(0, len(microphones) - 1, _MAX_MICROPHONES).round().astype(int))
        if microphones.select(self._used.tolist()).ambiguity is not microphones.ambiguity:
            self._used = np.arange(len(microphones))
        self._microphones = microphones.select(self._used.tolist())
        self._frequencies, self._speed, self._hops = frequencies, speed_of_sound, hops
        self._wavenumbers = 2 * np.pi * frequencies / speed_of_sound
        self._first, self._second = np.triu_indices(len(self._used), 1)
        positions = self._microphones.positions @ resolved_axes(self._microphones).T
        self._baselines = positions[self._first] - positions[self._second]
        self._solid = microphones.ambiguity is Ambiguity.NONE
        self._phase = max(self._wavenumbers[-1] * microphones.aperture, 1e-3)
        self._lengths: deque[tuple[float, float]] = deque(maxlen=_MEMORY)
        self._before = np.full(len(frequencies), np.inf, np.float32)
        self._tries = self._rest = 0

    def changes(self, spectra: NDArray, step_power: NDArray, echo: NDArray | None) -> dict[int, float]:
        """The steps from which a new size holds. `spectra` is (windows, channels, bins), as recorded."""
        changes: dict[int, float] = {}
        if not self._enabled:
            return changes
        last, self._before = self._before, step_power[-1]
        for step in _rises(last, step_power) if self._rest < len(step_power) else ():
            # The robot's own sound comes from too near to be a plane wave.
            if step < self._rest or (echo is not None and (echo[step] > 1).mean() >= _MAX_ECHO):
                continue
            self._tries += 1
            self._rest = step + (1 if self._tries < _EAGER_TRIES else _REST_STEPS)
            windows = spectra[step * self._hops : (step + 1) * self._hops, self._used].transpose(2, 0, 1)
            if self._measure(windows, step_power[step - 1] if step else last) and self._settle():
                changes[step] = self.size
                self._tries = min(self._tries, _EAGER_TRIES // 2)
        self._rest -= len(step_power)
        return changes

    def _measure(self, windows: NDArray, before: NDArray) -> bool:
        cross, per_bin = _onset_phases(windows, before, self._first, self._second)
        if per_bin.sum() ** 2 <= _MIN_BINS * (per_bin @ per_bin):
            return False
        points, lags, transform = self._grid
        start = points[(cross[: len(transform)].T @ transform).real.take(lags).sum(0).argmax()]
        slowness = self._refine(cross[: len(transform)], per_bin, start, 1)[0]
        slowness, coherence, sigma = self._refine(cross, per_bin, slowness, 3)
        if self._microphones.body:
            slowness = unit(slowness) * self.size if self._solid else slowness / _ON_BALL
            for _ in range(4):
                turned = cross * self._on_ball(slowness).conj()
                correction, coherence, sigma = self._refine(turned, per_bin, 0 * slowness, 1)
                slowness = slowness + correction / _ON_BALL
        if coherence < _MIN_COHERENCE or sigma > _MAX_SIGMA or self._ignored(slowness):
            return False
        self._lengths.append((float(np.linalg.norm(slowness)), coherence**2 / (1 + (sigma / _BLUR) ** 2)))
        return True

    def _ignored(self, slowness: NDArray) -> bool:
        if not self._masks:
            return False
        direction = complete_directions(slowness[None], self._microphones)
        return bool(in_cones(direction, self._masks, self._microphones.ambiguity, self._microphones.axis)[0])

    def _on_ball(self, slowness: NDArray) -> NDArray:
        """The pairs' phases for the wave that a slowness stands for."""
        length = float(np.linalg.norm(slowness))
        size = np.clip(length if self._solid else max(length, 1.0), MIN_SIZE, MAX_SIZE + 0.05)
        direction = complete_directions(slowness[None] / size, self._microphones)
        waves = self._microphones.steering(size * self._frequencies, direction, self._speed)[:, 0]
        phases = waves / np.abs(waves)
        return phases[:, self._first] * phases[:, self._second].conj()

    def _refine(
        self, cross: NDArray, per_bin: NDArray, slowness: NDArray, steps: int
    ) -> tuple[NDArray, float, float]:
        """Newton's steps to the slowness that best explains (bins, pairs) cross-spectra; how well it does;
        and its sigma."""
        k = self._wavenumbers[: len(cross), None]
        least = 0.3 * (k * k * np.abs(cross)).sum(0) + 1e-6
        for _ in range(steps):
            turned = cross * np.exp(-1j * k * (self._baselines @ slowness))
            bends = np.maximum((k * k * turned.real).sum(0), least)
            spread = np.linalg.inv((self._baselines.T * bends) @ self._baselines)
            slowness = slowness + spread @ ((k * turned.imag).sum(0) @ self._baselines)
        coherence = float(turned.real.sum() / (per_bin.sum() * cross.shape[1]))
        variance = max(1 - coherence, 0.01) * len(self._used) / 2 * np.trace(spread)
        return slowness, coherence, float(np.sqrt(variance * (per_bin @ per_bin) / per_bin.sum()))

    @cached_property
    def _grid(self) -> tuple[NDArray, NDArray, NDArray]:
        """Slownesses to start from; each one's place in the pairs' correlations; and the matrix that gives
        those, from as many bins as so coarse a grid can follow."""
        axes, reach = (
            self._baselines.shape[1],
            (MAX_SIZE + 0.05) * (_ON_BALL if self._microphones.body else 1),
        )
        count = min(int(2 * reach * self._phase / _GRID_PHASE) + 5, int((2 * _MAX_POINTS) ** (1 / axes)))
        line = np.linspace(-reach, reach, count)
        points = np.stack(np.meshgrid(*[line] * axes), axis=-1).reshape(-1, axes)
        points = points[np.linalg.norm(points, axis=1) <= reach]
        aperture = self._microphones.aperture
        bins = max(int((self._wavenumbers * aperture * (line[1] - line[0]) <= 1.5 * _GRID_PHASE).sum()), 4)
        paths = np.linspace(-1, 1, _LAGS) * reach * aperture
        lags = np.rint((self._baselines @ points.T - paths[0]) / (paths[1] - paths[0])).astype(int)
        transform = np.exp(-1j * np.outer(self._wavenumbers[:bins], paths)).astype(np.complex64)
        return points, lags + _LAGS * np.arange(len(lags))[:, None], transform

    def _settle(self) -> bool:
        """Whether the size has changed."""
        lengths, weights = np.array(self._lengths).T
        sizes = np.append(np.arange(0.0, MIN_SIZE, 0.01) if not self._solid else [], _SIZES)
        support = np.exp(-0.5 * ((sizes[:, None] - lengths.clip(None, MAX_SIZE)) / _BLUR) ** 2) @ weights
        peaks = (support >= np.append(support[1:], 0)) & (support >= np.append(0, support[:-1]))
        peaks &= support >= max(_MIN_SUPPORT, (1 if self._solid else _MIN_SHARE) * support.max())
        if not peaks.any():
            return False
        found = sizes[peaks][-1] if self._solid else max(sizes[peaks][-1], 1.0)
        if abs(found - self.size) < max(_HARMLESS_PHASE / self._phase, _MIN_CHANGE):
            return False
        if (
            not self._solid
            and found < self.size
            and np.interp(self.size, sizes, support) > _MIN_KEPT * support.max()
        ):
            return False
        self.size = round(float(found), 2)
        return True
