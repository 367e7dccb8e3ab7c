"""From the evidence to the one cause that explains it best."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.checks import channel_likeness
from doa_tracking.calibration.checks.wiring import wiring_faults
from doa_tracking.calibration.findings import Finding
from doa_tracking.calibration.watch.ambisonic_format import format_fault
from doa_tracking.calibration.watch.channel_map import map_fault
from doa_tracking.calibration.watch.drift import Lags
from doa_tracking.calibration.watch.evidence import Evidence
from doa_tracking.calibration.watch.field_fit import FieldFit, has_bass, sounding_bins
from doa_tracking.calibration.watch.shared_signals import copy_fault, electrical_fault
from doa_tracking.calibration.watch.skew import skew_fault
from doa_tracking.calibration.watch.wrong_size import size_fault
from doa_tracking.estimators.direct_path.estimator import is_spread
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import ChannelState

_MIN_SEGMENTS = 4
_SIMPLER_WINS = 1.1  # a later cause in the list must fit this much better
_GOOD_FIT = 0.2
_LIVELY = 2.0
_COMPACT_M, _NO_FIT = 0.35, 0.6  # a wider array fits poorly in any reverberant room


@dataclass(frozen=True)
class Diagnosis:
    setup: Finding | None = None
    """A mistake that makes sound channels look faulty, and must be mended before all else."""
    copies: Finding | None = None
    wiring: list[Finding] = field(default_factory=list)
    """`check` looks at copies and wiring more closely by itself."""
    noise: Finding | None = None
    conclusive: bool = False
    """Whether there was enough sound to judge."""
    band: Finding | None = None

    @property
    def findings(self) -> list[Finding]:
        every = self.setup, self.copies, *self.wiring, self.noise, self.band
        return [finding for finding in every if finding]

    def excuses(self, array: ArrayConfig, state: ChannelState) -> bool:
        """Whether a finding explains why a sound channel would seem DEAD, or NOISE."""
        mended = self.setup.mended if self.setup else None
        if self.copies or not (mended and mended.microphones and array.microphones):
            return bool(self.setup or self.copies)
        if mended.channels != array.channels or mended.microphones.patterns[:, 1:].any():
            return True
        # No size and no skew silences a microphone. One that is farther off than stated seems unrelated.
        return state == ChannelState.NOISE and mended.microphones.aperture > array.microphones.aperture


def diagnose(evidence: Evidence, lags: Lags | None, speed: float) -> Diagnosis:
    return replace(_diagnose_rig(evidence, lags, speed), band=evidence.above_band.finding())


def _diagnose_rig(evidence: Evidence, lags: Lags | None, speed: float) -> Diagnosis:
    array, inputs = evidence.array, evidence.spectra
    assert array.microphones is not None
    if inputs.segments < _MIN_SEGMENTS:
        return Diagnosis()
    if lags and (drift := lags.drift_fault(speed) or lags.unmatched_fault(_lively(evidence))):
        return Diagnosis(drift, conclusive=True)
    noisy = np.array(evidence.channels)[channel_likeness.unrelated(array.microphones, inputs)]
    hearing = set(evidence.channels) - evidence.silent - set(noisy.tolist())
    if len(hearing) < 2:
        return Diagnosis()
    kept = [m for m, channel in enumerate(array.channels) if channel in hearing]
    noise = copies = None
    if len(kept) > 1:
        own = evidence.of(array, kept)
        copies = copy_fault(array, own, kept)
        noise = None if copies else electrical_fault(array, own, kept, speed)
    heard = inputs.select(evidence.slots(sorted(hearing)))
    bins = sounding_bins(heard, steady=noise is None)
    if not array.microphones.patterns[:, 1:].any() and not has_bass(heard, bins):
        bins = bins[:0]
    remapped = map_fault(evidence, hearing, bool(len(bins)) and not is_spread(array.microphones), speed)
    if copies and not remapped:
        return Diagnosis(copies=copies, conclusive=True)
    setup = remapped
    wiring: list[Finding] = []
    if len(bins) and len(kept) > 1 and not (remapped and (copies or len(kept) < len(array.channels))):
        if array.microphones.patterns[:, 1:].any():
            setup = remapped or format_fault(array, own, kept, bins, speed)
        else:
            setup, wiring = _spaced_faults(evidence, kept, bins, remapped, speed)
    offset = lags.offset_fault(speed) if lags else None
    # A geometry that is too small also makes delays impossible, but then its mend fits.
    if offset and not (
        setup and len(bins) and _misfit(evidence, setup.mended, kept, bins, speed) < _GOOD_FIT
    ):
        setup, wiring = offset, []
    return Diagnosis(setup, None, wiring, noise, bool(len(bins) or setup))


def _spaced_faults(
    evidence: Evidence, kept: list[int], bins: NDArray, remapped: Finding | None, speed: float
) -> tuple[Finding | None, list[Finding]]:
    """Each fault also makes the tests for the others fail, so their mends compete."""
    array = evidence.array
    assert array.microphones is not None
    own, microphones = evidence.of(array, kept), array.microphones.select(kept)
    whole = len(kept) == len(array.channels) and not is_spread(microphones)
    if whole and not remapped and (skewed := skew_fault(array, own, speed)):
        return skewed, []  # the reverberation then fits the stated size and order
    resized = size_fault(array, own, kept, bins, speed)
    wiring = list(wiring_faults(array, own, np.array(kept), speed, quick=True)) if whole else []

    rivals = [[finding] for finding in (remapped, resized) if finding] + [wiring] * bool(wiring)
    if len(rivals) > 1:
        scores = [
            _misfit(evidence, rival[-1].mended, kept, bins, speed) * _SIMPLER_WINS**rank
            for rank, rival in enumerate(rivals)
        ]
        rivals = [rivals[int(np.argmin(scores))]]
    if rivals:
        return (None, wiring) if rivals[0] is wiring else (rivals[0][0], [])
    if microphones.aperture < _COMPACT_M and _misfit(evidence, array, kept, bins, speed) > _NO_FIT:
        text = (
            "its sound fits no direction of this geometry. Check `microphones` or `preset`, `channels` and"
            " `format`, and that all channels come from one sound card."
        )
        return None, [Finding(text)]
    return None, []


def _misfit(
    evidence: Evidence, array: ArrayConfig | None, kept: list[int], bins: NDArray, speed: float
) -> float:
    assert array and array.microphones
    return FieldFit(evidence.of(array, kept), bins, speed).misfit(array.microphones.select(kept))


def _lively(evidence: Evidence) -> list[int]:
    spectra = evidence.spectra
    floors = np.einsum("fmm->m", spectra.quietest).real * spectra.segments
    lively = (
        set(np.array(evidence.channels)[channel_likeness.powers(spectra) > _LIVELY * floors])
        - evidence.silent
    )
    return [m for m, channel in enumerate(evidence.array.channels) if channel in lively]
