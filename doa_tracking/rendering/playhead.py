"""Stepping through the arrays' audio in time order. Files, bags and live topics all go through here."""

from __future__ import annotations

import dataclasses
import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from doa_tracking.geometry import Pose
from doa_tracking.rendering.audio_buffer import AudioBuffer, CleanBuffer
from doa_tracking.rendering.beams import Beamformer
from doa_tracking.rendering.framing import Framing
from doa_tracking.rendering.tracked_sources import TrackedSource
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import HOLD_S, PoseSource
from doa_tracking.types import JUMP_S, AudioBlock

FADE_S = 0.1
MAX_DELAY_S = 0.5
_ANOTHER_CLOCK_S = 2.0
_FARTHEST_M = 1e8


@dataclass(frozen=True, eq=False)
class Station:
    """An array that can be listened to now."""

    stream: AudioBuffer
    beamformer: Beamformer
    pose: Pose

    @property
    def name(self) -> str:
        return self.stream.array.name

    def direction_of(self, source: TrackedSource) -> NDArray:
        """In the array's frame."""
        return source.seen_from(self.pose.position)[0] @ self.pose.rotation


@dataclass(frozen=True, eq=False)
class Moment:
    """All that one hop of sound is made from."""

    t: float
    """The hop's end, which is the centre of a single frame."""
    stations: tuple[Station, ...]
    sources: tuple[TrackedSource, ...]
    speed_of_sound: float

    @cached_property
    def positions(self) -> NDArray:
        return np.array([station.pose.position for station in self.stations]).reshape(-1, 3)

    def spectra(self, station: Station, further: float = 0.0) -> NDArray:
        """What the station hears once this moment's sound has gone `further` metres."""
        delay = min(max(further / self.speed_of_sound, -MAX_DELAY_S), MAX_DELAY_S)
        return station.stream.spectra(self.t + delay)

    def hears(self, source: TrackedSource) -> NDArray:
        """Which stations know where to listen for the source."""
        return np.array([source.array in ("", station.name) for station in self.stations], bool)

    def distances(self, source: TrackedSource) -> NDArray:
        """From each station; infinite for those that do not hear it."""
        return np.where(self.hears(source), source.seen_from(self.positions)[1], np.inf)


def short_pieces(block: AudioBlock) -> list[AudioBlock]:
    """Each is within the longest lookahead, so an array that starts late is heard from its first sample."""
    size = round(MAX_DELAY_S * block.sample_rate)
    return [
        dataclasses.replace(
            block,
            t=block.t + k / block.sample_rate,
            samples=block.samples[k : k + size],
            playback=None if block.playback is None else block.playback[k : k + size],
        )
        for k in range(0, len(block.samples), size)
    ]


