"""The parameters of `direct_path`."""

from __future__ import annotations

from dataclasses import dataclass

from doa_tracking.errors import UserError
from doa_tracking.parameters import parameter
from doa_tracking.rig.limits import MAX_SAMPLE_RATE

_MAX_HZ = MAX_SAMPLE_RATE / 2


@dataclass(frozen=True)
class Params:
    min_hz: float = parameter(250.0, "The lowest frequency used.", minimum=50, maximum=_MAX_HZ)
    max_hz: float = parameter(
        7300.0, "The highest frequency used, up to half the sample rate.", minimum=1000, maximum=_MAX_HZ
    )
    candidates: int = parameter(20, "The most directions per frame.", minimum=1, maximum=96, live=True)
    steady: bool = parameter(True, "Also find sounds with no onsets, such as machines.", live=True)
    learn: bool = parameter(True, "Learn the array's effective size and its channels' gains.")

    def __post_init__(self) -> None:
        if self.max_hz < self.min_hz + 1000:
            raise UserError("max_hz must be at least 1000 above min_hz. Widen the band.")

    def no_band(self, sample_rate: int, top_hz: float) -> UserError:
        return UserError(
            f"this array at {sample_rate} Hz is of use only up to {top_hz:.0f} Hz, which leaves no"
            f" band above min_hz = {self.min_hz:.0f}. Lower min_hz."
        )
