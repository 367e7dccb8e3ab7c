"""Arrays whose rays keep missing the others', and the one change to each that makes them meet."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from doa_tracking.calibration.checks.symmetry import Symmetry, symmetries
from doa_tracking.calibration.findings import Finding, name_channels, rewired
from doa_tracking.calibration.poses.bundle_adjustment import FREE, Fit, Prior, adjust, novelty
from doa_tracking.calibration.poses.clock_offsets import Clocks
from doa_tracking.calibration.poses.estimation import Request, obstacle, refined_yaws, search
from doa_tracking.calibration.poses.grid_search import plausibility, search_yaws
from doa_tracking.calibration.poses.mean_directions import MeanDirections
from doa_tracking.calibration.poses.pose_variables import POSITION, TILT, YAW, Layout, posed
from doa_tracking.calibration.survey import Heard
from doa_tracking.geometry import wrap
from doa_tracking.rig.model import ArrayConfig, Rig

MIN_WINDOWS = 6

_WINDOWS, _SUSPECTS, _ROUNDS = 48, 4, 3
_BLUR_DEG = 7
_MIN_GAIN, _MIN_GAIN_SHARE = 16.0, 0.06
_MIN_PLACES = 5.0
_CHANCE, _MAX_CHANCE_SHARE = 1.5, 0.3
_TIE, _TIE_SHARE = 4.0, 0.03
_MIN_TURN, _MIN_TILT, _MIN_MOVE_M = np.radians(12), np.radians(20), 0.6
# In log-likelihood, so that the simplest cause wins a tie.
_COSTS = {"rewired": 0.0, "turned": 1.0, "flipped": 2.0, "tilted": 6.0, "moved": 6.0}
_COST_OF_TWO_INVERSIONS = 3.0
_LOST, _ODD_ONE_OUT, _FOUND, _SURE = 0.3, 0.62, 0.7, 0.85  # shares of an array's rays that hit
_CLEAR = 0.75  # the quality of a ray that should hit
_FLOOR = slice(POSITION.start, POSITION.start + 2)
_MISSING = "its rays keep missing the others'"
_UPSIDE_DOWN = np.diag([1.0, -1.0, -1.0])


@dataclass(frozen=True, eq=False)
class _Cause:
    kind: str
    array: int
    fit: Fit
    symmetry: Symmetry | None = None

    @property
    def merit(self) -> float:
        """One inverted channel is likelier than two, where a level talker leaves Z's sign open."""
        inverted = self.symmetry.signs.count(-1) if self.symmetry else 0
        return self.fit.score - _COSTS[self.kind] - _COST_OF_TWO_INVERSIONS * (inverted == 2)


def aim_faults(
    rig: Rig, heard: Sequence[Heard], seen: MeanDirections, clocks: Clocks
) -> tuple[dict[int, Finding], Layout]:
    """The findings by array, and the layout with them mended."""
    seen = seen.best(_WINDOWS)
    findings, layout, fit = _one_by_one(rig, seen)
    if findings or (fit.hits.sum(0) < _FOUND * np.isfinite(fit.errors).sum(0)).any():
        # With several yaws wrong, mending one at a time can lead astray.
        free, rivals = search(rig, seen, Layout.of(rig), Request())
        score = _fit(rig, seen, free.layout).score
        better = len(findings) > 1 and score > fit.score - _TIE
        better = better or _clearly_better(rig, score, fit, seen, changes=len(rig.arrays))
        if better and any(_all_turned(rig, seen, free, rivals)):
            free = refined_yaws(rig, heard, seen, free.layout, clocks)
            if turned := dict(_all_turned(rig, seen, free, rivals)):
                return turned, free.layout
    return {**{a: _unexplained(fit.residuals[a]) for a in _lost(seen, fit)}, **findings}, layout