class Playhead:
    """Blocks in, moments out. It reads no clock: the other arrays' audio tells that one has stopped.

    A moment waits for `lookahead` seconds of audio beyond its frame, and for at most `patience`
    seconds for an array that sends nothing. With `clean`, the audio passes through the front end.
    """

    def __init__(
        self,
        rig: Rig,
        framing: Framing,
        poses: PoseSource,
        sources: Callable[[float], list[TrackedSource]],
        *,
        lookahead: float,
        patience: float,
        clean: bool = False,
    ) -> None:
        self.streams: dict[str, AudioBuffer] = {}
        self.heard = False
        """Whether any moment has had a station."""
        self.left_out: Counter[tuple[str, str]] = Counter()
        """Moments that an array had no part in, by its name and what was missing: "audio" or "pose"."""
        self._rig, self._framing, self._poses, self._sources = rig, framing, poses, sources
        self._lookahead, self._patience = lookahead, patience
        self._buffer = CleanBuffer if clean else AudioBuffer
        self._arrays = {array.name: array for array in rig.arrays}
        self._beamformers = {
            array.name: Beamformer(array.microphones, framing.frequencies, rig.speed_of_sound)
            for array in rig.arrays
            if array.microphones is not None
        }
        self._indices = {name: index for index, name in enumerate(self._arrays)}
        # Row a, column b: the seconds of audio that b has sent since a last sent any.
        self._sent_since = np.zeros((len(self._arrays),) * 2)
        self._step: int | None = None
        self._fading: dict[int, TrackedSource] = {}
        self._last_poses: dict[str, tuple[float, Pose]] = {}

    def push(self, block: AudioBlock) -> Iterator[Moment]:
        """Use each moment before taking the next, as old audio is let go."""
        name = block.array
        self.add(block)
        self._sent_since[:, self._indices[name]] += len(block.samples) / block.sample_rate
        self._sent_since[self._indices[name]] = 0
        waits = self._sent_since.max(axis=1)
        awaited = [other for other, index in self._indices.items() if waits[index] <= self._patience]
        if all(other in self.streams for other in awaited):
            ends = self._ends_near([self.streams[other] for other in awaited])
            yield from self._advance(min(ends, default=-np.inf) - self._framing.reach_s - self._lookahead)

    def add(self, block: AudioBlock) -> None:
        """With `until`, for a caller who knows when to stop waiting."""
        name, sample_rate = block.array, block.sample_rate
        if name not in self.streams or self.streams[name].sample_rate != sample_rate:
            self.streams[name] = self._buffer(self._arrays[name], sample_rate, self._framing)
        self.streams[name].push(block.t, block.samples, block.playback)

    def until(self, t: float) -> Iterator[Moment]:
        """The moments up to `t`, from the arrays that are on its clock."""
        streams = [each for each in self.streams.values() if each.start - JUMP_S <= t <= each.end + JUMP_S]
        if self._ends_near(streams):
            yield from self._advance(t)

    def flush(self) -> Iterator[Moment]:
        """The moments up to the end of the audio."""
        for stream in self.streams.values():
            stream.flush()
        ends = self._ends_near(list(self.streams.values()))
        yield from self._advance(max(ends, default=-np.inf) + 0.999 * self._framing.hop_s)

    def samples_left(self, t: float) -> int:
        """Of the output, from `t` to the end of the audio."""
        return max(
            round((max(each.end for each in self.streams.values()) - t) * self._framing.sample_rate), 0
        )

    def _ends_near(self, streams: list[AudioBuffer]) -> list[float]:
        """The ends of the streams on the playhead's clock. If there is none, it moves to theirs."""
        streams = [stream for stream in streams if math.isfinite(stream.start)]
        if streams and not any(map(self._is_near, streams)):
            usual = statistics.median_low(stream.start for stream in streams)
            first = min(stream.start for stream in streams if stream.start >= usual - _ANOTHER_CLOCK_S)
            self._step = math.floor(first / self._framing.hop_s)
        return [stream.end for stream in streams if self._is_near(stream)]

    def _is_near(self, stream: AudioBuffer) -> bool:
        t = np.nan if self._step is None else self._step * self._framing.hop_s
        return stream.start - MAX_DELAY_S <= t <= stream.end + _ANOTHER_CLOCK_S

    def _advance(self, until: float) -> Iterator[Moment]:
        hop_s = self._framing.hop_s
        while self._step is not None and (t := self._step * hop_s) <= until:
            self._step += 1
            middle = t - self._framing.middle_s
            stations = tuple(filter(None, (self._station(array, middle) for array in self._arrays.values())))
            self.heard |= bool(stations)
            yield Moment(t, stations, self._faded(self._sources(middle)), self._rig.speed_of_sound)
            for station in stations:
                station.stream.forget(t - MAX_DELAY_S - hop_s)

    def _station(self, array: ArrayConfig, t: float) -> Station | None:
        stream, hop_s = self.streams.get(array.name), self._framing.hop_s
        if stream is None or not stream.start - hop_s <= t <= stream.end + hop_s:
            self.left_out[array.name, "audio"] += 1
            return None
        if pose := self._poses(array, t):
            self._last_poses[array.name] = t, pose
        known_at, pose = self._last_poses.get(array.name, (np.inf, None))
        if pose is None or abs(t - known_at) > HOLD_S:
            self.left_out[array.name, "pose"] += 1
            return None
        return Station(stream, self._beamformers[array.name], pose)

    def _faded(self, present: list[TrackedSource]) -> tuple[TrackedSource, ...]:
        """The sources, and those that have just ended. Each has one last moment with a fade of 0."""
        change = self._framing.hop_s / FADE_S
        before = self._fading
        self._fading = {
            old.id: dataclasses.replace(old, fade=max(old.fade - change, 0.0), active=False)
            for old in before.values()
            if old.fade
        }
        for source in present:
            if np.all(np.abs(source.point) < _FARTHEST_M):  # also false for NaN
                fade = change + (before[source.id].fade if source.id in before else 0.0)
                self._fading[source.id] = dataclasses.replace(source, fade=min(fade, 1.0))
        return tuple(self._fading.values())
