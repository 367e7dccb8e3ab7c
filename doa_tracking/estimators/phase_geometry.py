"""From phase differences between omnidirectional microphones to directions."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import basis_about, unit
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity


def require_free_field(microphones: Microphones, reason: str) -> None:
    if microphones.body:
        raise UserError(
            f"{reason}, and this array has a `baffle` or measured `steering`. Choose the default estimator,"
            " or srp_phat or delay_and_sum over directions."
        )


def require_spaced_omnis(microphones: Microphones) -> None:
    require_free_field(microphones, "it reads delays as they are in free air")
    if microphones.patterns[:, 1:].any() or microphones.aperture == 0:
        raise UserError(
            "it reads delays between spaced omnidirectional microphones, and this array's are directional or"
            " coincide. Choose intensity, magnitude_response or the default estimator."
        )


def resolved_axes(microphones: Microphones) -> NDArray:
    """The axes, as rows, along which the array has any extent: one for a line, two if flat, else three."""
    rows = {Ambiguity.CONE: [2], Ambiguity.MIRROR: [0, 1], Ambiguity.NONE: [0, 1, 2]}
    return basis_about(microphones.axis)[rows[microphones.ambiguity]]


def spanning_length(baselines: NDArray) -> float:
    """The least length up to which `baselines`, given along the resolved axes, span all of those axes.

    Half a wavelength must stay above it: beyond that frequency, phases alias.
    """
    lengths = np.linalg.norm(baselines, axis=1)
    for length in np.unique(lengths):
        if spans(baselines[lengths <= length]):
            return float(length)
    return float(lengths.max())


def spans(baselines: NDArray) -> bool:
    return bool(np.linalg.matrix_rank(unit(baselines), tol=0.1) == baselines.shape[1])


def complete_directions(cosines: NDArray, microphones: Microphones) -> NDArray:
    """Unit vectors from their components along the resolved axes, on one side of the ambiguity."""
    directions = cosines @ resolved_axes(microphones)
    if microphones.ambiguity != Ambiguity.NONE:
        hidden = basis_about(microphones.axis)[0 if microphones.ambiguity == Ambiguity.CONE else 2]
        directions = directions + np.sqrt(np.maximum(1 - (cosines**2).sum(-1, keepdims=True), 0.0)) * hidden
    return unit(directions)
