"""How much less of the other talkers an extracted signal holds than the nearest microphone does."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from contextlib import closing

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from benchmarks.data import speech_files
from benchmarks.takes import Audio, Take
from doa_tracking import offline_rendering
from doa_tracking.rendering import extractor
from doa_tracking.rendering.playhead import Moment
from doa_tracking.rendering.tracked_sources import Cue, StoredSources, cues_of
from doa_tracking.simulation.scene import Motion, Room, Scene, SceneArray, Source
from doa_tracking.simulation.simulate import TRUTH_STEP_S
from doa_tracking.types import TrackSet


class RepeatingExtractor(extractor.Extractor):
    """Applies the masks that are in `masks`, and adds those that are not."""

    def __init__(self, sample_rate: int, method: str, masks: dict[float, NDArray]) -> None:
        super().__init__(sample_rate, method)
        self._masks = masks

    def shares(self, moment: Moment) -> NDArray:
        if moment.t not in self._masks:
            self._masks[moment.t] = super().shares(moment)
        return self._masks[moment.t]


def extracted(take: Take, cues: Iterable[Cue], engine: extractor.Extractor) -> dict[int, NDArray]:
    signals: dict[int, NDArray] = {}
    length = max(map(len, take.audio.values())) + take.rate
    with closing(StoredSources(cues)) as sources:
        for t, pieces in offline_rendering.extract(take.rig, take.recording, sources, engine):
            first = round(t * take.rate)
            for identity, piece in pieces.items() if first >= 0 else ():
                signals.setdefault(identity, np.zeros(length))[first : first + len(piece)] = piece
    return {identity: take.steps(signal) for identity, signal in signals.items()}


def nearest_microphone(take: Take, audio: Audio, places: NDArray) -> NDArray:
    """At each step, the signal of the microphone that is nearest to the place."""
    where = np.vstack(
        [a.microphones.positions @ a.pose.rotation.T + a.pose.position for a in take.rig.arrays]
    )
    nearest = np.linalg.norm(places[:, None] - where, axis=-1).argmin(axis=1)
    return take.steps(np.hstack([audio[a.name] for a in take.rig.arrays]))[np.arange(len(places)), :, nearest]


def ratio_db(wanted: NDArray, unwanted: NDArray) -> float:
    return float(10 * np.log10(np.sum(wanted**2) / np.sum(unwanted**2)))


def gains_db(
    take: Take, alone: Audio, places: NDArray, cues: list[Cue], followers: NDArray, method: str
) -> tuple[float, float]:
    """The gains in SIR and SDR for the talker who sounds like `alone`, over the nearest microphone.

    At each step, `followers` is the id of the talker's track, or -1 to leave the step out. For the SIR,
    the talker alone goes through the very filters that the mixture chose. For the SDR, all that differs
    from the talker's unmasked beam counts as error.
    """
    counted = np.flatnonzero(followers >= 0)

    def output(audio: Audio, masks: dict[float, NDArray]) -> NDArray:
        heard = dataclasses.replace(take, audio=audio)
        signals = extracted(heard, cues, RepeatingExtractor(take.rate, method, masks))
        return np.array([signals[followers[step]][step] for step in counted])

    masks: dict[float, NDArray] = {}
    mixed, own = output(take.audio, masks), output(alone, masks)
    clean = output(alone, {t: np.ones_like(mask) for t, mask in masks.items()})
    clean *= np.sum(clean * mixed) / np.sum(clean**2)
    talker, everything = (nearest_microphone(take, audio, places)[counted] for audio in (alone, take.audio))
    raw = ratio_db(talker, everything - talker)
    return ratio_db(own, mixed - own) - raw, ratio_db(clean, mixed - clean) - raw


def overlay_gains(take: Take, k: int, method: str) -> tuple[float, float] | None:
    """Lay talker k's longest solo over the whole recording, again and again, and extract that copy.

    Each copy has a track of its own. A step counts if others speak, and none within a metre.
    """
    others = np.delete(take.active, k, axis=0).any(axis=0)
    ringing = np.convolve(others, np.ones(round(0.4 / TRUTH_STEP_S)))[: len(others)] > 0
    runs = _runs(take.active[k] & ~ringing)
    first, last = max(runs, key=lambda run: run[1] - run[0], default=(0, 0))
    if (last - first) * TRUTH_STEP_S < 1.5:
        return None
    copies, steps = np.divmod(np.arange(len(others)), last - first)
    alone = {name: np.vstack(take.steps(audio)[first + steps]) for name, audio in take.audio.items()}
    places, ids = take.places[k, first + steps], len(take.places) + copies
    cues = [Cue(step * TRUTH_STEP_S, int(ids[step]), *place) for step, place in enumerate(places.tolist())]
    apart = np.linalg.norm(take.places - places, axis=-1).min(axis=0) > 1.0
    followers = np.where(apart & take.active.any(axis=0), ids, -1)
    return gains_db(take.plus(alone), alone, places, take.true_cues + cues, followers, method)


def twin(take: Take, rt60: float, snr_db: float) -> Scene:
    """The same room, arrays, paths and turns, simulated anew so that each talker is known alone."""
    angles = Rotation.from_matrix([a.pose.rotation for a in take.rig.arrays]).as_euler("xyz", degrees=True)
    arrays = [
        SceneArray(array.name, array.preset, Motion.still(array.pose.position, rpy_deg))
        for array, rpy_deg in zip(take.rig.arrays, angles, strict=True)
    ]
    times, count = np.arange(take.active.shape[1]) * TRUTH_STEP_S, len(take.active)
    sources = [
        Source(
            Motion.through(times, places),
            tuple(speech_files()[k::count]),
            tuple(_runs(active) * TRUTH_STEP_S),
        )
        for k, (places, active) in enumerate(zip(take.places, take.active, strict=True))
    ]
    duration = len(times) * TRUTH_STEP_S
    return Scene(Room(take.rig.bounds.max, rt60), tuple(arrays), tuple(sources), duration, snr_db=snr_db)


def twin_gains(
    take: Take, images: list[Audio], steps: list[TrackSet] | None, method: str
) -> list[tuple[float, float]]:
    """For each talker, over the steps in which another speaks too. Tracks are `steps`, or else the truth."""
    cues = take.true_cues if steps is None else list(cues_of(steps))
    gains = []
    for k, alone in enumerate(images):
        followers = np.full(take.active.shape[1], k) if steps is None else _followers(cues, take.places[k])
        followers[~take.active[k] | (take.active.sum(axis=0) < 2)] = -1
        if np.any(followers >= 0):
            gains.append(gains_db(take, alone, take.places[k], cues, followers, method))
    return gains


def _followers(cues: list[Cue], places: NDArray) -> NDArray:
    """At each step, the id of the nearest track within a metre, or -1."""
    ids, distances = np.full(len(places), -1), np.ones(len(places))
    for cue in cues:
        step = min(round(cue.t / TRUTH_STEP_S), len(places) - 1)
        distance = np.linalg.norm(places[step] - (cue.x, cue.y, cue.z))
        if distance < distances[step]:
            ids[step], distances[step] = cue.id, distance
    return ids


def _runs(flags: NDArray) -> NDArray:
    return np.flatnonzero(np.diff(np.pad(flags.astype(int), 1))).reshape(-1, 2)
