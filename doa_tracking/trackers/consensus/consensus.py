"""The `consensus` plugin: the shared track management, an IMM filter, and the arrays' biases allowed for."""

from __future__ import annotations

from dataclasses import dataclass

from doa_tracking.parameters import parameter
from doa_tracking.trackers.consensus.imm_bank import ImmBank
from doa_tracking.trackers.management.management_params import ManagementParams
from doa_tracking.trackers.management.manager import TrackManager


class Consensus(TrackManager):
    """Any number of sources, from still to flying, from any mix of arrays."""

    @dataclass(frozen=True)
    class Params(ManagementParams):
        acceleration: float = parameter(
            0.2,
            "How briskly walkers change course, in m²/s³. Faster motion scales with it.",
            minimum=0.0001,
            maximum=100,
            live=True,
        )

    allows_for_bias = True

    def make_bank(self) -> ImmBank:
        return ImmBank(self.region, lambda: self.params.acceleration)
