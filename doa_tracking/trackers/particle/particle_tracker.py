"""Algorithm 1, and the anti-causal pass of section 3.6."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.rig.model import Rig
from doa_tracking.trackers.particle.activity_map import ActivityMap, PeakSearch
from doa_tracking.trackers.particle.particle_params import ParticleParams
from doa_tracking.trackers.particle.peak_track import BIRTH_THRESHOLD, CONFIRM_S, Evidence, PeakTrack, Stepper
from doa_tracking.trackers.particle.space import Space, array_spacing
from doa_tracking.types import STEP_S, Observation, Track


@dataclass(frozen=True, eq=False)
class _Moment:
    t: float
    evidence: Evidence
    confirmed: dict[int, PeakTrack]


class Particle:
    """A particle filter on each peak of a map of acoustic activity: for many arrays close together."""

    Params = ParticleParams

    def __init__(self, params: ParticleParams, rig: Rig) -> None:
        if len(rig.arrays) < 2:
            raise UserError(
                "the tracker 'particle' crosses the maps of two or more arrays, and this rig has one."
                " Add an array, or choose the default tracker."
            )
        self.params = params
        self._space = Space(rig, params.spacing_m, params.stage, params.obstacles)
        self._search = PeakSearch(self._space.nodes)
        self._array_spacing = array_spacing(rig)
        self._random = np.random.default_rng(params.seed)
        self._ids = itertools.count(1)
        self._sources: list[PeakTrack] = []
        self._latest: _Moment | None = None
        self._history: list[_Moment] | None = None

    def step(self, t: float, observations: Sequence[Observation]) -> list[Track]:
        stepper = Stepper(self.params, self._space, self._random)
        evidence = self._listen(observations)
        dt = t - self._latest.t if self._latest else STEP_S
        sources, chances_new = stepper.advance(self._sources, evidence, dt)
        self._sources = [self._confirmed(source) for source in sources if self._lives(source)]
        for peak, chance in zip(evidence.peaks, chances_new, strict=True):
            if chance > BIRTH_THRESHOLD:
                self._admit(stepper.born(peak, float(chance)))
        self._latest = _Moment(t, evidence, {each.id: each for each in self._sources if each.id is not None})
        if self._history is not None:
            self._history.append(self._latest)
        return [source.track(id) for id, source in self._latest.confirmed.items()]

    def activity_map(self) -> NDArray:
        """Rows of x, y, z and activity, from 0 to 1, for the nodes where there is any to speak of."""
        activity = self._latest.evidence.activity if self._latest else None
        if activity is None:
            return np.zeros((0, 4))
        values = self._search.activities(activity, activity.harmonics)
        values = values / max(values.max(), 1e-300)
        return np.column_stack([self._space.nodes, values])[values > self.params.peak_threshold]

    def keep_history(self) -> None:
        self._history = []

    def smoothed(self) -> Iterator[tuple[float, list[Track]]]:
        """The causal tracks, each extended from its confirmation back to where its sound began."""
        history = self._history or []
        earlier = self._trace_back(history)
        for moment, found in zip(history, earlier, strict=True):
            sources = {**found, **moment.confirmed}
            yield moment.t, [sources[id].track(id) for id in sorted(sources)]

    def _listen(self, observations: Sequence[Observation]) -> Evidence:
        # The first peak's prominence is always 1, even in silence. The paper stops at a fixed height,
        # which would depend on the gain; here two arrays must hear something above their noise.
        sound = sorted([0.0, 0.0, *(each.frame.activity for each in observations)])[-2]
        if sound < 0.5:
            return Evidence(None, np.zeros((0, 3)), np.zeros(0))
        activity = ActivityMap.of(observations, self.params.decay * self._array_spacing**2, self.params.norm)
        peaks, prominences = self._search.peaks(activity, self.params.peaks, self.params.peak_threshold)
        return Evidence(activity, peaks, prominences * min(sound, 0.99))

    def _lives(self, source: PeakTrack) -> bool:
        return not source.vanished or (self.params.max_sources == 1 and source.id is not None)

    def _confirmed(self, source: PeakTrack) -> PeakTrack:
        if source.id is None and source.heard_s > CONFIRM_S + 1e-6:
            return replace(source, id=next(self._ids))
        return source

    def _admit(self, newborn: PeakTrack) -> None:
        """With no room left, a newborn replaces the stalest source that is unconfirmed or has vanished."""
        if len(self._sources) < self.params.max_sources:
            self._sources.append(newborn)
            return
        spare = [each for each in self._sources if each.vanished or (each.id is None and each.quiet_s > 0)]
        if spare:
            stalest = max(spare, key=lambda source: source.quiet_s)
            self._sources[self._sources.index(stalest)] = replace(newborn, id=stalest.id)

    def _trace_back(self, history: Sequence[_Moment]) -> list[dict[int, PeakTrack]]:
        """For each moment, the sources that were not confirmed yet but can be followed back to it."""
        stepper = Stepper(self.params, self._space, np.random.default_rng(self.params.seed))
        found: list[dict[int, PeakTrack]] = [{} for _ in history]
        last_heard: dict[int, int] = {}
        going: dict[int, PeakTrack] = {}
        for index in reversed(range(len(history) - 1)):
            moment, later = history[index], history[index + 1]
            going |= {id: source for id, source in later.confirmed.items() if id not in moment.confirmed}
            settled = list(moment.confirmed.values())
            moved, _ = stepper.advance(list(going.values()), moment.evidence, moment.t - later.t, settled)
            found[index] = {
                id: source for id, source in zip(going, moved, strict=True) if not source.vanished
            }
            going = dict(found[index])
            last_heard |= {id: index for id, source in going.items() if source.quiet_s == 0}
        # What a source coasted through before its first sound is not part of it.
        return [
            {id: source for id, source in sources.items() if index >= last_heard.get(id, len(history))}
            for index, sources in enumerate(found)
        ]
