"""The parameters that every managed tracker has."""

from __future__ import annotations

from dataclasses import dataclass

from doa_tracking.parameters import parameter


@dataclass(frozen=True)
class ManagementParams:
    max_sources: int = parameter(
        8, "The most tracks at once. With 1, that track is never dropped.", minimum=1, maximum=64
    )
    confirm_evidence: float = parameter(
        8.0,
        "The log-likelihood ratio that confirms a track. Higher: fewer ghosts, later tracks.",
        minimum=1,
        maximum=100,
        live=True,
    )
    coast_s: float = parameter(
        4.0,
        "How long a silent source is shown. One that was heard only briefly gets a part of this.",
        minimum=0,
        maximum=3600,
        live=True,
    )
    memory_s: float = parameter(
        60.0, "How long a vanished source may return under its id.", minimum=0, maximum=86400, live=True
    )
    merge_m: float = parameter(
        0.35, "Tracks that stay closer than this become one.", minimum=0, maximum=10, live=True
    )
    still_sources: bool = parameter(
        False,
        "Take sources to stand still, so that one moving array gives their range before it stops or turns.",
        live=True,
    )
