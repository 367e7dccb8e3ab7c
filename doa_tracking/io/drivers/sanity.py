"""Noticing that the format stated in the rig is not the one on the wire, and naming the likely one."""

from __future__ import annotations

import math
import statistics

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.io.drivers.layouts import WireFormat
from doa_tracking.io.drivers.mono_topics import Piece

WINDOW_S = 1.0
WINDOW_MESSAGES = 8

_USUAL_RATES = (8_000, 16_000, 22_050, 24_000, 32_000, 44_100, 48_000, 96_000)
_USUAL_FORMATS = {1: "U8", 2: "S16LE", 3: "S24LE", 4: "S32LE"}
_MEND = "Correct `format` in the rig, or the driver's settings."


class FormatCheck:
    """Judges a window of messages at a time. Two bad windows in a row are a fault; a good one clears it."""

    def __init__(self, wire: WireFormat) -> None:
        self._wire = wire
        self._times: list[float] = []
        self._durations: list[float] = []
        self._last_pace, self._last_garbled = 1.0, False
        self._fault = ""

    def check(self, piece: Piece) -> None:
        """Raises `UserError` while the format looks wrong."""
        if self._times and piece.t < self._times[0]:
            self._times, self._durations = [], []
        self._times.append(piece.t)
        self._durations.append(piece.duration)
        if len(self._times) > WINDOW_MESSAGES and piece.t - self._times[0] >= WINDOW_S:
            self._fault = self._judge(piece)
            self._times, self._durations = [piece.t], [piece.duration]
        if self._fault:
            raise UserError(self._fault)

    def _judge(self, piece: Piece) -> str:
        last_pace, last_garbled = self._last_pace, self._last_garbled
        pace = self._last_pace = self._pace(piece.stamped)
        noise = self._last_garbled = garbled(piece.samples)
        tolerance = 0.04 if piece.stamped else 0.2
        off = min(abs(pace - 1), abs(last_pace - 1)) > tolerance
        if off and math.isclose(pace, last_pace, rel_tol=tolerance / 2):
            return (
                f"{pace:.2f} times as many bytes come as {self._wire} would give: the bit depth, channel"
                f" count or rate is wrong.{_likely(self._wire, pace, tolerance / 3)} {_MEND}"
            )
        if noise and last_garbled:
            return (
                f"read as {self._wire}, the samples are full-scale noise: the sample format is wrong. {_MEND}"
            )
        return ""

    def _pace(self, stamped: bool) -> float:
        """Seconds of audio per second. Stamps allow a median, which lost messages do not move."""
        gaps, durations = np.diff(self._times), self._durations[:-1]
        if stamped:
            return 1 / max(statistics.median(gaps / durations), 1e-3)
        return float(sum(durations) / gaps.sum())


def _likely(wire: WireFormat, pace: float, tolerance: float) -> str:
    def fits(value: float, stated: float) -> bool:
        return value != stated and math.isclose(value, stated * pace, rel_tol=tolerance)

    channels = round(wire.channel_count * pace)
    guesses = [
        f"`sample_format: {name}`" for size, name in _USUAL_FORMATS.items() if fits(size, wire.encoding.size)
    ]
    guesses += [f"`channel_count: {channels}`"] if fits(channels, wire.channel_count) else []
    guesses += [f"`sample_rate: {rate}`" for rate in _USUAL_RATES if fits(rate, wire.sample_rate)]
    return f" That fits {' or '.join(guesses)}." if guesses else ""


def garbled(samples: NDArray) -> bool:
    """Whether the numbers are what misread bytes give, and no microphone does."""
    size = np.abs(np.nan_to_num(samples, nan=0.0).astype(float))
    integers_as_floats = (size > 1e6).mean() > 0.01
    floats_as_integers = (np.abs(size - 0.5) < 0.12).mean() > 0.6 and samples.min() < 0 < samples.max()
    if integers_as_floats or floats_as_integers or len(samples) < 2:
        return bool(integers_as_floats or floats_as_integers)
    jumps = np.abs(np.diff(samples, axis=0)).mean(0)  # 2/3 for random bytes
    return bool((jumps > 0.55).mean() > 0.4)
