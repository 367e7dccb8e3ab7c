"""Whole recordings through the pipeline: NumPy arrays, audio files or a bag."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping

from numpy.typing import ArrayLike

from doa_tracking import plugins
from doa_tracking.errors import UserError
from doa_tracking.fusion import Fusion
from doa_tracking.io.audio_files import open_audio
from doa_tracking.io.recording import Recording
from doa_tracking.pipeline import Directions, Run, usable
from doa_tracking.rig.model import Rig
from doa_tracking.types import DoaFrame, TrackSet

Watcher = Callable[[TrackSet, Fusion], None]


def track(
    rig: Rig,
    audio: Mapping[str, ArrayLike] | None = None,
    sample_rate: int | Mapping[str, int] | None = None,
    *,
    smooth: bool = False,
) -> Iterator[TrackSet]:
    """The tracks at every multiple of 0.05 s.

    `audio` has, by the array's name, samples shaped (samples, channels) that start at t = 0. They may be
    float or integer. An array that it leaves out is read from the rig's files. `sample_rate` is one for
    all arrays, or one by name. With `smooth`, each step also uses the audio after it.
    """
    return track_recording(rig, opened(rig, audio, sample_rate), smooth)


def directions(
    rig: Rig, audio: Mapping[str, ArrayLike] | None = None, sample_rate: int | Mapping[str, int] | None = None
) -> Iterator[DoaFrame]:
    """Every array's frames of directions, in order of time. The arguments are those of `track`."""
    for array in rig.arrays:
        plugins.check_estimator(array)
    return recording_frames(rig, opened(rig, audio, sample_rate))


def opened(
    rig: Rig, audio: Mapping[str, ArrayLike] | None, sample_rate: int | Mapping[str, int] | None
) -> Recording:
    if audio is not None and not isinstance(audio, Mapping):
        raise UserError(f"give the audio by the array's name, as in {{{rig.arrays[0].name!r}: samples}}.")
    return open_audio(rig, audio or {}, sample_rate)


def recording_frames(rig: Rig, recording: Recording) -> Iterator[DoaFrame]:
    return usable(rig, Directions(rig).of(recording))


def track_recording(
    rig: Rig, recording: Recording, smooth: bool = False, watch: Watcher | None = None
) -> Iterator[TrackSet]:
    """With `smooth`, the steps come once the recording has ended, and without their observations.

    `watch` is shown each step of the forward pass, and the fusion.
    """
    run = Run(rig, Fusion(rig, recording.poses, smooth=smooth))

    def steps() -> Iterator[TrackSet]:
        for part in (run.steps(run.of(recording)), run.last_steps()):
            for step in part:
                if watch:
                    watch(step, run.fusion)
                if not smooth:
                    yield step
        if smooth:
            yield from run.fusion.smoothed()

    return steps()
