"""The candidates of several frames, placed in the world and packed for matrix products."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from doa_tracking.filters.direction_error import direction_terms, likelihood_ratio, measurement_terms
from doa_tracking.geometry import Array, basis_about
from doa_tracking.types import STEP_S, Ambiguity, Observation

_MOST_STRENGTH = 0.97  # no single candidate may veto a place
_MOST_SIGMA = 1.0
_LENGTH_SIGMA = 0.08  # the relative error of a line's delays, which hurts most near its ends
_POSE_SIGMA = 0.02  # radians that a hand-measured pose adds to every candidate
# A frame's candidates share their reflections, so each is worth less than an independent measurement.
_WORTH = 0.55
_CROWDING = 0.08


@dataclass(frozen=True, eq=False)
class Rays:
    """F frames of K candidates each, padded with candidates of no strength."""

    arrays: Array
    """(F,) which of the rig's arrays heard each frame."""
    origins: Array
    bases: Array
    """(F, 3, 3) rotations from the world to frames whose z is the array's axis."""
    mirror: Array
    cone: Array
    directions: Array
    """(F, K, 3) in those frames."""
    terms: Array
    strengths: Array
    worth: Array
    """(F,) the exponent of each frame's likelihood."""

    def ratios(self, points: Array) -> Array:
        """(F, K, points): how much likelier than chance a source at each point makes each candidate."""
        local = self.bases @ (points.T.astype(np.float32) - self.origins[:, :, None])
        return likelihood_ratio(self.terms, direction_terms(local, self.mirror[:, None]))


def pack(observations: Sequence[Observation], index: dict[str, int], centred: bool = False) -> Rays:
    """Pack frames that have candidates. `centred` puts every array at the origin."""
    frames = [observation.frame for observation in observations]
    count, most = len(frames), max(len(frame.strengths) for frame in frames)
    candidates = np.zeros((count, most, 6), np.float32)
    axes, places = np.empty((count, 3, 3), np.float32), np.empty((count, 4, 3), np.float32)
    for row, (frame, observation) in enumerate(zip(frames, observations, strict=True)):
        used = candidates[row, : len(frame.strengths)]
        used[:, :3], used[:, 3:5], used[:, 5] = frame.directions, frame.sigmas, frame.strengths
        axes[row] = _basis(*frame.axis.tolist())
        places[row, :3], places[row, 3] = observation.pose.rotation.T, observation.pose.position
    ambiguity = np.array([int(frame.ambiguity) for frame in frames])
    mirror, cone = ambiguity == int(Ambiguity.MIRROR), ambiguity == int(Ambiguity.CONE)
    directions = axes @ candidates[..., :3].swapaxes(1, 2)
    own = direction_terms(directions, mirror[:, None])
    sigmas = np.hypot(candidates[..., 3:5], _POSE_SIGMA)
    if cone.any():
        sigmas[..., 1] = np.hypot(
            sigmas[..., 1], cone[:, None] * _LENGTH_SIGMA * own[:, 2] / (own[:, 3] + 0.15)
        )
    terms = measurement_terms(own, np.minimum(sigmas, _MOST_SIGMA), mirror[:, None], cone[:, None])
    strengths = np.minimum(candidates[..., 5], _MOST_STRENGTH)
    # Frames shorter than a step, as ODAS sends, repeat one another.
    share_of_step = np.array([min(frame.duration / STEP_S, 1.0) for frame in frames], np.float32)
    return Rays(
        np.array([index[frame.array] for frame in frames]),
        places[:, 3] * np.float32(not centred),
        axes @ places[:, :3],
        mirror,
        cone,
        directions.swapaxes(1, 2),
        terms,
        strengths,
        _WORTH * share_of_step / (1 + _CROWDING * strengths.sum(1)),
    )


def join(parts: Sequence[Rays]) -> Rays:
    """The frames of several steps together."""

    def joined(name: str) -> Array:
        return np.concatenate([getattr(part, name) for part in parts])

    terms = stack_padded([part.terms for part in parts], 0.0)
    terms[..., 4] += ~terms.any(-1)
    return Rays(
        *map(joined, ("arrays", "origins", "bases", "mirror", "cone")),  # type: ignore[call-arg]
        directions=stack_padded([part.directions for part in parts], 0.0),
        terms=terms,
        strengths=stack_padded([part.strengths for part in parts], 0.0),
        worth=joined("worth"),
    )


def stack_padded(blocks: Sequence[Array], fill: float) -> Array:
    """Concatenate along the frames, padding along the candidates."""
    shape = (sum(map(len, blocks)), max(block.shape[1] for block in blocks), *blocks[0].shape[2:])
    stacked, row = np.full(shape, fill, np.float32), 0
    for block in blocks:
        stacked[row : row + len(block), : block.shape[1]] = block
        row += len(block)
    return stacked


@lru_cache(maxsize=256)
def _basis(x: float, y: float, z: float) -> Array:
    return basis_about((x, y, z))
