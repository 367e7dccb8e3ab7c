"""Write one WAV file per track: the sound of that source, picked out of the arrays' audio.

    doa-tracking extract rig.yaml --out voices --method masked

The files, source_<id>.wav, are as long as the recording and silent outside their track.
"""

from __future__ import annotations

import argparse
from collections.abc import Iterable
from pathlib import Path

from numpy.typing import NDArray

from doa_tracking import offline_rendering
from doa_tracking.cli.common import add_rig_arguments, open_recording, open_rig, with_progress
from doa_tracking.cli.tracks_input import add_tracks_argument, open_sources
from doa_tracking.io.output import replace_when_done
from doa_tracking.io.wav_writer import WavWriter
from doa_tracking.rendering.extractor import METHODS, Extractor


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    add_tracks_argument(parser)
    parser.add_argument(
        "--method",
        choices=METHODS,
        default=METHODS[0],
        help="direct: beams of the surrounding arrays, summed (default). masked: much less of the other"
        " talkers, at the price of some artefacts",
    )
    parser.add_argument(
        "--trim", action="store_true", help="keep only each track's own time, as source_<id>_from_<t>s.wav"
    )
    add_rig_arguments(parser)


def run(args: argparse.Namespace) -> int:
    rig = open_rig(args)
    recording = open_recording(args, rig)
    with replace_when_done(args.out, recording.inputs, folder=True) as draft:
        draft.mkdir()
        rate = offline_rendering.highest_sample_rate(rig, recording)
        with open_sources(args, rig, recording) as sources:
            extractor = Extractor(rate, args.method)
            pieces = offline_rendering.extract(
                rig, with_progress(recording, "extracting"), sources, extractor
            )
            count = _write(pieces, draft, rate, recording.duration, args.trim)
    print(f"Wrote {count} source(s) to {args.out}.")
    return 0


def _write(
    pieces: Iterable[tuple[float, dict[int, NDArray]]],
    folder: Path,
    rate: int,
    duration: float | None,
    trim: bool,
) -> int:
    """Only the files of current tracks are open, as a long recording can have thousands."""
    writers: dict[int, tuple[float, WavWriter]] = {}
    done: set[int] = set()
    try:
        for t, signals in pieces:
            for identity in writers.keys() - signals.keys():
                writers.pop(identity)[1].close(pad=not trim)
                done.add(identity)
            for identity in signals.keys() - done:  # an id returns only if the recording's time repeats
                if identity not in writers:
                    start = max(t, 0.0) if trim else 0.0
                    name = f"source_{identity}_from_{start:.2f}s.wav" if trim else f"source_{identity}.wav"
                    writers[identity] = (
                        start,
                        WavWriter(folder / name, rate, 1, duration and duration - start),
                    )
                start, writer = writers[identity]
                writer.write(t - start, signals[identity])
    finally:
        for _, writer in writers.values():
            writer.close(pad=not trim)
    return len(done) + len(writers)
