"""A fault in words, and the change to an array's entry in the rig that mends it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from doa_tracking.calibration.rig_text import flow
from doa_tracking.geometry import rpy_deg
from doa_tracking.rig.model import ArrayConfig


@dataclass(frozen=True, eq=False)
class Finding:
    text: str
    mended: ArrayConfig | None = None
    """The array with this and all earlier findings mended. None where no line of a rig can mend it."""
    alternative: ArrayConfig | None = None
    """Another mend that sounds the same."""


def changed_keys(before: ArrayConfig, after: ArrayConfig) -> dict[str, Any]:
    """The keys of the rig file that differ, with their new values."""
    old, new = rig_keys(before), rig_keys(after)
    changed = {key: value for key, value in new.items() if value != old[key]}
    changed.pop("microphones" if after.preset else "preset", None)
    if "microphones" in changed:
        changed["channels"] = new["channels"]  # or the input would have to lose channels too
    if set(before.gains) == set(after.gains) == {1.0}:
        changed.pop("gains", None)
    if not any(before.delay_samples + after.delay_samples):
        changed.pop("delay_samples", None)
    return changed


def rig_keys(array: ArrayConfig) -> dict[str, Any]:
    rpy = rpy_deg(array.pose.rotation).round(6)
    return {
        "preset": array.preset,
        "microphones": _rounded(array.microphones.positions, 6) if array.microphones else None,
        "channels": list(array.channels),
        "gains": list(array.gains),
        "delay_samples": list(array.delay_samples or [0] * len(array.channels)),
        "position": _rounded(array.pose.position, 6),
        "rpy_deg": _rounded(np.where(rpy == -180, 180, rpy), 6),
        "time_offset": _rounded(array.time_offset, 6),
    }


def _rounded(values: Any, digits: int) -> Any:
    return (np.round(values, digits) + 0.0).tolist()


def rewired(array: ArrayConfig, slots: Sequence[int], signs: Iterable[float] | None = None) -> ArrayConfig:
    """Microphone k takes the input that microphone `slots[k]` had, times `signs[k]`."""
    gains = np.array(array.gains)[list(slots)] * (1.0 if signs is None else np.array(list(signs)))
    if signs is not None and (gains < 0).sum() > len(gains) / 2:  # inverting them all changes nothing
        gains = -gains
    return dataclasses.replace(
        array,
        channels=tuple(array.channels[k] for k in slots),
        gains=tuple(gains.tolist()),
        delay_samples=tuple(array.delay_samples[k] for k in slots) if array.delay_samples else (),
    )


def name_channels(array: ArrayConfig, microphones: Iterable[int]) -> str:
    """As in "channels 1, 2 and 4". They count from 0 in the input, as in the rig."""
    *others, last = (str(channel) for channel in sorted(array.channels[m] for m in microphones))
    return f"channels {', '.join(others)} and {last}" if others else f"channel {last}"


def in_a_sentence(finding: Finding, array: ArrayConfig) -> str:
    """The finding and the lines that mend it, for a log."""
    mends = [
        " and ".join(f"`{key}: {flow(value)}`" for key, value in changed_keys(array, mended).items())
        + " in place of its `preset`" * bool(array.preset and not mended.preset)
        for mended in (finding.mended, finding.alternative)
        if mended
    ]
    return f"{finding.text} Write {', or '.join(mends)}." if mends else finding.text
