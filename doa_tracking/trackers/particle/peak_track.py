"""One tracked peak and its life (section 3.4), and the step that moves all of them on."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from doa_tracking.filters.hypotheses import (
    FIRST_SOURCE,
    NEW,
    Presence,
    gaussian_density,
    hypothesis_weights,
    marginals,
)
from doa_tracking.filters.particle import Swarm
from doa_tracking.trackers.particle.activity_map import ActivityMap
from doa_tracking.trackers.particle.particle_params import ParticleParams
from doa_tracking.trackers.particle.space import Space
from doa_tracking.types import Track

BIRTH_THRESHOLD, TRACKING_THRESHOLD = 0.7, 0.6
CONFIRM_S, VANISH_S = 0.1, 0.6
_SPREAD = 4.0  # c of eq. 57


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one step heard."""

    activity: ActivityMap | None
    peaks: NDArray
    prominences: NDArray


@dataclass(frozen=True, eq=False)
class PeakTrack:
    swarm: Swarm
    presence: Presence
    heard_s: float = 0.0
    """For how long it has been tracked without a break."""
    quiet_s: float = 0.0
    id: int | None = None
    """Given on confirmation."""

    @property
    def vanished(self) -> bool:
        return self.quiet_s > VANISH_S - 1e-6

    def track(self, id: int) -> Track:
        mean, active = self.swarm.mean, self.quiet_s == 0
        return Track(id, mean[:3], mean[3:], self.swarm.covariance, active, min(self.presence.existence, 1.0))


@dataclass(frozen=True, eq=False)
class Stepper:
    """Steps 4, 5 and 7 of Algorithm 1, forwards or backwards in time."""

    params: ParticleParams
    space: Space
    random: np.random.Generator

    def born(self, peak: NDArray, chance: float) -> PeakTrack:
        swarm = Swarm.around(
            peak, self.params.spacing_m * self.space.free, self.params.particles, self.random
        )
        return PeakTrack(swarm, Presence(chance, chance, chance))

    def advance(
        self, sources: Sequence[PeakTrack], evidence: Evidence, dt: float, settled: Sequence[PeakTrack] = ()
    ) -> tuple[list[PeakTrack], NDArray]:
        """The sources after `dt`, and each peak's chance of being new. `settled` ones only compete."""
        moved = [self._predicted(source, dt) for source in sources]
        probabilities = self._marginals([*moved, *settled], evidence)
        tracked = np.minimum(probabilities[:, FIRST_SOURCE:].sum(0), 1.0)[: len(moved)]  # eq. 60
        updated = [
            self._corrected(source, float(chance), evidence, abs(dt))
            for source, chance in zip(moved, tracked, strict=True)
        ]
        return updated, probabilities[:, NEW]

    def _predicted(self, source: PeakTrack, dt: float) -> PeakTrack:
        speeds = self.params.speed * self.space.free
        swarm = source.swarm.resampled(self.random).predicted(dt, self.params.damping, speeds, self.random)
        return replace(source, swarm=swarm, presence=source.presence.advanced())

    def _marginals(self, sources: Sequence[PeakTrack], evidence: Evidence) -> NDArray:
        free = self.space.free
        # The paper leaves out that a peak snaps to a node, which a tight swarm would take for a new source.
        snap = self.params.spacing_m**2 / 4 * np.eye(free.sum())
        densities = np.zeros((len(evidence.peaks), len(sources)))
        for column, source in enumerate(sources):
            covariance = _SPREAD * source.swarm.covariance[:3, :3][np.ix_(free, free)] + snap
            densities[:, column] = gaussian_density(
                evidence.peaks[:, free], source.swarm.mean[:3][free], covariance
            )
        observabilities = np.array([source.presence.observability for source in sources])
        false, new = self.space.densities(evidence.peaks)
        return marginals(hypothesis_weights(evidence.prominences, false, new, densities, observabilities))

    def _corrected(self, source: PeakTrack, tracked: float, evidence: Evidence, dt: float) -> PeakTrack:
        presence = replace(source.presence, tracked=tracked)
        if tracked <= TRACKING_THRESHOLD or evidence.activity is None:
            return replace(source, presence=presence, heard_s=0.0, quiet_s=source.quiet_s + dt)
        positions = source.swarm.positions
        swarm = source.swarm.weighted(evidence.activity.at(positions) * self.space.contains(positions))
        return PeakTrack(swarm, presence, source.heard_s + dt, 0.0, source.id)
