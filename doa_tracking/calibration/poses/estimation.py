"""The arrays' poses and clocks from a walk, and which of those values the walk determines."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.poses.arrival_times import sharpen
from doa_tracking.calibration.poses.bundle_adjustment import FREE, HELD, Fit, Prior, adjust, hold
from doa_tracking.calibration.poses.clock_offsets import Clocks, compare_clocks
from doa_tracking.calibration.poses.grid_search import search_yaws
from doa_tracking.calibration.poses.mean_directions import MeanDirections, sight
from doa_tracking.calibration.poses.pose_variables import HEIGHT, POSITION, TILT, YAW, Layout, posed, yawed
from doa_tracking.calibration.survey import Heard
from doa_tracking.geometry import wrap
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import PoseSource

log = logging.getLogger(__name__)

POSE = slice(0, POSITION.stop)
LOOSEST = np.array([*np.radians([5.0, 5.0, 8.0]), 0.4, 0.4, 0.4])
"""The largest sigma of each pose value that still counts as determined; half as much again where the
old value is clearly wrong."""

_TILT_SIGMA, _POSITION_SIGMA_M = np.radians(25), 0.8
_STARTS, _WINDOWS_PER_START = 8, 48
_MIN_HITS, _MIN_HIT_SHARE = 8, 0.4
_RIVAL_SHARE, _MIN_RIVAL, _RIVAL_TURN = 0.04, 6.0, np.radians(20)
_STILL = np.radians(6)
_GOOD_RESIDUAL = np.radians(5)  # rays that miss by less show that the stated pose is not far off
_FACING_M = 1.1


@dataclass(frozen=True)
class Request:
    """What to estimate besides yaws and clocks."""

    tilt: bool = False
    distance: tuple[int, int, float] | None = None
    """Two arrays and the measured distance between them, to estimate positions."""


@dataclass(frozen=True, eq=False)
class Calibration:
    before: Layout
    after: Layout
    """With every value that is not `determined` as it was."""
    sigmas: NDArray
    """Like `asked` and `determined`, shaped (arrays, pose values)."""
    asked: NDArray
    determined: NDArray
    obstacles: tuple[str, ...]
    """Per array, why some value is not determined."""
    clocks: Clocks
    residuals: NDArray
    """(2, arrays): the median angle by which each array's rays miss the talkers, before and after."""

    @property
    def shifts(self) -> NDArray:
        """What to add to each `time_offset`: nothing, where the offset may be an error of measurement."""
        offsets = self.clocks.offsets
        return np.where(np.abs(offsets) > 2 * self.clocks.sigmas, offsets.round(3), 0.0)

    def arrays(self, rig: Rig) -> list[ArrayConfig]:
        return [
            dataclasses.replace(posed(array, self.after, a), time_offset=array.time_offset + self.shifts[a])
            for a, array in enumerate(rig.arrays)
        ]


def calibrate(rig: Rig, heard: Sequence[Heard], poses: PoseSource, request: Request) -> Calibration:
    before = Layout.of(rig)
    clocks = compare_clocks(heard)
    seen = sight(heard, poses, clocks.offsets)
    asked = _asked(len(heard), request)
    if len(seen.times) < _MIN_HITS:
        obstacles = ("it and the others heard too little speech",) * len(heard)
        nothing, unknown = np.zeros_like(asked), np.full(asked.shape, np.inf)
        clocks = clocks.without_travel(rig)
        return Calibration(before, before, unknown, asked, nothing, obstacles, clocks, unknown.T[:2] * np.nan)

    fit, rivals = search(rig, seen, before, request)
    if request.distance:
        rig, fit, rivals = _framed(rig, seen, before, fit, rivals)
    prior = _prior(rig, seen, before, request, framed=True)
    fit, clocks = _refined(rig, heard, seen, fit.layout, prior, clocks)

    obstacles = tuple(obstacle(seen, fit, rivals, a) for a in range(len(heard)))
    sigmas, changes = fit.sigmas[:, POSE], np.abs(prior.departures(fit.layout) * prior.sigmas)[:, POSE]
    unshifted = sight(heard, poses, 0 * clocks.offsets) if np.abs(clocks.offsets).max() > 0.05 else seen
    missed = hold(rig, unshifted, before).residuals
    clearly_wrong = (changes > 2 * sigmas) & ~(missed[:, None] < _GOOD_RESIDUAL)
    sharp = sigmas <= LOOSEST * np.where(clearly_wrong, 1.5, 1.0)
    determined = asked & sharp & np.array([[not text] for text in obstacles])
    determined[seen.cone, TILT] = False  # to a line, reverberation sounds much like a tilt
    if not determined[asked[:, YAW], YAW].all():
        clocks = clocks.without_travel(rig)
    values = before.values.copy()
    values[:, POSE][determined] = fit.layout.values[:, POSE][determined]
    after = dataclasses.replace(before, values=values)
    residuals = np.array([missed, hold(rig, seen, after).residuals])
    return Calibration(before, after, sigmas, asked, determined, obstacles, clocks, residuals)


