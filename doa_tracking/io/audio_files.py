"""Audio files, streamed: one multi-channel file per array, or a mono file per channel."""

from __future__ import annotations

import heapq
import logging
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing

import numpy as np
from numpy.typing import ArrayLike

from doa_tracking.errors import UserError, suggest
from doa_tracking.geometry import Pose
from doa_tracking.io.recording import Recording
from doa_tracking.io.samples import ArraySamples
from doa_tracking.io.sound_file import SoundFile
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.load import rig_files
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.rig.poses import rig_poses
from doa_tracking.types import AudioBlock

log = logging.getLogger(__name__)

BLOCK_S = 1.0
# Longer blocks cost less per sample, for as long as they fit the processor's cache.
_LONGEST_BLOCK_S = 4.0
_BLOCK_VALUES = 400_000


class ArrayAudio:
    """An array's audio files, checked against its entry in the rig."""

    def __init__(self, array: ArrayConfig) -> None:
        if not array.audio:
            raise UserError(
                f"array '{array.name}' has no `audio` file. Name one in the rig, or give"
                f" --audio {array.name}=FILE or --bag BAG. In Python, give its samples in `audio`."
            )
        self.array = array
        files = self._files = [SoundFile(path, array) for path in array.audio]
        self._check_alike(files)
        self.sample_rate = files[0].sample_rate
        self.channel_count = sum(file.channel_count for file in files)
        self.length = min(file.length for file in files)
        source = str(array.audio[0]) if len(files) == 1 else "its list of mono files"
        check_input(array, self.sample_rate, self.channel_count, source)

    @property
    def duration(self) -> float:
        return self.length / self.sample_rate

    def blocks(self, seconds: float = BLOCK_S) -> Iterator[AudioBlock]:
        size = max(1, round(seconds * self.sample_rate))
        with ExitStack() as stack:
            files = [stack.enter_context(closing(file.open())) for file in self._files]
            for start in range(0, self.length, size):
                parts = []
                for source, file in zip(self._files, files, strict=True):
                    try:
                        parts.append(file.read(min(size, self.length - start)))
                    except RuntimeError as error:
                        problem = f"is damaged or cut short after {start / self.sample_rate:.1f} s ({error})"
                        raise source.error(f"{problem}. Copy it again, or trim it there") from error
                count = min(map(len, parts))
                if count < min(size, self.length - start):
                    end = (start + count) / self.sample_rate
                    log.warning("array '%s': its audio breaks off after %.1f s.", self.array.name, end)
                samples = parts[0] if len(parts) == 1 else np.hstack([part[:count] for part in parts])
                if count:
                    yield AudioBlock(self.array.name, start / self.sample_rate, self.sample_rate, samples)
                if count < size:
                    return

    def short_blocks(self, seconds: float, per_read: int) -> Iterator[AudioBlock]:
        """As `blocks`, but several come from one read, which costs much the same for a short one."""
        size, start = max(1, round(seconds * self.sample_rate)), 0
        for read in self.blocks(per_read * size / self.sample_rate):
            for first in range(0, len(read.samples), size):
                samples = read.samples[first : first + size]
                yield AudioBlock(self.array.name, start / self.sample_rate, self.sample_rate, samples)
                start += len(samples)

    def _check_alike(self, files: list[SoundFile]) -> None:
        first = files[0]
        for file in files if len(files) > 1 else ():
            if file.channel_count != 1:
                problem = f"is in a list of mono files: expected 1 channel, found {file.channel_count}"
                raise file.error(f"{problem}. Give it alone, or split it")
            if file.sample_rate != first.sample_rate:
                problem = f"is at {file.sample_rate} Hz, and {first.path} at {first.sample_rate} Hz"
                raise file.error(f"{problem}. Use files of one recording")
        if len({file.length for file in files}) > 1:
            log.warning("array '%s': its files differ in length; the shortest counts.", self.array.name)


def open_files(rig: Rig, block_seconds: float | None = None) -> Recording:
    """The rig's audio files as one recording. They all start at `t = 0`."""
    return open_audio(rig, {}, None, block_seconds)


def open_audio(
    rig: Rig,
    given: Mapping[str, ArrayLike],
    sample_rate: int | Mapping[str, int] | None,
    block_seconds: float | None = None,
) -> Recording:
    """The same, with the `given` samples in place of those arrays' files."""
    names = [array.name for array in rig.arrays]
    for name in set(given) - set(names):
        raise UserError(f"{rig.label} has no array '{name}'. {suggest(str(name), names)}")
    rates = sample_rate if isinstance(sample_rate, Mapping) else dict.fromkeys(names, sample_rate)
    try:
        sources: list[ArrayAudio | ArraySamples] = [
            ArraySamples(array, given[array.name], rates.get(array.name))
            if array.name in given
            else ArrayAudio(array)
            for array in rig.arrays
        ]
    except UserError as error:
        raise UserError(f"{rig.label}: {error}") from error
    known_poses = rig_poses(rig)
    affordable = _BLOCK_VALUES // max(source.sample_rate * source.channel_count for source in sources)
    seconds = block_seconds or min(max(affordable, BLOCK_S), _LONGEST_BLOCK_S)

    def read() -> Iterator[AudioBlock]:
        offsets = {array.name: array.time_offset for array in rig.arrays}
        streams = [source.blocks(seconds) for source in sources]
        yield from heapq.merge(*streams, key=lambda block: block.t + offsets[block.array])

    def poses(array: ArrayConfig, t: float) -> Pose | None:
        if array.frame:
            raise UserError(
                f"{rig.label}: arrays.{array.name}.frame: audio files hold no tf2 frame '{array.frame}'."
                " Give --bag with a bag that has /tf, or replace `frame` with `position` or `poses`."
                " In Python, `Pipeline.push_pose` takes its poses."
            )
        return known_poses(array, t)

    return Recording(read, poses, max(source.duration for source in sources), rig_files(rig))
