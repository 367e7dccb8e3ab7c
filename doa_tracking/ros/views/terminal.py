"""Tracks in the terminal, as they come."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from doa_tracking.geometry import to_angles
from doa_tracking.types import STEP_S, Track, TrackSet

PERIOD_S = 0.5


class TrackPrinter:
    """Prints a line every `PERIOD_S` while there are tracks. Times count from the first step's start."""

    def __init__(self) -> None:
        self._start = math.inf
        self._said_none = False

    def __call__(self, step: TrackSet) -> None:
        self._start = min(self._start, step.t - STEP_S)
        elapsed = step.t - self._start
        if round(elapsed / STEP_S) % round(PERIOD_S / STEP_S) or (self._said_none and not step.tracks):
            return
        self._said_none = not step.tracks
        line = "   ".join(map(_describe, step.tracks)) or "no tracks"
        print(f"{elapsed:6.1f} s   {line.rstrip()}", flush=True)


class TrackLog:
    """Says only when a track begins or ends, which suits a log."""

    def __init__(self, say: Callable[[str], object]) -> None:
        self._say = say
        self._ids: set[int] = set()

    def __call__(self, step: TrackSet) -> None:
        ids = {track.id for track in step.tracks}
        for ended in sorted(self._ids - ids):
            self._say(f"Track #{ended} ended.")
        for track in step.tracks:
            if track.id not in self._ids:
                self._say(f"New track {_describe(track).rstrip()}.")
        self._ids = ids


def _describe(track: Track) -> str:
    state = "      " if track.active else " quiet"
    if track.position is None:
        azimuth, elevation = np.degrees(to_angles(track.direction))
        return f"#{track.id} azimuth {azimuth:4.0f} elevation {elevation:3.0f} deg from {track.array}{state}"
    x, y, z = track.position
    return f"#{track.id} ({x:5.2f} {y:5.2f} {z:5.2f}) +-{track.sigma:.2f} m{state}"
