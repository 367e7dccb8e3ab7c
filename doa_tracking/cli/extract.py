"""Write one WAV file per track: the sound of that source, picked out of the arrays' audio.

    doa-tracking extract rig.yaml --out voices --voices-only

The files, source_<id>.wav, are as long as the recording and silent outside their track. sources.csv
has each one's times, its level, and the probability that it is a voice.
"""

from __future__ import annotations

import argparse
import logging
import math
from collections.abc import Iterable, Iterator
from pathlib import Path

from doa_tracking import offline_rendering
from doa_tracking.cli.common import add_rig_arguments, open_recording, open_rig, with_progress
from doa_tracking.cli.tracks_input import add_tracks_argument, open_sources
from doa_tracking.errors import UserError
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.recording import Recording
from doa_tracking.io.wav_writer import WavWriter
from doa_tracking.listener import recording_sounds
from doa_tracking.rendering.beam_target import BEAM_HELP, BeamTarget, parse_beam
from doa_tracking.rendering.methods import METHODS, make_extractor
from doa_tracking.rendering.sounds import Summary
from doa_tracking.rendering.voice_detector import INSTALL_HINT, has_detector
from doa_tracking.rig.model import Rig
from doa_tracking.types import MIN_VOICE, Sound

log = logging.getLogger(__name__)

_IDLE_S = 1.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add_tracks_argument(parser)
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=METHODS[0],
        help="guided: adaptive, for a speech recogniser (default). direct: fixed beams of the surrounding"
        " arrays, summed. masked: a fixed beam and a mask",
    )
    parser.add_argument(
        "--trim", action="store_true", help="keep only each track's own time, as source_<id>_from_<t>s.wav"
    )
    parser.add_argument("--voices-only", action="store_true", help="leave out the tracks that are no voices")
    parser.add_argument("--beam", metavar="WHERE", default="", help=f"also write beam.wav, from {BEAM_HELP}")
    add_rig_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.voices_only and not has_detector():
        raise UserError(f"--voices-only needs a voice detector. {INSTALL_HINT}")
    rig = open_rig(args)
    target = parse_beam(args.beam, rig, "--beam")
    recording = open_recording(args, rig)
    with replace_when_done(args.out, recording.inputs, folder=True) as draft:
        draft.mkdir()
        files = _write(_sounds(args, rig, recording, target), draft, recording.duration, args.trim)
        tracks = {key: file for key, file in files.items() if key is not None}
        if not tracks and not args.tracks and args.method == METHODS[0]:
            log.warning("there are no tracks in this recording.")
        others = [key for key, file in tracks.items() if args.voices_only and not file.is_voice]
        for key in others:
            tracks.pop(key).path.unlink()
        _write_table(draft / "sources.csv", tracks)
    left_out = f", and left out {len(others)} that are no voices" * bool(others)
    print(f"Wrote {len(tracks)} source(s){' and the beam' * bool(target)} to {args.out}{left_out}.")
    return 0


def _sounds(
    args: argparse.Namespace, rig: Rig, recording: Recording, target: BeamTarget | None
) -> Iterator[Sound]:
    rate = offline_rendering.highest_sample_rate(rig, recording)
    shown = with_progress(recording, "extracting")
    if args.method == METHODS[0] and not args.tracks:
        yield from recording_sounds(rig, shown, rate, target)
        return
    extractor = make_extractor(rate, args.method)
    extractor.target = target
    with open_sources(args, rig, recording) as sources:
        yield from offline_rendering.sounds(rig, shown, sources, extractor)


class _File(Summary):
    def __init__(self, first: Sound, folder: Path, duration: float | None, trim: bool) -> None:
        super().__init__(first)
        # Rounded as in the name, so that the name gives every sample's time.
        self._origin = (
            math.floor(max(first.t, 0.0) * 100 + 1e-3) / 100 if trim and first.id is not None else 0.0
        )
        name = f"source_{first.id}_from_{self._origin:.2f}s" if trim else f"source_{first.id}"
        self.path = folder / f"{'beam' if first.id is None else name}.wav"
        self.writer = WavWriter(self.path, first.sample_rate, 1, duration and duration - self._origin)

    def add(self, sound: Sound) -> None:
        super().add(sound)
        self.writer.write(sound.t - self._origin, sound.samples)

    @property
    def is_voice(self) -> bool:
        return (self.last.voice or 0.0) >= MIN_VOICE


def _write(
    sounds: Iterable[Sound], folder: Path, duration: float | None, trim: bool
) -> dict[int | None, _File]:
    """Only the files of current tracks are open, as a long recording can have thousands."""
    files: dict[int | None, _File] = {}
    current: set[_File] = set()
    try:
        for sound in sounds:
            if sound.id not in files:
                files[sound.id] = _File(sound, folder, duration, trim)
            files[sound.id].add(sound)
            current.add(files[sound.id])
            for idle in [file for file in current if abs(file.end - sound.t) > _IDLE_S]:
                idle.writer.rest()
                current.remove(idle)
        for file in files.values():
            file.writer.close(pad=not trim)
    finally:
        for file in current:
            file.writer.rest()
    return files


def _write_table(path: Path, files: dict[int, _File]) -> None:
    lines = ["id,start,end,voice,level_db"]
    for key, file in sorted(files.items()):
        voice = "" if file.last.voice is None else f"{file.last.voice:.3f}"
        lines.append(f"{key},{max(file.start, 0.0):.2f},{file.end:.2f},{voice},{file.level_db:.1f}")
    path.write_text("\n".join(lines) + "\n", encoding="utf-8")
