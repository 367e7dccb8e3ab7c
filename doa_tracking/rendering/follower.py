"""Extraction right behind a tracker in the same process: audio and steps in, sounds out."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import replace

from doa_tracking.rendering.guided.extractor import LEAD_S, GuidedExtractor
from doa_tracking.rendering.playhead import Moment, Playhead, short_pieces
from doa_tracking.rendering.sounds import Describer
from doa_tracking.rendering.tracked_sources import LiveSources
from doa_tracking.rig.model import Rig
from doa_tracking.rig.poses import PoseSource
from doa_tracking.types import JUMP_S, AudioBlock, Sound, TrackSet

_MAX_WAIT_S = 12.0  # of an array's audio for its steps, beyond two blocks: longer than a pipeline ever waits


class Follower:
    """Audio waits here for the steps of its time, so that the blocks' sizes and order change no sound."""

    def __init__(self, rig: Rig, poses: PoseSource, sample_rate: int, *, whole: bool = False) -> None:
        self.extractor = GuidedExtractor(sample_rate)
        self._describe = Describer(self.extractor.framing, whole=whole)
        self._sources = LiveSources(LEAD_S)
        framing = self.extractor.framing
        # The tracker has waited for late arrays already.
        self.playhead = Playhead(rig, framing, poses, self._sources, lookahead=0.0, patience=0.0, clean=True)
        self._behind_s = max(framing.reach_s, LEAD_S - framing.middle_s)
        self._offsets = {array.name: array.time_offset for array in rig.arrays}
        self._waiting: dict[str, deque[AudioBlock]] = {name: deque() for name in self._offsets}
        self._longest_s = 0.0

    def hear(self, block: AudioBlock) -> None:
        waiting = self._waiting[block.array]
        waiting.extend(short_pieces(block))
        self._longest_s = max(self._longest_s, block.end - block.t)
        held_s = sum(piece.end - piece.t for piece in waiting)
        while held_s > _MAX_WAIT_S + 2 * self._longest_s:
            piece = waiting.popleft()
            held_s -= piece.end - piece.t
            self.playhead.add(piece)

    def follow(self, steps: Iterable[TrackSet]) -> Iterator[Sound]:
        for step in steps:
            self._sources.add(step)
            self._release(step.t)
            yield from self._sounds(self.playhead.until(step.t - self._behind_s))

    def finish(self) -> Iterator[Sound]:
        """The rest, up to the end of the audio."""
        for waiting in self._waiting.values():
            while waiting:
                self.playhead.add(waiting.popleft())
        for sound in self._sounds(self.playhead.flush()):
            yield replace(sound, samples=sound.samples[: self.playhead.samples_left(sound.t)])

    def _release(self, until: float) -> None:
        """Hand on each array's audio as it came, up to the last piece that begins by this step.

        Those from before a jump in time, or with a wild stamp, go along. The front end sorts them out.
        """
        for name, waiting in self._waiting.items():
            starts = [piece.t + self._offsets[name] - until for piece in waiting]
            due = [k for k, start in enumerate(starts) if -JUMP_S < start < 0]
            for _ in range(due[-1] + 1 if due else 0):
                self.playhead.add(waiting.popleft())

    def _sounds(self, moments: Iterable[Moment]) -> Iterator[Sound]:
        for moment in moments:
            tracks = self._sources.tracks(moment.t - self.extractor.framing.middle_s)
            for sound in self._describe(moment, self.extractor(moment)):
                yield replace(sound, track=None if sound.id is None else tracks.get(sound.id))
