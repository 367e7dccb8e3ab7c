"""What the nodes say about their health, and why nothing is tracked. Plain data, with no ROS in it."""

from __future__ import annotations

import math
import statistics
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple

from doa_tracking.types import ChannelState, DoaFrame

WINDOW_S = 3.0
"""Rates, latencies and levels are those of this last stretch, and a drop is news for as long."""
STOPPED_S = 1.0
MUTED_DB = -150.0

_ENOUGH_SOUND_S = 1.5  # of the window: far more than a birth takes


class Level(IntEnum):
    """As in diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    name: str
    level: Level
    message: str
    values: Mapping[str, object] = field(default_factory=dict)
    array: str = ""


class _Arrival(NamedTuple):
    at: float
    latency: float
    frame: DoaFrame


class RecentFrames:
    """One array's frames of the last `WINDOW_S`. `now` is a steady clock's time throughout."""

    def __init__(self) -> None:
        self._arrivals: deque[_Arrival] = deque()

    def add(self, frame: DoaFrame, latency: float, now: float) -> None:
        self._arrivals.append(_Arrival(now, latency, frame))
        while self._arrivals[0].at < now - WINDOW_S:
            self._arrivals.popleft()

    def frames(self, now: float) -> list[DoaFrame]:
        """None at all, once they have stopped coming."""
        if not self._arrivals or now - self._arrivals[-1].at > STOPPED_S + self._arrivals[-1].frame.duration:
            return []
        return [arrival.frame for arrival in self._arrivals]

    @property
    def latency(self) -> float:
        return statistics.median(arrival.latency for arrival in self._arrivals)

    def values(self, now: float) -> dict[str, object]:
        frames = self.frames(now)
        if not frames:
            return {"rate_hz": 0.0}
        span = self._arrivals[-1].at - self._arrivals[0].at
        loudest = max(frame.level_db for frame in frames)
        share = statistics.fmean(10 ** ((frame.level_db - loudest) / 10) for frame in frames)
        return {
            "rate_hz": (len(frames) - 1) / span if span else 0.0,
            "latency_ms": 1000 * self.latency,
            "level_db": loudest + 10 * math.log10(share),
            "noise_db": float(frames[-1].noise_db),
            "channels": " ".join(ChannelState(state).name.lower() for state in frames[-1].channels),
        }


class Drops:
    """Tells which counts of dropped input have grown lately."""

    def __init__(self) -> None:
        self._counts: Mapping[str, int] = {}
        self._grew_at: dict[str, float] = {}

    def problems(self, counts: Mapping[str, int], now: float) -> list[str]:
        self._grew_at.update((key, now) for key, count in counts.items() if count > self._counts.get(key, 0))
        self._counts = dict(counts)
        lately = [reason for reason, at in self._grew_at.items() if now - at < WINDOW_S]
        return [f"input is being dropped ({', '.join(lately)})."] if lately else []


class LastFault:
    """A passing fault, shown for long enough to be seen."""

    def __init__(self) -> None:
        self._text, self._at = "", -math.inf

    def note(self, text: str, now: float) -> None:
        self._text, self._at = text, now

    def problems(self, now: float) -> list[str]:
        return [self._text] if now - self._at < WINDOW_S else []


def array_status(
    name: str, recent: RecentFrames, problems: Sequence[str], drops: Mapping[str, int], now: float
) -> Status:
    """An error if no frames come, and a warning for any other problem."""
    values = {**recent.values(now), "dropped": sum(drops.values())}
    values.update((f"dropped_{reason.replace(' ', '_')}", count) for reason, count in drops.items() if count)
    level = Level.ERROR if not recent.frames(now) else Level.WARN if problems else Level.OK
    return Status(name, level, " Also: ".join(problems) or "working.", values, array=name)


def why_no_tracks(
    frames: Mapping[str, Sequence[DoaFrame]], usable: Sequence[str], searched_s: float = math.inf
) -> tuple[Level, str]:
    """The first stage, from the input on, at which the evidence ends.

    `frames` holds each array's recent ones, and `usable` names the arrays whose frames reach the tracker.
    `searched_s` is the time since the tracker started, or last had a track.
    """
    if not any(frames.values()):
        return Level.ERROR, "no array sends directions. Each array's status says why."
    if not usable:
        return Level.ERROR, "all directions are dropped, for want of a pose or a common clock."
    if all(frame.level_db < MUTED_DB and not frame.activity for name in usable for frame in frames[name]):
        return Level.WARN, "every input is digital silence. Check the mute switch and the rig's `channels`."
    sounding = {name: [frame for frame in frames[name] if frame.activity > 0.5] for name in usable}
    if not any(sounding.values()):
        return Level.OK, "there is no sound above the noise floor."
    if max(sum(frame.duration for frame in heard) for heard in sounding.values()) < _ENOUGH_SOUND_S:
        return Level.OK, "the sound has been too brief so far."
    if searched_s < WINDOW_S:
        return Level.OK, "the tracker is still looking."
    pointing = [name for name, heard in sounding.items() if any(len(frame.strengths) for frame in heard)]
    if not pointing:
        return Level.WARN, (
            "there is sound, but from no direction. It is diffuse or ignored, or the samples are misread:"
            " check the rig's `channels`, `format` and `ignore`."
        )
    if len(pointing) == 1 and len(frames) > 1:
        return Level.WARN, f"only {pointing[0]} hears a direction, and a position takes two arrays."
    return Level.WARN, (
        "the directions agree on no place. Check the arrays' poses, their channel order, `bounds` and"
        " `source_height`; `doa-tracking check` finds most such faults."
    )
