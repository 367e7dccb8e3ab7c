"""The candidates of several frames, placed in the world and packed for matrix products."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.direction_error import direction_terms, measurement_terms
from doa_tracking.geometry import basis_about
from doa_tracking.kernels.rays import inverse_cubes, seen_from
from doa_tracking.types import STEP_S, Ambiguity, Observation

_MAX_STRENGTH = 0.97  # no single candidate may veto a place
_MAX_SIGMA = 1.0
# Radians, around and towards the axis, by which all of a frame's candidates err together: in dry
# sound, and towards it more per unit of diffuseness, as the floor and the ceiling reflect.
_SHARED_SIGMAS = np.array([0.02, 0.03], np.float32)
_SIGMA_PER_DIFFUSENESS = 0.42
# The few candidates of a step-wise estimator already allow for much of that. Counted twice, it would
# leave a line, which has only this one angle, with no evidence.
_LINE_SHARE, _FEW = 0.4, 5.0
_LENGTH_SIGMA = 0.08  # the relative error of a line's delays, which hurts most near its ends
_MIN_RANGE_SIGMA = 0.08  # of the logarithm of a measured range
_LOG_RANGE_SPAN = 4.0  # over which a false candidate's range is spread
# A frame's candidates share their reflections, so each is worth less than an independent measurement.
_EXPONENT = 0.75
_CROWDING = 0.33
_SOLITARY_GAIN = 0.6  # one array has no others to disagree with, so its candidates can be trusted further


class Rays(NamedTuple):
    """F frames of K candidates each, padded with candidates of no strength."""

    arrays: NDArray
    """(F,) which of the rig's arrays heard each frame."""
    origins: NDArray
    bases: NDArray
    """(F, 3, 3) rotations from the world to frames whose z is the array's axis."""
    mirror: NDArray
    cone: NDArray
    diffuseness: NDArray
    """(F,) the part of it that can bend a direction."""
    exponents: NDArray
    """(F,) the power to which each frame's likelihood is raised."""
    coordinates: NDArray
    """(F, K, 3) in those frames: azimuth, elevation, and the logarithm of the range."""
    precisions: NDArray
    """(F, K, 3) one over the variance of each coordinate; zero for one that is not measured."""
    strengths: NDArray
    terms: NDArray

    def local(self, points: NDArray) -> NDArray:
        """(F, 3, points): world points in each frame's axes."""
        # Single precision only once the offset is taken: a map's origin may be far away.
        return self.bases @ (points.T - self.origins[:, :, None]).astype(np.float32)

    def ratios(self, points: NDArray) -> NDArray:
        """(F, K, points): how much likelier than chance a source at each point makes each candidate."""
        seen = seen_from(points, self.origins, self.bases, self.mirror)
        ratios = inverse_cubes(self.terms, seen)
        if np.count_nonzero(precisions := self.precisions[..., 2:]):
            errors = self.coordinates[..., 2:] - np.log(seen[:, 4:] ** 2 + 1e-6) / 2
            peaks = np.maximum(_LOG_RANGE_SPAN * np.sqrt(precisions / 8), 1)
            ratios *= peaks * (1 + precisions * errors * errors / 2) ** -1.5
        return ratios


def pack(
    observations: Sequence[Observation], index: Mapping[str, int], solitude: float, unresolved: NDArray
) -> Rays:
    """Pack frames that have candidates. `index` numbers the arrays; the rest is that of `Sensors`."""
    frames = [observation.frame for observation in observations]
    candidates = np.zeros((len(frames), max(len(frame.strengths) for frame in frames), 7), np.float32)
    for row, frame in enumerate(frames):
        used = candidates[row, : len(frame.strengths)]
        used[:, :3], used[:, 3:5], used[:, 5] = frame.directions, frame.sigmas, frame.strengths
        if len(frame.ranges):
            used[:, 6] = frame.ranges
    axes = np.array([_basis(*frame.axis.tolist()) for frame in frames])
    mirror = np.array([frame.ambiguity == Ambiguity.MIRROR for frame in frames])
    cone = np.array([frame.ambiguity == Ambiguity.CONE for frame in frames])
    arrays = np.array([index[frame.array] for frame in frames])
    diffuseness = np.array([frame.diffuseness for frame in frames], np.float32) * unresolved[arrays]

    own = direction_terms(axes @ candidates[..., :3].swapaxes(1, 2), mirror[:, None])
    counts = np.count_nonzero(candidates[..., 5], axis=1)
    spread = diffuseness * (1 - cone * (1 - _LINE_SHARE) * np.exp(-counts / _FEW)).astype(np.float32)
    shared = _SHARED_SIGMAS + spread[:, None, None] * np.array([0, _SIGMA_PER_DIFFUSENESS], np.float32)
    sigmas = np.hypot(candidates[..., 3:5], shared)
    if np.count_nonzero(cone):
        sigmas[..., 1] = np.hypot(
            sigmas[..., 1], cone[:, None] * _LENGTH_SIGMA * own[:, 2] / (own[:, 3] + 0.15)
        )
    sigmas = np.minimum(sigmas, _MAX_SIGMA)

    coordinates, precisions = np.zeros((2, *sigmas.shape[:2], 3), np.float32)
    coordinates[..., 0] = np.arctan2(own[:, 1], own[:, 0])
    coordinates[..., 1] = np.arctan2(own[:, 2], own[:, 3])
    precisions[..., :2] = sigmas**-2
    precisions[cone, :, 0] = 0
    if np.count_nonzero(ranged := candidates[..., 6] > 0):
        coordinates[ranged, 2] = np.log(candidates[ranged, 6])
        precisions[ranged, 2] = 1 / (candidates[ranged, 3:5].min(1) ** 2 + _MIN_RANGE_SIGMA**2)

    # Frames shorter than a step, as ODAS sends, repeat one another.
    exponents = [min(frame.duration / STEP_S, 1.0) * len(frame.strengths) ** -_CROWDING for frame in frames]
    return Rays(
        arrays,
        np.array([seen.pose.position for seen in observations]),
        axes @ np.array([seen.pose.rotation for seen in observations], np.float32).swapaxes(1, 2),
        mirror,
        cone,
        diffuseness,
        np.array(exponents, np.float32) * (_EXPONENT * (1 + _SOLITARY_GAIN * solitude)),
        coordinates,
        precisions,
        np.minimum(candidates[..., 5], _MAX_STRENGTH),
        measurement_terms(own, sigmas, mirror[:, None], cone[:, None]),
    )


def join(parts: Sequence[Rays]) -> Rays:
    """The frames of several steps together."""
    *per_frame, coordinates, precisions, strengths, terms = zip(*parts, strict=True)
    padded = [stack_padded(blocks, 0) for blocks in (coordinates, precisions, strengths)]
    return Rays._make([*map(np.concatenate, per_frame), *padded, stack_padded(terms, (0, 0, 0, 0, 1))])


def stack_padded(blocks: Sequence[NDArray], fill: float | tuple[float, ...]) -> NDArray:
    """Concatenate along the frames, padding along the candidates."""
    shape = (sum(map(len, blocks)), max(block.shape[1] for block in blocks), *blocks[0].shape[2:])
    if all(block.shape[1] == shape[1] for block in blocks):
        return np.concatenate(blocks, dtype=np.float32)
    stacked, row = np.full(shape, fill, np.float32), 0
    for block in blocks:
        stacked[row : row + len(block), : block.shape[1]] = block
        row += len(block)
    return stacked


@lru_cache(maxsize=256)
def _basis(x: float, y: float, z: float) -> NDArray:
    return basis_about((x, y, z)).astype(np.float32)
