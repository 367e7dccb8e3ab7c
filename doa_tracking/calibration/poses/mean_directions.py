"""From many noisy votes to a few good directions per array and window of time."""

from __future__ import annotations

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.survey import Heard
from doa_tracking.geometry import basis_about, to_angles, wrap
from doa_tracking.rig.poses import PoseSource
from doa_tracking.types import Ambiguity, DoaFrame

WINDOW_S = 0.4
MAX_TALKERS = 3

_MAX_VOTES = 160
_KERNEL = np.radians([7.0, 12.0])  # the widest and, halved, the narrowest that a vote's own sigmas make it
_FULL_SUPPORT = 4.0
_MIN_SUPPORT = 0.75
_MIN_SHARE = 0.3  # of the window's best supported direction
_SCATTER_DEG = {  # around the axis and towards it: of the best sighting, and of one with a single vote
    Ambiguity.NONE: ([1.5, 5.0], [11.0, 11.0]),
    Ambiguity.MIRROR: ([1.3, 2.5], [9.0, 10.0]),
    Ambiguity.CONE: ([1.5, 2.0], [11.0, 11.0]),
}


@dataclass(frozen=True, eq=False)
class MeanDirections:
    """Shaped (windows, arrays, ...). Angles are around and towards each array's axis."""

    times: NDArray
    angles: NDArray
    """(windows, arrays, talkers, 2)."""
    sigmas: NDArray
    quality: NDArray
    """(windows, arrays, talkers), from 0, for no sighting, to 1."""
    turns: NDArray
    """(windows, arrays, 3, 3): with `origins`, the pose of what carries the array, which may be the world."""
    origins: NDArray
    bases: NDArray
    """(arrays, 3, 3): from an array's frame to one whose z is its axis."""
    mirror: NDArray
    cone: NDArray

    def during(self, windows: NDArray) -> MeanDirections:
        per_window = ("times", "angles", "sigmas", "quality", "turns", "origins")
        return dataclasses.replace(self, **{name: getattr(self, name)[windows] for name in per_window})

    def best(self, count: int) -> MeanDirections:
        """The clearest window of each of `count` stretches."""
        if len(self.times) <= count:
            return self
        clarity = self.quality[..., 0].sum(1)
        stretches = np.array_split(np.arange(len(clarity)), count)
        return self.during(np.array([stretch[clarity[stretch].argmax()] for stretch in stretches]))

    def spreads(self) -> NDArray:
        """How far each array's clearer directions stray from their middle, for the arrays that have any."""
        spreads = []
        for a, cone in enumerate(self.cone):
            quality = self.quality[:, a, 0]
            if quality.any():
                angles = self.angles[quality >= np.median(quality[quality > 0]), a, 0, int(cone)]
                spreads.append(np.percentile(np.abs(wrap(angles[:, None] - angles)), 80, axis=1).min())
        return np.array(spreads)