def search(rig: Rig, seen: MeanDirections, stated: Layout, request: Request) -> tuple[Fit, list[Layout]]:
    """The best fit from any yaws, and the layouts that fit about as well."""
    blur_deg = 14 if request.distance else 7
    found = search_yaws(rig, seen, stated, range(len(rig.arrays)), np.radians(blur_deg), _STARTS)
    some, prior = seen.best(_WINDOWS_PER_START), _prior(rig, seen, stated, request, framed=False)
    blurs = (blur_deg, 7, 3) if request.distance or request.tilt else (blur_deg, 3)
    fits = [adjust(rig, some, start, prior, blurs) for start in (stated, *found)]
    best = max(fits, key=lambda fit: fit.score)
    least = best.score - max(_MIN_RIVAL, _RIVAL_SHARE * best.score)
    return best, [fit.layout for fit in fits if fit.score > least]


def refined_yaws(
    rig: Rig, heard: Sequence[Heard], seen: MeanDirections, start: Layout, clocks: Clocks
) -> Fit:
    """What `calibrate` would make of the yaws that `search` has found."""
    prior = _prior(rig, seen, Layout.of(rig), Request(), framed=True)
    return _refined(rig, heard, seen, start, prior, clocks)[0]


def obstacle(seen: MeanDirections, fit: Fit, rivals: Sequence[Layout], array: int) -> str:
    """What makes all of an array's fitted pose untrustworthy, whatever its sigmas say; or nothing."""
    sighted = np.isfinite(fit.errors[:, array]).sum()
    if sighted < _MIN_HITS:
        return "it heard too little speech"
    if fit.hits[:, array].sum() < max(_MIN_HITS, _MIN_HIT_SHARE * sighted):
        return "its rays miss the others' in every pose; `doa-tracking check` may tell why"
    if np.median(seen.spreads()) < _STILL:
        return "the talker stood still"
    turn = max(abs(wrap(rival.yaws[array] - fit.layout.yaws[array])) for rival in rivals)
    if turn > max(_RIVAL_TURN, 3 * fit.sigmas[array, YAW]):
        return f"a yaw {np.degrees(turn):.0f}° away fits the sound as well"
    return ""


def _refined(
    rig: Rig, heard: Sequence[Heard], seen: MeanDirections, start: Layout, prior: Prior, clocks: Clocks
) -> tuple[Fit, Clocks]:
    """By all the directions, and then by the times of arrival."""
    fit = adjust(rig, seen, start, prior, (5, 3))
    clocks = compare_clocks(heard, fit.travel(seen, clocks.offsets, rig.speed_of_sound))
    timed = [own if np.isfinite(sigma) else None for own, sigma in zip(heard, clocks.sigmas, strict=True)]
    return sharpen(rig, timed, seen, fit, prior, clocks.offsets), clocks


def _asked(count: int, request: Request) -> NDArray:
    asked = np.zeros((count, POSE.stop), bool)
    asked[:, YAW], asked[:, TILT], asked[:, POSITION] = True, request.tilt, bool(request.distance)
    asked[0] &= not request.distance
    return asked


def _prior(rig: Rig, seen: MeanDirections, stated: Layout, request: Request, framed: bool) -> Prior:
    """Until the layout is `framed`, the first array may turn like the others."""
    prior = Prior.stated(rig, stated, seen).with_sigma(np.s_[:, YAW], 10 * FREE)
    if request.tilt:
        tilting = _asked(len(seen.cone), request)[:, 0] & ~seen.cone
        prior = prior.with_sigma((tilting, TILT), _TILT_SIGMA)
    if not request.distance:
        return prior
    prior = prior.with_sigma(np.s_[1:, POSITION], _POSITION_SIGMA_M).with_sigma(np.s_[0, POSITION], HELD)
    return dataclasses.replace(
        prior.with_sigma((0, YAW), HELD) if framed else prior, distance=request.distance
    )


def _framed(
    rig: Rig, seen: MeanDirections, stated: Layout, fit: Fit, rivals: list[Layout]
) -> tuple[Rig, Fit, list[Layout]]:
    """Everything turned about the first array, so that it has the yaw that the rig states."""
    turn = wrap(stated.yaws[0] - fit.layout.yaws[0])
    if abs(turn) > np.radians(30):
        log.warning(
            "the first array fixes the frame, and its yaw turns the others by %.0f° from where the rig has"
            " them. If that yaw is a guess, calibrate without --positions first.",
            np.degrees(turn),
        )
        rig = dataclasses.replace(rig, bounds=None)
    layout = _turned(_facing(fit.layout, stated, seen), stated)
    return rig, dataclasses.replace(fit, layout=layout), [_turned(rival, stated) for rival in rivals]


def _turned(layout: Layout, stated: Layout) -> Layout:
    turn, pivot = stated.yaws[:1] - layout.yaws[:1], layout.positions[0]
    positions = pivot + (layout.positions - pivot) @ yawed(turn)[0].T
    return layout.with_values(np.s_[:, YAW], layout.yaws + turn).with_values(np.s_[:, POSITION], positions)


def _facing(layout: Layout, stated: Layout, seen: MeanDirections) -> Layout:
    """A level, flat array sounds the same above the talkers as below. Take the side that faces them."""
    upward = (layout.rotations @ seen.bases[:, 2, :, None])[:, 2, 0]
    heights, talkers = layout.positions[:, 2], layout.values[HEIGHT]
    mirrored = 2 * talkers - heights
    behind = seen.mirror & (np.abs(upward) > 0.9) & (upward * (talkers - heights) < 0)
    behind &= np.abs(mirrored - stated.positions[:, 2]) < _FACING_M
    behind[0] = False
    return layout.with_values(np.s_[:, POSITION.stop - 1], np.where(behind, mirrored, heights))
