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
    """Track the sources in a whole recording.

    Parameters
    ----------
    rig : Rig
        The arrays, their poses, and the methods to use.
    audio : mapping of str to (samples, channels) array_like, optional
        By the array's name, all of its device's channels, starting at t = 0. Floats have their full scale
        at 1, and integers at that of their type. An array that is left out is read from the rig's files.
    sample_rate : int or mapping of str to int, optional
        Of `audio`, in Hz: one for all arrays, or one by name.
    smooth : bool, optional
        Let each step also use the audio after it. The first step then comes once all audio is read.

    Yields
    ------
    TrackSet
        The tracks at every multiple of 0.05 s.

    Raises
    ------
    UserError
        If the audio does not fit the rig, or a file cannot be read.

    See Also
    --------
    Pipeline : The same tracks from audio that is still coming.

    Examples
    --------
    >>> rig = dt.load_rig("rig.yaml")
    >>> for step in dt.track(rig, {"left": x1, "right": x2}, sample_rate=16000):
    ...     print(step.t, [track.position for track in step.tracks])
    """
    return track_recording(rig, opened(rig, audio, sample_rate), smooth)


def directions(
    rig: Rig, audio: Mapping[str, ArrayLike] | None = None, sample_rate: int | Mapping[str, int] | None = None
) -> Iterator[DoaFrame]:
    """Estimate each array's directions in a whole recording, and track nothing.

    Parameters
    ----------
    rig, audio, sample_rate
        As for `track`.

    Yields
    ------
    DoaFrame
        The frames of all arrays, in order of time. Directions are in each array's own axes, and those
        under its `ignore` are left out.

    Raises
    ------
    UserError
        If the audio does not fit the rig, or the estimator cannot serve an array.
    """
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
