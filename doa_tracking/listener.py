"""The library's way from a rig and audio to each track's sound, whole or streaming."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from doa_tracking.errors import UserError
from doa_tracking.fusion import Fusion
from doa_tracking.geometry import Pose
from doa_tracking.io.recording import Recording
from doa_tracking.io.samples import BlockMaker
from doa_tracking.offline import opened
from doa_tracking.offline_rendering import highest_sample_rate
from doa_tracking.pipeline import Pipeline, Run
from doa_tracking.rendering.beam_target import BeamTarget
from doa_tracking.rendering.follower import Follower
from doa_tracking.rendering.sounds import Summary
from doa_tracking.rig.limits import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from doa_tracking.rig.model import Rig
from doa_tracking.rig.pushed_poses import PushedPoses
from doa_tracking.types import AudioBlock, Sound


class Listener:
    """Track sources in audio that is still coming, and give each one's sound at most 0.3 s later.

    It tracks as `Pipeline` does, and takes the same input. The size of the blocks changes no sound.

    Parameters
    ----------
    rig : Rig
        The arrays, their poses, and the methods to use.
    sample_rate : int, optional
        Of the sounds, in Hz. The arrays may have any.

    Examples
    --------
    >>> listener = dt.Listener(rig)
    >>> for sound in listener.push("m1", t, samples, 48000):
    ...     print(sound.id, sound.t, sound.voice, len(sound.samples))
    >>> last_sounds = listener.close()
    """

    def __init__(self, rig: Rig, sample_rate: int = 16000) -> None:
        if (
            not isinstance(sample_rate, (int, np.integer))
            or not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE
        ):
            raise UserError(
                f"sample_rate is {sample_rate!r}. Give an integer, {MIN_SAMPLE_RATE} to {MAX_SAMPLE_RATE}."
            )
        self._rig, self._arrays = rig, {array.name: array for array in rig.arrays}
        self._pipeline, self._blocks, self._poses = Pipeline(rig), BlockMaker(), PushedPoses(rig)
        self._follower = Follower(rig, self._poses, int(sample_rate))

    def push(self, array: str, t: float, samples: ArrayLike, sample_rate: int) -> list[Sound]:
        """Take the next block of one array's audio.

        Parameters
        ----------
        array, t, samples, sample_rate
            As for `Pipeline.push`.

        Returns
        -------
        list of Sound
            The sounds that this block completes, in order of time: about 0.13 s of each track at a time.

        Raises
        ------
        UserError
            If the audio does not fit the array. The listener can go on after that.
        """
        steps = self._pipeline.push(array, t, samples, sample_rate)
        self._follower.hear(self._blocks(self._arrays[array], t, samples, sample_rate))
        return list(self._follower.follow(steps))

    def push_pose(self, array: str, t: float, pose: Pose) -> list[Sound]:
        """Say where a moving array was.

        Parameters
        ----------
        array, t, pose
            As for `Pipeline.push_pose`.

        Returns
        -------
        list of Sound
            The sounds that waited for this pose.
        """
        steps = self._pipeline.push_pose(array, t, pose)
        self._poses.add(self._arrays[array], t, pose)
        return list(self._follower.follow(steps))

    def aim(
        self, *, place: ArrayLike | None = None, direction: ArrayLike | None = None, array: str = ""
    ) -> None:
        """From now on, also give the sound from a place or a direction, with the id None. It needs no track.

        Parameters
        ----------
        place : (3,) array, optional
            In metres.
        direction : (3,) array, optional
            A vector of any length. With neither this nor `place`, the beam ends.
        array : str, optional
            The array in whose frame they are, and with which the beam moves. By default they are in the
            world, and a direction is from the first array.
        """
        if place is not None and direction is not None:
            raise UserError("aim takes a `place` or a `direction`. Leave one out.")
        vector = direction if place is None else place
        self._follower.extractor.target = (
            None if vector is None else BeamTarget.checked(self._rig, vector, direction is None, array, "aim")
        )

    def close(self) -> list[Sound]:
        """End the stream.

        Returns
        -------
        list of Sound
            The remaining sounds, up to the end of the audio.
        """
        return [*self._follower.follow(self._pipeline.close()), *self._follower.finish()]


def extract(
    rig: Rig, audio: Mapping[str, ArrayLike] | None = None, sample_rate: int | Mapping[str, int] | None = None
) -> dict[int, Sound]:
    """Track a whole recording, and pick out each track's sound.

    Parameters
    ----------
    rig, audio, sample_rate
        As for `track`.

    Returns
    -------
    dict
        By the track's id, one `Sound` from the track's start to its end, at the highest sample rate among the
        arrays. Its `level_db` is that while it sounds, and its `track` is the last state.
    """
    recording = opened(rig, audio, sample_rate)
    pieces: dict[int, list[Sound]] = defaultdict(list)
    for sound in recording_sounds(rig, recording, highest_sample_rate(rig, recording)):
        assert sound.id is not None
        pieces[sound.id].append(sound)
    return {key: _joined(sounds) for key, sounds in pieces.items()}


def recording_sounds(
    rig: Rig, recording: Recording, sample_rate: int, target: BeamTarget | None = None
) -> Iterator[Sound]:
    """Tracking and extraction in one pass."""
    run = Run(rig, Fusion(rig, recording.poses))
    follower = Follower(rig, recording.poses, sample_rate, whole=True)
    follower.extractor.target = target
    for item in recording:
        steps = list(run.steps(run.frames(item)))
        if isinstance(item, AudioBlock):
            follower.hear(item)
        yield from follower.follow(steps)
    yield from follower.follow([*run.steps(run.last_frames()), *run.last_steps()])
    yield from follower.finish()


def _joined(sounds: list[Sound]) -> Sound:
    """With silence where the track was away, and nothing from before the recording's start."""
    summary, rate = Summary(sounds[0]), sounds[0].sample_rate
    for sound in sounds:
        summary.add(sound)
    samples = np.zeros(round((summary.end - summary.start) * rate), np.float32)
    for sound in sounds:
        samples[round((sound.t - summary.start) * rate) :][: len(sound.samples)] = sound.samples
    return replace(
        summary.last,
        t=max(summary.start, 0.0),
        samples=samples[max(round(-summary.start * rate), 0) :],
        level_db=summary.level_db,
        speaking=summary.speaking,
        track=next((sound.track for sound in reversed(sounds) if sound.track), None),
    )
