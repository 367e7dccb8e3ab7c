"""The `consensus` plugin, which is the default tracker: the track management's own beliefs, as they are."""

from __future__ import annotations

from dataclasses import dataclass

from doa_tracking.parameters import parameter
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.manager import TrackManager
from doa_tracking.trackers.management.modes import ACCELERATION


class Consensus(TrackManager):
    """Any number of sources, from still to flying, from any mix of arrays."""

    @dataclass(frozen=True)
    class Params(ManagementParams):
        acceleration: float = parameter(
            ACCELERATION,
            "How briskly walkers change course, in m²/s³. Faster motion scales with it.",
            minimum=0.0001,
            maximum=100,
            live=True,
        )

    @property
    def acceleration(self) -> float:
        return self.params.acceleration
