"""An array's microphones: where they sit and how they listen."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.geometry import sphere_points, unit
from doa_tracking.rig.bodies import Body
from doa_tracking.types import Ambiguity

# An extent below this share of the largest is a rounding error in the typed positions.
_DIFFUSE_DIRECTIONS = 500
_THIN = 0.02


@dataclass(frozen=True, eq=False)
class Microphones:
    """Channel m answers a plane wave from `u` with the gain `patterns[m] @ [1, *u]`, at `positions[m]`.

    That covers omnidirectional microphones, cardioids and first-order ambisonic channels alike.
    On a `body`, the microphones are omnidirectional and the body shapes what they hear.
    """

    positions: NDArray
    patterns: NDArray
    body: Body | None = None

    @classmethod
    def omni(cls, positions: ArrayLike, body: Body | None = None) -> Microphones:
        positions = np.array(positions, float)
        return cls(positions, np.tile([1.0, 0.0, 0.0, 0.0], (len(positions), 1)), body)

    @classmethod
    def cardioids(cls, looks: ArrayLike, radius: float) -> Microphones:
        """Capsules on an open sphere, facing outwards."""
        looks = unit(np.array(looks, float))
        return cls(radius * looks, 0.5 * np.column_stack([np.ones(len(looks)), looks]))

    def __len__(self) -> int:
        return len(self.positions)

    def select(self, indices: Sequence[int]) -> Microphones:
        body = self.body.select(indices) if self.body else None
        return Microphones(self.positions[list(indices)], self.patterns[list(indices)], body)

    def scaled(self, factor: float) -> Microphones:
        """Larger by `factor`: a ball about its own centre, and others about the microphones' mean."""
        middle = 0.0 if self.body else self.positions.mean(0)
        return self if factor == 1 else replace(self, positions=middle + factor * (self.positions - middle))

    def steering(self, frequencies: ArrayLike, directions: ArrayLike, speed_of_sound: float) -> NDArray:
        """The spectra of unit plane waves, shaped (frequencies, directions, microphones)."""
        directions = np.asarray(directions, float)
        if self.body:
            return self.body.steering(
                self.positions, np.asarray(frequencies, float), directions, speed_of_sound
            )
        gains = self.patterns[:, 0] + directions @ self.patterns[:, 1:].T
        lead = directions @ self.positions.T / speed_of_sound
        return gains * np.exp(2j * np.pi * np.asarray(frequencies, float)[:, None, None] * lead)

    def diffuse_covariance(self, frequencies: ArrayLike, speed_of_sound: float) -> NDArray:
        """(frequencies, microphones, microphones): of unit plane waves from all directions alike."""
        if self.body or self.patterns[:, 1:].any():
            waves = self.steering(frequencies, sphere_points(_DIFFUSE_DIRECTIONS), speed_of_sound)
            return waves.swapaxes(1, 2) @ waves.conj() / _DIFFUSE_DIRECTIONS
        distances = np.linalg.norm(self.positions[:, None] - self.positions, axis=-1)
        gains = np.outer(self.patterns[:, 0], self.patterns[:, 0])
        return gains * np.sinc(2 * np.asarray(frequencies)[:, None, None] * distances / speed_of_sound)

    @cached_property
    def aperture(self) -> float:
        """The largest distance between two microphones."""
        return float(np.linalg.norm(self.positions[:, None] - self.positions, axis=-1).max())

    @cached_property
    def centre(self) -> NDArray:
        """The point that directions are measured from: it matters for a source that is near.

        A curved wavefront tilts the plane wave that fits an uneven line, just as moving along it would.
        """
        if self.body:
            return np.zeros(3)
        middle = self.positions.mean(0)
        if self.ambiguity is not Ambiguity.CONE:
            return middle
        along = (self.positions - middle) @ self.axis
        return middle + self.axis * (along**3).sum() / max(2 * (along**2).sum(), 1e-12)

    @cached_property
    def first_order_encoder(self) -> NDArray | None:
        """The (4, microphones) matrix that gives pressure and its x, y, z dipoles (SN3D).

        None unless the array is ambisonic or A-format.
        """
        return np.linalg.pinv(self.patterns) if np.linalg.matrix_rank(self.patterns) == 4 else None

    @property
    def ambiguity(self) -> Ambiguity:
        return self._shape[0]

    @property
    def axis(self) -> NDArray:
        """A line's direction or a flat array's normal; +z for all others."""
        return self._shape[1]

    @cached_property
    def _shape(self) -> tuple[Ambiguity, NDArray]:
        offsets = (self.positions - self.positions.mean(0)) / max(self.aperture, 1e-9)
        _, extents, axes = np.linalg.svd(np.vstack([offsets, self.patterns[:, 1:]]))
        rank = int((extents > _THIN * extents[0]).sum())
        if rank == 3:
            return Ambiguity.NONE, np.array([0.0, 0.0, 1.0])
        ambiguity, axis = (Ambiguity.MIRROR, axes[2]) if rank == 2 else (Ambiguity.CONE, axes[0])
        return ambiguity, axis * np.sign(axis[np.abs(axis).argmax()]) + 0.0