def sight(heard: Sequence[Heard], poses: PoseSource, offsets: NDArray) -> MeanDirections:
    """The windows in which two arrays or more have a sighting, with `offsets` added to the clocks."""
    shapes = [_usual_shape(own.frames) for own in heard]
    windows: dict[int, dict[int, list[DoaFrame]]] = defaultdict(lambda: defaultdict(list))
    for a, own in enumerate(heard):
        for frame in own.frames:
            if len(frame.strengths) and _shape(frame) == shapes[a]:
                windows[int((frame.t - frame.duration / 2 + offsets[a]) // WINDOW_S)][a].append(frame)
    shared = sorted(index for index, arrays in windows.items() if len(arrays) > 1)
    size = (len(shared), len(heard))
    found = MeanDirections(
        times=(np.array(shared) + 0.5) * WINDOW_S,
        angles=np.zeros((*size, MAX_TALKERS, 2)),
        sigmas=np.ones((*size, MAX_TALKERS, 2)),
        quality=np.zeros((*size, MAX_TALKERS)),
        turns=np.tile(np.eye(3), (*size, 1, 1)),
        origins=np.zeros((*size, 3)),
        bases=np.array([basis_about(axis) for _, axis in shapes]),
        mirror=np.array([ambiguity == Ambiguity.MIRROR for ambiguity, _ in shapes]),
        cone=np.array([ambiguity == Ambiguity.CONE for ambiguity, _ in shapes]),
    )
    for w, index in enumerate(shared):
        for a, frames in windows[index].items():
            array = heard[a].array
            if array.moves:
                pose = poses(array, float(found.times[w]))
                if pose is None:
                    continue
                carrier = pose @ array.pose.inverse()
                found.turns[w, a], found.origins[w, a] = carrier.rotation, carrier.position
            for k, (angles, support) in enumerate(_modes(frames, found.bases[a], bool(found.cone[a]))):
                found.angles[w, a, k] = angles
                found.quality[w, a, k] = np.sqrt(support / (support + _FULL_SUPPORT))
                found.sigmas[w, a, k] = _scatter(shapes[a][0], angles[1], support)
    return found.during((found.quality[..., 0] > 0).sum(1) > 1)


def differences(first: NDArray, second: NDArray, cone: NDArray | bool) -> NDArray:
    """The arcs, around and towards the axis, from the angles `second` to `first`."""
    arcs = first - second
    arcs[..., 0] = wrap(arcs[..., 0]) * np.cos(second[..., 1]) * np.logical_not(cone)
    return arcs


def _shape(frame: DoaFrame) -> tuple[Ambiguity, tuple[float, ...]]:
    return frame.ambiguity, tuple(frame.axis.tolist())


def _usual_shape(frames: Sequence[DoaFrame]) -> tuple[Ambiguity, tuple[float, ...]]:
    """An array's shape changes when a channel fails."""
    shapes = Counter(_shape(frame) for frame in frames if len(frame.strengths))
    return shapes.most_common(1)[0][0] if shapes else _shape(DoaFrame(0.0, 0.0))


def _scatter(ambiguity: Ambiguity, towards: float, support: float) -> NDArray:
    """A flat array is poor near its plane, and a line near its ends."""
    least, single = _SCATTER_DEG[ambiguity]
    slant = {Ambiguity.MIRROR: np.sin(towards), Ambiguity.CONE: np.cos(towards)}.get(ambiguity, 1.0)
    return np.radians(np.hypot(least, single / np.sqrt(support))) / (1.0, max(slant, 0.3))


def _modes(frames: Sequence[DoaFrame], basis: NDArray, cone: bool) -> list[tuple[NDArray, float]]:
    """The angles that votes gather at, by mean shift, each with the weight of its votes."""
    strengths = np.concatenate([frame.strengths for frame in frames]).astype(float)
    sigmas = np.concatenate([frame.sigmas for frame in frames]).astype(float)
    angles = np.column_stack(to_angles(np.concatenate([frame.directions for frame in frames]) @ basis.T))
    if frames[0].ambiguity == Ambiguity.MIRROR:
        angles[:, 1] = np.abs(angles[:, 1])
    sharpness = np.minimum(_KERNEL / np.maximum(sigmas, 1e-3), 2.0)
    weights = strengths * sharpness[:, int(cone)]
    kept = np.argsort(-weights)[:_MAX_VOTES]
    angles, weights = angles[kept], weights[kept]
    width = np.radians([9.0, 7.0 if cone else 16.0])

    def closeness(centres: NDArray) -> NDArray:
        return np.exp(-0.5 * ((differences(angles, centres, cone) / width) ** 2).sum(-1))

    near = closeness(angles[:32, None])
    modes: list[tuple[NDArray, float]] = []
    for _ in range(MAX_TALKERS):
        centre = angles[(near @ weights).argmax()]
        for _ in range(4):
            pull = weights * closeness(centre)
            steps = angles - centre
            steps[:, 0] = wrap(steps[:, 0])
            centre = centre + pull @ steps / (pull.sum() + 1e-12)
        support = float(pull.sum())
        if support < max(_MIN_SUPPORT, _MIN_SHARE * modes[0][1] if modes else 0.0):
            break
        modes.append((centre, support))
        weights = weights * (1 - closeness(centre) ** 0.25)
    return modes
