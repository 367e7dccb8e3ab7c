"""All checks of a rig, each on the arrays as the checks before it have mended them."""

from __future__ import annotations

import dataclasses
import logging
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from doa_tracking.calibration.checks.channel_faults import (
    channel_faults,
    deafness,
    hears_only_noise,
    not_microphones,
)
from doa_tracking.calibration.checks.orientation import MIN_WINDOWS, aim_faults
from doa_tracking.calibration.checks.wiring import wiring_faults
from doa_tracking.calibration.findings import Finding
from doa_tracking.calibration.poses.bundle_adjustment import hold
from doa_tracking.calibration.poses.clock_offsets import compare_clocks
from doa_tracking.calibration.poses.grid_search import beyond_reach
from doa_tracking.calibration.poses.mean_directions import sight
from doa_tracking.calibration.spectra import MAX_ORDERED
from doa_tracking.calibration.survey import Heard, survey
from doa_tracking.calibration.watch.diagnosis import Diagnosis, diagnose
from doa_tracking.estimators.direct_path.estimator import is_spread
from doa_tracking.io.recording import Recording
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import PoseSource

log = logging.getLogger(__name__)

_MIN_OFFSET_S = 0.03


@dataclass(eq=False)
class Verdict:
    """On one array."""

    heard: Heard
    findings: list[Finding] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    """What the sound did not allow to judge, and why."""
    comparable: bool = True
    broadband: bool = True

    @property
    def mended(self) -> ArrayConfig:
        return next((f.mended for f in reversed(self.findings) if f.mended), self.heard.array)


def check(rig: Rig, recording: Recording) -> list[Verdict]:
    verdicts = [_judge_setup(heard, rig, recording) for heard in survey(rig, recording)]
    comparable = [verdict for verdict in verdicts if verdict.comparable]
    if len(comparable) < 2:
        _skip(comparable, "its clock, yaw and mirroring, which take a second array")
        return verdicts
    rewired = tuple(v.mended for v in comparable if v.mended is not v.heard.array)
    again = survey(dataclasses.replace(rig, arrays=rewired), recording) if rewired else []
    latest = {heard.array.name: heard for heard in (*(v.heard for v in comparable), *again)}
    mended = dataclasses.replace(rig, arrays=tuple(verdict.mended for verdict in comparable))
    _judge_together(mended, comparable, list(latest.values()), recording.poses)
    return verdicts


def _judge_setup(heard: Heard, rig: Rig, recording: Recording) -> Verdict:
    """A wrong channel map, format or size makes sound channels look faulty, so it is mended first."""
    if doubt := not_microphones(heard):
        log.warning("array '%s': %s", heard.array.name, doubt)
    found = diagnose(heard.evidence, heard.lags, rig.speed_of_sound) if heard.evidence else Diagnosis()
    if found.setup is None:
        verdict = _judge_alone(heard, rig.speed_of_sound, found.conclusive)
    elif found.setup.mended is None:
        verdict = Verdict(heard, [found.setup], ["everything else, until that is mended"], comparable=False)
    else:
        (again,) = survey(dataclasses.replace(rig, arrays=(found.setup.mended,)), recording)
        verdict = _judge_alone(again, rig.speed_of_sound, found.conclusive)
        verdict.heard, verdict.findings = heard, [found.setup, *verdict.findings]
    verdict.findings += filter(None, [found.noise, found.band])
    if not verdict.findings:
        verdict.findings += [finding for finding in found.wiring if finding.mended is None]
    if heard.evidence and not found.conclusive and verdict.comparable:
        verdict.broadband = False
        verdict.unchecked.append(
            "its size, channel order and format, which take speech or another broad sound"
        )
    return verdict


def _judge_alone(heard: Heard, speed: float, broadband: bool) -> Verdict:
    if fault := deafness(heard):
        return Verdict(heard, [Finding(fault)], comparable=False)
    findings, kept = channel_faults(heard, speed)
    verdict = Verdict(heard, findings)
    if hears_only_noise(heard):
        what = "everything else, as it heard only noise. If someone talked, check the driver's sample format"
        return Verdict(heard, findings, [what], comparable=False)
    if heard.spectra is None:
        verdict.unchecked.append("its channels' polarity and order, as its input is directions, not audio")
    elif kept is None:
        verdict.unchecked.append("everything else, until its channels are mended")
        verdict.comparable = False
    elif verdict.mended.microphones and is_spread(verdict.mended.microphones):
        verdict.unchecked.append("its channels' polarity and order, as its microphones are far apart")
    else:
        verdict.findings += wiring_faults(verdict.mended, heard.spectra, kept, speed, ordered=broadband)
        if len(heard.array.channels) > MAX_ORDERED:
            verdict.unchecked.append(f"its channel order, as it has over {MAX_ORDERED} microphones")
    return verdict


def _judge_together(rig: Rig, verdicts: list[Verdict], heard: list[Heard], poses: PoseSource) -> None:
    clocks = compare_clocks(heard)
    seen = sight(heard, poses, clocks.offsets)
    # A tone's reflections add up to one wrong direction, which is as steady as the right one.
    broad = np.array([verdict.broadband for verdict in verdicts])
    seen = dataclasses.replace(seen, quality=seen.quality * broad[:, None])
    seen = seen.during((seen.quality[..., 0] > 0).sum(1) > 1)
    far = beyond_reach(rig, seen) if len(seen.times) else np.zeros(0, bool)
    distant = 2 * far.sum() > len(far)  # the rest are then that talker's poorest windows
    seen = seen.during(~far & (not distant))
    sighted = (seen.quality[..., 0] > 0).sum(0) >= MIN_WINDOWS
    why = "they meet far outside the arrays, where poses cannot be judged"
    why = why if distant else "it shares too little speech with the others"
    _skip(np.array(verdicts)[~sighted], f"its rays, as {why}")
    if sighted.sum() > 1:
        findings, layout = aim_faults(rig, heard, seen, clocks)
        for a, finding in findings.items():
            verdicts[a].findings.append(finding)
        clocks = compare_clocks(
            heard, hold(rig, seen, layout).travel(seen, clocks.offsets, rig.speed_of_sound)
        )
    else:
        clocks = clocks.without_travel(rig)
    reference = rig.arrays[clocks.reference].name
    for verdict, offset, sigma in zip(verdicts, clocks.offsets, clocks.sigmas, strict=True):
        if np.isinf(sigma):
            verdict.unchecked.append("its clock, as no sound of its own could be matched with the others'")
        elif abs(offset) > max(_MIN_OFFSET_S, 3 * sigma):
            total = round(verdict.mended.time_offset + float(offset), 3)
            way = "behind" if offset > 0 else "ahead of"
            text = f"its clock is {abs(offset):.3f} s {way} that of {reference}."
            verdict.findings.append(Finding(text, dataclasses.replace(verdict.mended, time_offset=total)))


def _skip(verdicts: Iterable[Verdict], what: str) -> None:
    for verdict in verdicts:
        verdict.unchecked.append(what)
