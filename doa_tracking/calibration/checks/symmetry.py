"""The miswirings that an array cannot hear by itself, as they only turn or mirror its directions."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import permutations, product

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.poses.pose_variables import yawed
from doa_tracking.geometry import basis_about, to_angles
from doa_tracking.rig.microphones import Microphones

_TOLERANCE = 0.04  # of the aperture


@dataclass(frozen=True, eq=False)
class Symmetry:
    """If true directions are `matrix @ reported` ones, microphone k is in `slots[k]`, times `signs[k]`."""

    matrix: NDArray
    slots: tuple[int, ...]
    signs: tuple[float, ...]


def symmetries(microphones: Microphones) -> list[Symmetry]:
    """All of them, with the identity first."""
    offsets = (microphones.positions - microphones.positions.mean(0)) / max(microphones.aperture, 1e-9)
    pressures, dipoles = microphones.patterns[:, :1], microphones.patterns[:, 1:]
    own = np.hstack([offsets, pressures, dipoles])
    found: dict[object, Symmetry] = {}
    for matrix in _candidates(microphones, offsets):
        moved = [np.hstack([offsets @ matrix.T, s * pressures, s * dipoles @ matrix.T]) for s in (1, -1)]
        matches = np.linalg.norm(own[:, None] - np.vstack(moved), axis=-1) < _TOLERANCE
        inverted, slots = np.divmod(matches.argmax(1), len(own))
        if matches.any(1).all() and len(set(slots)) == len(own):
            symmetry = Symmetry(matrix, tuple(slots.tolist()), tuple((1.0 - 2 * inverted).tolist()))
            found.setdefault((symmetry.slots, symmetry.signs), symmetry)
    return list(found.values())


def _candidates(microphones: Microphones, offsets: NDArray) -> Iterator[NDArray]:
    """Those of a ring about the axis, and those of a cube."""
    yield np.eye(3)
    basis = basis_about(microphones.axis)
    local = offsets @ basis.T
    azimuths = to_angles(local)[0]
    outermost = azimuths[np.hypot(local[:, 0], local[:, 1]).argmax()]
    yield from basis.T @ yawed(azimuths - outermost) @ basis
    yield from basis.T @ yawed(azimuths + outermost) @ np.diag([1.0, -1.0, 1.0]) @ basis
    for order, signs in product(permutations(range(3)), product((1.0, -1.0), repeat=3)):
        yield np.eye(3)[list(order)] * signs