def _one_by_one(rig: Rig, seen: MeanDirections) -> tuple[dict[int, Finding], Layout, Fit]:
    layout = Layout.of(rig)
    fit, findings = _fit(rig, seen, layout), {}
    suspects = [a for a in range(len(rig.arrays)) if (seen.quality[:, a, 0] > 0).sum() >= MIN_WINDOWS]
    for _ in range(_ROUNDS):
        worst = sorted(suspects, key=lambda a: -fit.residuals[a])[:_SUSPECTS]
        causes = sorted((c for a in worst for c in _causes(rig, seen, layout, a)), key=lambda c: -c.merit)
        if not causes or not _clearly_better(rig, causes[0].merit, fit, seen):
            break
        findings[causes[0].array] = _explain(rig, causes)
        suspects.remove(causes[0].array)
        layout = _adopt(layout, causes[0])
        fit = _fit(rig, seen, layout)
    for a in list(findings)[:-1]:  # these were judged while a later fault still misled the others
        reopened = layout.with_array(a, Layout.of(rig))
        if causes := sorted(_causes(rig, seen, reopened, a), key=lambda c: -c.merit):
            findings[a], layout = _explain(rig, causes), _adopt(reopened, causes[0])
            fit = _fit(rig, seen, layout)
    return findings, layout, fit


def _fit(rig: Rig, seen: MeanDirections, start: Layout, free: object = None, sigma: float = FREE) -> Fit:
    """The poses may each be a little off, and those at `free` far."""
    prior = Prior.stated(rig, start, seen).with_sigma(np.s_[:, :3], np.radians(3))
    prior = prior.with_sigma(np.s_[:, POSITION], 0.06)
    if free is None:
        return adjust(rig, seen, start, prior, (_BLUR_DEG,))
    return adjust(rig, seen, start, prior.with_sigma(free, sigma), (2 * _BLUR_DEG, _BLUR_DEG))


def _clearly_better(rig: Rig, score: float, fit: Fit, seen: MeanDirections, changes: int = 1) -> bool:
    """With few places to explain, a wrong pose can gain much by explaining their reflections.

    Only the angles beyond those that locate each place could have spoken against it, and each of its
    `changes` can fit one of them by chance. So lines, and talkers who stand still, prove little.
    """
    places = max(novelty(seen, fit.spots).sum(), _MIN_PLACES)
    angles = (2 - seen.cone)[(seen.quality[..., 0] > 0).sum(0) >= MIN_WINDOWS].sum()
    spare = novelty(seen, fit.spots, repeated=1.0).sum() * (angles - (3 if rig.source_height is None else 2))
    by_chance = min(_CHANCE * changes / max(spare, 1.0), _MAX_CHANCE_SHARE)
    return score - fit.score > max(_MIN_GAIN, max(_MIN_GAIN_SHARE, 1 / places, by_chance) * score)


def _least_turn(seen: MeanDirections, fit: Fit, a: int) -> float:
    """The wall behind a line bends its directions as a turn would."""
    return max(_MIN_TURN * (1.5 if seen.cone[a] else 1.0), 3 * fit.sigmas[a, YAW])


def _causes(rig: Rig, seen: MeanDirections, layout: Layout, a: int) -> Iterator[_Cause]:
    """The best fit for each kind of mistake in one array, where that is more than a small one."""
    blur = np.radians(_BLUR_DEG)
    for start in search_yaws(rig, seen, layout, [a], blur, 1):
        fit = _fit(rig, seen, start, (a, YAW))
        if abs(wrap(fit.layout.yaws[a] - layout.yaws[a])) > _least_turn(seen, fit, a):
            yield _Cause("turned", a, fit)
    microphones = rig.arrays[a].microphones
    if microphones and (options := symmetries(microphones)[1:]):
        layouts = [layout.rewired(a, symmetry.matrix) for symmetry in options]
        for k in np.argsort(-plausibility(rig, seen, layouts, a, blur))[:2]:
            yield _Cause("rewired", a, _fit(rig, seen, layouts[k]), options[k])
    if not seen.cone[a]:
        for start in search_yaws(rig, seen, layout.rewired(a, _UPSIDE_DOWN), [a], blur, 1):
            yield _Cause("flipped", a, _fit(rig, seen, start, (a, YAW)))
        fit = _fit(rig, seen, layout, (a, TILT), 1.0)
        if (np.abs(fit.layout.values[a, TILT]) > np.maximum(_MIN_TILT, 3 * fit.sigmas[a, TILT])).any():
            yield _Cause("tilted", a, fit)
    if not rig.arrays[a].moves:
        fit = _fit(rig, seen, layout, (a, _FLOOR), 1.5)
        moved = np.linalg.norm(fit.layout.positions[a] - layout.positions[a])
        if moved > max(_MIN_MOVE_M, 3 * fit.sigmas[a, POSITION].max()):
            yield _Cause("moved", a, fit)


