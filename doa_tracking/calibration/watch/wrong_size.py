"""A geometry that was typed at the wrong size."""

from __future__ import annotations

import dataclasses
from functools import cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.findings import Finding
from doa_tracking.calibration.spectra import Spectra
from doa_tracking.calibration.watch.field_fit import FieldFit
from doa_tracking.calibration.watch.tail_fit import TailFit
from doa_tracking.estimators.direct_path.estimator import is_spread
from doa_tracking.rig.microphones import Microphones
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import Ambiguity

_TOLERATED = 1.55  # a rigid ball makes an array sound up to 1.5 times as wide as it is
_APERTURES_M = (0.008, 2.0)
_MAX_MICROPHONES = 6
_PLAINLY_RIGHT = 0.25
_PROBES = (
    -0.5,
    0.5,
    -2.0,
    -3.5,
)  # in octaves. A geometry that is far too wide can fit better than its neighbours
_EXPLAINED, _UNEXPLAINED = 0.035, 0.75  # below the one, the spacing of the directions decides
_ROUGH = 0.55  # as for a wide array in a room, or with a talker close by
_CLEARLY_BETTER, _CLEARLY_BETTER_FOR_A_PAIR = 0.96, 0.88
_TAIL_BETTER, _MIN_TAIL_GAIN, _MIN_DIFFUSE = 0.85, 0.005, 0.35
_NEAR = 1.22  # the error of the estimate
_SLIPS = {
    2.0: "a radius taken for the diameter",
    2.54: "inches taken for centimetres",
    10.0: "a slipped decimal point",
    1 / 2: "the diameter taken for a radius",
    1 / 2.54: "centimetres taken for inches",
    1 / 10: "a slipped decimal point",
    25.4: "inches taken for millimetres",
    0.0254: "inches taken for metres",
    0.01: "centimetres taken for metres",
}
"""By the factor that mends each."""


def size_fault(
    array: ArrayConfig, spectra: Spectra, kept: list[int], bins: NDArray, speed: float
) -> Finding | None:
    """`spectra` holds the microphones that are `kept`."""
    assert array.microphones is not None
    if array.steering:
        return None
    few = np.unique(np.linspace(0, len(kept) - 1, _MAX_MICROPHONES).round().astype(int)).tolist()
    microphones = array.microphones.select([kept[k] for k in few])
    fit = FieldFit(spectra.select(few), bins, speed)
    misfit = cache(lambda octaves: fit.misfit(microphones, 2.0**octaves))
    if misfit(0) < _EXPLAINED or misfit(0) < min(_PLAINLY_RIGHT, *map(misfit, _PROBES)):
        return None
    low, high = np.round(2 * np.log2(np.array(_APERTURES_M) / microphones.aperture)) / 2
    best = min(np.arange(low, high + 0.1, 0.5).tolist(), key=misfit)
    for step in (1 / 4, 1 / 8, 1 / 16):
        best = min(best, best - step, best + step, key=misfit)
    factor = 2.0**best
    needed = _CLEARLY_BETTER if len(kept) > 2 else _CLEARLY_BETTER_FOR_A_PAIR
    tolerated = _TOLERATED if misfit(best) < _ROUGH else _TOLERATED**2
    if 1 / tolerated < factor < tolerated or misfit(best) > min(needed * misfit(0), _UNEXPLAINED):
        return None
    if is_spread(microphones) and is_spread(microphones.scaled(factor / _TOLERATED)):
        return None  # no plane wave fits either size, so the better of the two means nothing
    if not _is_borne_out(TailFit(spectra.select(few), speed), microphones, factor):
        return None
    slip = min(_SLIPS, key=lambda slip: abs(np.log(slip / factor)))
    known = 1 / _NEAR < slip / factor < _NEAR
    factor = slip if known else float(f"{factor:.2g}")
    stated = array.microphones.aperture
    text = (
        f"its geometry has the wrong size: the rig says {100 * stated:.3g} cm across, and it sounds about"
        f" {100 * stated * factor:.3g} cm{f', as with {_SLIPS[slip]}' if known else ''}. Measure it again."
    )
    scaled = dataclasses.replace(array.microphones, positions=factor * array.microphones.positions)
    return Finding(text, dataclasses.replace(array, preset=None, microphones=scaled))


def _is_borne_out(tails: TailFit, microphones: Microphones, factor: float) -> bool:
    """Long delays prove that an array is larger. Short ones prove nothing of a line or a flat array, which
    gets them from any source near its axis. That takes sound from all sides: the reverberation."""
    proven = factor > 1 or microphones.ambiguity is Ambiguity.NONE
    if not tails.usable:
        return proven
    stated, mended = tails.explain(microphones), tails.explain(microphones, factor)
    if proven:
        return stated.misfit > _TAIL_BETTER * mended.misfit
    clearly = min(_TAIL_BETTER * stated.misfit, stated.misfit - _MIN_TAIL_GAIN)
    return mended.diffuse > _MIN_DIFFUSE and mended.misfit < clearly
