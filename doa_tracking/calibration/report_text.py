"""The results of `check` and `calibrate` as text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from doa_tracking.calibration.checks.all_checks import Verdict
from doa_tracking.calibration.findings import changed_keys, rig_keys
from doa_tracking.calibration.poses.estimation import Calibration
from doa_tracking.calibration.poses.pose_variables import YAW
from doa_tracking.calibration.rig_text import flow
from doa_tracking.geometry import wrap
from doa_tracking.rig.model import Rig
from doa_tracking.types import Ambiguity

_WIDTH = 100
_NAMES = ("tilt about x", "tilt about y", "yaw", "x", "y", "z")
_TOO_LOOSE = "the walk does not pin it down; cover more of the room"


def describe_check(verdicts: Sequence[Verdict]) -> Iterator[str]:
    for verdict in verdicts:
        count = len(verdict.findings)
        yield f"{verdict.heard.array.name}: {_findings(count)} in {verdict.heard.seconds:.1f} s"
        yield from _describe_findings(verdict)
        for what in verdict.unchecked:
            yield _paragraph(f"Not checked: {what}.", "  ")
    total = sum(len(verdict.findings) for verdict in verdicts)
    yield f"\n{_findings(total).capitalize()}." + " Mend the rig, and check again." * bool(total)


def _describe_findings(verdict: Verdict) -> Iterator[str]:
    """Each line holds a key's value after all of the array's mends, so their order does not matter."""
    stated = before = latest = verdict.heard.array
    final = rig_keys(verdict.mended)
    for finding in verdict.findings:
        yield _paragraph(finding.text[0].upper() + finding.text[1:], "  - ")
        if finding.mended is None:
            continue
        if finding.mended is not latest:  # several findings may share a mend
            before, latest = latest, finding.mended
        replaced = ", in place of its `preset`" * bool(before.preset and not latest.preset)
        yield f"    In the entry of {stated.name}{replaced}:"
        yield from _rig_lines({key: final[key] for key in changed_keys(before, latest)})
        if finding.alternative:
            yield "    Or instead:"
            yield from _rig_lines(changed_keys(before, finding.alternative))


def _rig_lines(keys: Mapping[str, Any]) -> Iterator[str]:
    return (f"      {key}: {flow(value)}" for key, value in keys.items())


def _findings(count: int) -> str:
    return f"{count or 'no'} finding{'' if count == 1 else 's'}"


def _paragraph(text: str, bullet: str) -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=bullet, subsequent_indent=" " * len(bullet))


def describe_calibration(rig: Rig, result: Calibration) -> Iterator[str]:
    for a, array in enumerate(rig.arrays):
        before, after = map(_residual, result.residuals[:, a])
        yield f"{array.name}: residual {before} before, {after} after"
        if not result.asked[a].any():
            yield "  its pose fixes the frame"
        for k in np.flatnonzero(result.asked[a]):
            old, new, sigma = result.before.values[a, k], result.after.values[a, k], result.sigmas[a, k]
            if k <= YAW:
                shown = [f"{np.degrees(value):.1f}°" for value in (-wrap(-old) + 0, -wrap(-new) + 0, sigma)]
            else:
                shown = [f"{value:.2f} m" for value in (old, new, sigma)]
            hidden = k < YAW and array.microphones and array.microphones.ambiguity is Ambiguity.CONE
            why = "a line cannot hear its tilt well" if hidden else result.obstacles[a] or _TOO_LOOSE
            yield _row(_NAMES[k], shown, "" if result.determined[a, k] else why)
        yield _clock_row(rig, result, a)


def _residual(angle: float) -> str:
    return "unknown" if np.isnan(angle) else "over 45°" if angle > np.pi / 4 else f"{np.degrees(angle):.1f}°"


def _clock_row(rig: Rig, result: Calibration, a: int) -> str:
    clocks, old = result.clocks, rig.arrays[a].time_offset
    shown = [f"{value:.3f} s" for value in (old, old + result.shifts[a], clocks.sigmas[a])]
    if np.isinf(clocks.sigmas[a]):
        return _row("time_offset", shown, "no sound of its own could be matched with the others'")
    if a == clocks.reference:
        return f"  {'time_offset':<12}{shown[0]:>10}    the others are set to this clock"
    return _row("time_offset", shown, "")


def _row(name: str, shown: Sequence[str], why_not: str) -> str:
    old, new, sigma = shown
    outcome = f"   not determined, left alone: {why_not}" if why_not else f"-> {new:>9} ± {sigma}"
    return f"  {name:<12}{old:>10} {outcome}"
