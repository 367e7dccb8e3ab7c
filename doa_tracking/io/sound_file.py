"""One audio file of an array, opened by what it holds rather than by what it claims."""

from __future__ import annotations

import logging
from contextlib import closing, suppress
from pathlib import Path

import soundfile
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.io.bare_pcm import RAW_SUFFIXES, BarePcm, Layout, is_wav, unfinished_wav
from doa_tracking.io.drivers.audio import assumed_format
from doa_tracking.io.drivers.sanity import garbled
from doa_tracking.rig.channel_orders import VORBIS, moved
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.text import require_file

log = logging.getLogger(__name__)

_UNKNOWN_LENGTH = 2**60  # libsndfile gives the largest number that it has
_COUNTING_FRAMES = 1024


class _Decoded(soundfile.SoundFile):
    def seekable(self) -> bool:
        """soundfile seeks after every read where it can, and FLAC then decodes that part twice."""
        return False

    def read(self, frames: int) -> NDArray:
        return super().read(frames, dtype="float32", always_2d=True)


class SoundFile:
    """Holds no file open. Whatever is odd about it is logged once, as it is examined."""

    def __init__(self, path: Path, array: ArrayConfig) -> None:
        require_file(path, f"audio file of array '{array.name}',")
        self.path, self._array = path, array
        raw = path.suffix.lower() in RAW_SUFFIXES and not is_wav(path)
        self._layout = self._stated_layout() if raw else unfinished_wav(path)
        with closing(self.open()) as file:
            self.sample_rate: int = file.samplerate
            self.channel_count: int = file.channels
            self.length: int = file.frames
            if self.length > _UNKNOWN_LENGTH:
                self.length = _count_frames(file)
                self._warn_unfinished("no length")
            if not self.length:
                raise self.error("holds no samples. Record it again")
            if self._layout:
                self._examine_bare(file, self._layout)
            elif isinstance(file, _Decoded) and file.format == "OGG":
                self._warn_of_ogg()

    def open(self) -> BarePcm | _Decoded:
        if self._layout:
            return BarePcm(self.path, self._layout)
        try:
            return _Decoded(str(self.path))
        except (RuntimeError, TypeError) as error:  # TypeError: a WAV file that is named .raw
            raise self.error(
                f"cannot be read as audio ({str(error).rstrip('.')}). Save it as WAV or FLAC, and name it so."
                " If it holds bare samples, name it .raw and give the array a `format`"
            ) from error

    def error(self, problem: str) -> UserError:
        return UserError(f"array '{self._array.name}': {self.path} {problem}.")

    def _warn(self, problem: str) -> None:
        log.warning("%s", self.error(problem))

    def _warn_unfinished(self, stated: str) -> None:
        self._warn(
            f"is unfinished or cut short: its header gives {stated}, but it holds"
            f" {self.length / self.sample_rate:.1f} s. It is read to its end"
        )

    def _stated_layout(self) -> Layout:
        if not self._array.format.sample_rate:
            raise self.error(
                "has no header. State its format in the rig, as in"
                " `format: {sample_rate: 16000, channel_count: 6, sample_format: S16LE}`"
            )
        return Layout(assumed_format(self._array, mono=len(self._array.audio) > 1))

    def _examine_bare(self, file: BarePcm | _Decoded, layout: Layout) -> None:
        wire = layout.wire
        if layout.stated_bytes is not None:
            self._warn_unfinished(f"{layout.stated_bytes / wire.frame_bytes / wire.sample_rate:.1f} s")
        elif garbled(file.read(self.sample_rate)):
            raise self.error(f"is full-scale noise when read as {wire}. Correct `format` in the rig")
        elif self.path.stat().st_size % wire.frame_bytes:
            self._warn(f"is no whole number of samples in {wire}. Unless it was cut short, correct `format`")

    def _warn_of_ogg(self) -> None:
        if order := VORBIS.get(self.channel_count):
            self._warn(
                f"is an Ogg file, and encoders store {self.channel_count} channels in another order than WAV."
                " They also blur the phase. Use the original recording. Failing that, if `channels` counts as"
                f" the original does, write `channels: {list(moved(self._array.channels, order))}`"
            )


def _count_frames(file: BarePcm | _Decoded) -> int:
    count = 0
    with suppress(RuntimeError):  # at the block that was being written
        while read := len(file.read(_COUNTING_FRAMES)):
            count += read
    return count
