"""One signal per source, by the guided method."""

from __future__ import annotations

import dataclasses
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from doa_tracking.geometry import angle_between
from doa_tracking.rendering.beam_target import BEAM_ID, BeamTarget
from doa_tracking.rendering.framing import BlockOverlapAdd, Framing
from doa_tracking.rendering.guided.separation import Ear, Separation, distance_from
from doa_tracking.rendering.guided.view import View
from doa_tracking.rendering.playhead import Moment, Station
from doa_tracking.rendering.tracked_sources import TrackedSource

LEAD_S = 0.15
"""A track is heard from this long before it is confirmed."""

_FRAME_STEP_S, _FRAMES, _OVERLAP = 0.016, 8, 4
_ARRAYS_PER_SOURCE = 3
_PAUSE_ODDS = 0.5
_BEAM_WIDTH = math.radians(25)  # a track much nearer to the beam is what the beam is meant to hear


class GuidedExtractor:
    """A sample's time is when the nearest array heard it."""

    needs_cleaning = True

    def __init__(self, sample_rate: int) -> None:
        step = fft.next_fast_len(round(_FRAME_STEP_S * sample_rate), real=True)
        self.framing = Framing(sample_rate, _FRAMES * step, _FRAMES, _OVERLAP)
        self.target: BeamTarget | None = None
        """What the signal with the id `BEAM_ID` listens to."""
        self._tracks, self._beam = Separation(self.framing), Separation(self.framing)
        self._views: dict[str, list[View]] = defaultdict(list)
        self._outputs: dict[int, BlockOverlapAdd] = {}
        self._places: dict[int, NDArray] = {}

    def __call__(self, moment: Moment) -> dict[int, NDArray]:
        """By id, the hop of samples that ends at the moment."""
        stations = {
            station: working for station in moment.stations if (working := self._working(station, moment))
        }
        sources = [self._placed(source, moment) for source in moment.sources if source.fade]
        self._places = {source.id: source.point for source in sources if not source.array}
        beams = self.target.sources(moment) if self.target else []
        ears = [self._ear(each, stations[each], moment) for each in _nearest([*stations], sources + beams)]
        spectra = {}
        if ears:
            priors = {source: 1.0 if source.active else _PAUSE_ODDS for source in sources}
            spectra = dict(
                zip((each.id for each in sources), self._tracks(ears, priors, sources), strict=True)
            )
            for beam in beams:
                rivals = {source: odds * _apart(source, beam, ears) for source, odds in priors.items()}
                [spectra[BEAM_ID]] = self._beam(ears, {beam: 1.0, **rivals}, [beam])
        ids = [source.id for source in moment.sources] + [BEAM_ID] * bool(self.target)
        self._outputs = {key: self._outputs.get(key) or BlockOverlapAdd(self.framing) for key in ids}
        silence = np.zeros((len(self.framing.frequencies), _FRAMES), np.complex64)
        return {key: output.add(spectra.get(key, silence)) for key, output in self._outputs.items()}

    def _working(self, station: Station, moment: Moment) -> tuple[int, ...]:
        return station.stream.working(moment.t - self.framing.hop_s, moment.t + self.framing.reach_s)

    def _placed(self, source: TrackedSource, moment: Moment) -> TrackedSource:
        """A track that loses its range stays as far away as it was, so that all arrays go on hearing it."""
        origin = next((s.pose.position for s in moment.stations if s.name == source.array), None)
        if origin is None or source.id not in self._places:
            return source
        point = origin + source.seen_from(origin)[0] * math.dist(origin, self._places[source.id])
        return dataclasses.replace(source, point=point, array="")

    def _ear(self, station: Station, working: tuple[int, ...], moment: Moment) -> Ear:
        """The view before the last is kept too, so that a channel's brief fault makes it forget nothing."""
        views = self._views[station.name]
        view = next((view for view in views if view.working == working), None)
        view = view or View(station, working, self.framing, moment.speed_of_sound)
        others = [other for other in views if other is not view]
        views[:] = [view, *others[:1]]
        for old in others[1:]:
            self._tracks.mixtures.pop(old, None)
            self._beam.mixtures.pop(old, None)
        turn = self._tracks.mixtures[view].turn if view in self._tracks.mixtures else 0.0
        return Ear(station, view, view.frames(station, moment.t, turn))


def _nearest(stations: Sequence[Station], sources: Sequence[TrackedSource]) -> Iterator[Station]:
    """The arrays around each source. While there is none, the first few learn the room."""
    chosen = set() if sources else set(stations[:_ARRAYS_PER_SOURCE])
    for source in sources:
        chosen.update(sorted(stations, key=lambda each: distance_from(each, source))[:_ARRAYS_PER_SOURCE])
    return (station for station in stations if station in chosen)


def _apart(source: TrackedSource, beam: TrackedSource, ears: Sequence[Ear]) -> float:
    """From 0, where every array has both in one direction, to 1, where some can tell them apart."""
    angles = [
        float(angle_between(ear.station.direction_of(source), ear.station.direction_of(beam)))
        for ear in ears
        if distance_from(ear.station, source) + distance_from(ear.station, beam) < math.inf
    ]
    return 1 - math.exp(-((max(angles, default=0.0) / _BEAM_WIDTH) ** 8))