def _adopt(layout: Layout, cause: _Cause) -> Layout:
    """The layout with the cause's own change, and none of the slack that its fit gave the rest."""
    columns = {"rewired": slice(0), "tilted": TILT, "moved": _FLOOR}
    where = cause.array, columns.get(cause.kind, YAW)
    layout = dataclasses.replace(layout, mounts=cause.fit.layout.mounts)
    return layout.with_values(where, cause.fit.layout.values[where])


def _mended(rig: Rig, cause: _Cause) -> ArrayConfig:
    array = rig.arrays[cause.array]
    if cause.symmetry:
        return rewired(array, cause.symmetry.slots, cause.symmetry.signs)
    return posed(array, _adopt(Layout.of(rig), cause), cause.array)


def _describe(rig: Rig, cause: _Cause) -> str:
    array, mended = rig.arrays[cause.array], _mended(rig, cause)
    if cause.symmetry and mended.channels == array.channels:
        inverted = np.flatnonzero(np.array(mended.gains) != array.gains)
        return f"the polarity of {name_channels(array, inverted)} is inverted"
    if cause.symmetry:
        return f"its channel order is {'mirrored' if np.linalg.det(cause.symmetry.matrix) < 0 else 'rotated'}"
    change = cause.fit.layout.values[cause.array] - Layout.of(rig).values[cause.array]
    return {
        "turned": f"its yaw is off by {abs(np.degrees(wrap(change[YAW]))):.0f}°",
        "flipped": "it is mounted the other way up",
        "tilted": f"it is tilted by {np.degrees(np.linalg.norm(change[TILT])):.0f}°",
        "moved": f"it stands {np.linalg.norm(change[_FLOOR]):.1f} m from its `position`",
    }[cause.kind]


def _explain(rig: Rig, causes: Sequence[_Cause]) -> Finding:
    best = causes[0]
    ties = [c for c in causes[1:] if best.merit - c.merit < max(_TIE, _TIE_SHARE * best.merit)]
    text = f"{_MISSING}: {_describe(rig, best)}."
    twin = min((c for c in ties if c.array == best.array), key=lambda c: c.kind == best.kind, default=None)
    if twin:
        text += f" Or {_describe(rig, twin)}: the sound cannot tell these apart, so use one mend of the two."
    if others := sorted({rig.arrays[c.array].name for c in ties if c.array != best.array}):
        text += f" A fault in {' or '.join(others)} would sound much the same; a longer walk tells which."
    return Finding(text, _mended(rig, best), _mended(rig, twin) if twin else None)


def _all_turned(
    rig: Rig, seen: MeanDirections, free: Fit, rivals: Sequence[Layout]
) -> Iterator[tuple[int, Finding]]:
    layout = Layout.of(rig)
    for a, turn in enumerate(np.abs(wrap(free.layout.yaws - layout.yaws))):
        if turn > _least_turn(seen, free, a):
            text = f"{_MISSING}: its yaw is off by {np.degrees(turn):.0f}°."
            if why := obstacle(seen, free, rivals, a):
                text += f" That yaw is a guess, as {why}."
            mended = posed(rig.arrays[a], layout.with_values((a, YAW), free.layout.yaws[a]), a)
            yield a, Finding(f"{text} `doa-tracking calibrate` sets all yaws at once.", mended)


def _lost(seen: MeanDirections, fit: Fit) -> list[int]:
    """The arrays whose clear rays mostly miss, while others have clear rays too."""
    clear = seen.quality[..., 0] > _CLEAR
    clear &= clear.sum(1, keepdims=True) > 1
    rays, hits = clear.sum(0), (fit.hits & clear).sum(0)
    others_meet = hits.sum() - hits > _SURE * (rays.sum() - rays)
    lost = hits < np.where(others_meet, _ODD_ONE_OUT, _LOST) * rays
    return np.flatnonzero(lost & (rays >= 2.5 * MIN_WINDOWS)).tolist()


def _unexplained(residual: float) -> Finding:
    return Finding(
        f"{_MISSING}, by {np.degrees(residual):.0f}°, and no one change of its pose or"
        " channels makes them meet. Check that its input is this array's, and measure its `position` again."
        " If it hears a loud machine, add an `ignore` cone."
    )
