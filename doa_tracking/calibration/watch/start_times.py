"""Arrays that hear the same sounds at different times, as recorders that were started by hand do."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.poses.clock_offsets import envelope_of_steps, match_envelopes, step_levels
from doa_tracking.rig.model import Rig
from doa_tracking.types import STEP_S, DoaFrame, TrackSet

KEPT_S = 120.0
PERIOD_S = 10.0

_MIN_OFFSET_S = 2 * STEP_S
_MOVING_APART_M = 20.0
_PARTNERS = 2


class _Levels:
    """The last `KEPT_S` of one array's `step_levels`, back to the last jump in time."""

    def __init__(self) -> None:
        self._ring = np.zeros((round(KEPT_S / STEP_S), len(step_levels(DoaFrame(0.0, STEP_S)))))
        self.count, self._last = 0, 0.0

    @property
    def rows(self) -> NDArray:
        return self._ring[np.arange(max(self.count - len(self._ring), 0), self.count) % len(self._ring)]

    def add(self, levels: tuple[float, ...]) -> None:
        self.count *= 0 < levels[0] - self._last < PERIOD_S
        self._ring[self.count % len(self._ring)], self._last = levels, levels[0]
        self.count += 1


class StartWatch:
    """Compares how the arrays' levels rise and fall, every `PERIOD_S`."""

    def __init__(self, rig: Rig) -> None:
        self.problems: dict[str, str] = {}
        """By array."""
        self._rig = rig
        self._steps = {array.name: _Levels() for array in rig.arrays if len(rig.arrays) > 1}
        self._count = 0

    def add(self, step: TrackSet) -> None:
        for frame in (seen.frame for seen in step.observations if self._steps):
            self._steps[frame.array].add(step_levels(frame))
        self._count += 1
        if self._count >= PERIOD_S / STEP_S:
            self.judge()

    def judge(self) -> None:
        self._count = 0
        envelopes = {name: envelope_of_steps(own.rows) for name, own in self._steps.items() if own.count}
        arrays = [array for array in self._rig.arrays if array.name in envelopes]
        for index, array in enumerate(arrays):
            for partner in (a for a in arrays[:index][:_PARTNERS] if a.name not in self.problems):
                if (found := match_envelopes(envelopes[partner.name], envelopes[array.name])) is None:
                    continue
                apart = np.linalg.norm(array.pose.position - partner.pose.position)
                travel = (
                    _MOVING_APART_M if array.moves or partner.moves else apart
                ) / self._rig.speed_of_sound
                self.problems.pop(array.name, None)
                if abs(lag := found[0]) > _MIN_OFFSET_S + travel:
                    self.problems[array.name] = _describe(lag, partner.name, array.time_offset)
                break


def _describe(lag: float, partner: str, time_offset: float) -> str:
    return (
        f"it hears everything {abs(lag):.2f} s {'before' if lag > 0 else 'after'} '{partner}' does, so their"
        f" recordings or clocks start at different times. Write `time_offset: {time_offset + lag:.2f}`;"
        " `doa-tracking check` gives it more exactly."
    )
