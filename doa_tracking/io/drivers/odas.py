"""The directions that ODAS finds (`OdasSslArrayStamped`) as `DoaFrame`s."""

from __future__ import annotations

import math
from collections import Counter, deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from doa_tracking.errors import UserError
from doa_tracking.geometry import unit
from doa_tracking.io.messages import MalformedMessage, seconds
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import JUMP_S, STEP_S, Ambiguity, DoaFrame

MAX_CANDIDATES = 16
"""A stamp that is older than the open step by more than this means a clock set back, not a late message."""

# Fitted to the output of ODAS, with its stock settings, for a ReSpeaker in a reverberant room.
_FLOOR_STEPS = 200
_MAX_FLOOR = 0.2
_MARGIN = 0.08
_SPAN = 0.25
_SIGMA = math.radians(7.0)
_FLAT_SIGMA = math.radians(25.0)


class OdasStream:
    """Gathers ODAS's reports, one for each hop of its FFT, into a frame per step.

    ODAS names its best few directions in silence too. Their energy there depends on the array, so a
    candidate's strength is its energy above a floor that is learnt as it goes.
    """

    def __init__(self, array: ArrayConfig) -> None:
        self.topics = (str(array.odas_topic),)
        self.losses: Counter[str] = Counter()
        self._array = array
        self._step: int | None = None
        self._rows: list[NDArray] = []
        self._peaks: deque[float] = deque(maxlen=_FLOOR_STEPS)

    def add(self, index: int, message: Any, arrival: float) -> list[DoaFrame]:
        """The same call as `AudioStream.add`. The frames have `time_offset` applied."""
        rows = self._read(message)
        step = math.ceil(((seconds(message.header.stamp) or arrival) + self._array.time_offset) / STEP_S)
        if self._step is not None and 0 < self._step - step <= JUMP_S / STEP_S:
            self.losses["late messages"] += 1
            return []
        finished = self._finish() if step != self._step else []
        self._step = step
        self._rows.append(rows)
        return finished

    def _finish(self) -> list[DoaFrame]:
        """The frame of the open step."""
        if self._step is None or not self._rows:
            return []
        rows, self._rows = np.vstack(self._rows), []
        return [self._frame(self._step * STEP_S, rows)]

    def _read(self, message: Any) -> NDArray:
        """Rows of x, y, z and energy."""
        where = f"array '{self._array.name}', topic {self.topics[0]}"
        try:
            # ROS 1 spells the energy in upper case.
            values = [
                (each.x, each.y, each.z, each.e if hasattr(each, "e") else each.E) for each in message.sources
            ]
        except AttributeError as error:
            raise UserError(
                f"{where}: its messages are no OdasSslArrayStamped. Name the `ssl` topic of odas_ros."
            ) from error
        rows = np.array(values, float).reshape(-1, 4)
        if not np.isfinite(rows).all():
            raise MalformedMessage(f"{where}: a direction or its energy is not finite.")
        return rows[rows[:, :3].any(axis=1)]

    def _frame(self, t: float, rows: NDArray) -> DoaFrame:
        self._peaks.append(rows[:, 3].max(initial=0.0))
        floor = min(float(np.quantile(self._peaks, 0.1)), _MAX_FLOOR)
        directions, strengths = unit(rows[:, :3]), np.clip((rows[:, 3] - floor - _MARGIN) / _SPAN, 0.0, 0.9)
        best = np.argsort(-strengths, kind="stable")[: min(MAX_CANDIDATES, np.count_nonzero(strengths))]
        microphones = self._array.microphones
        shape = microphones.ambiguity if microphones else Ambiguity.MIRROR  # Most arrays are flat.
        towards = _FLAT_SIGMA if shape == Ambiguity.MIRROR else _SIGMA
        # ODAS's configuration has already chosen a side of a flat array.
        ambiguity = Ambiguity.CONE if shape == Ambiguity.CONE else Ambiguity.NONE
        return DoaFrame(
            t=t,
            duration=STEP_S,
            directions=directions[best].astype(np.float32),
            strengths=strengths[best].astype(np.float32),
            sigmas=np.tile(np.array([_SIGMA, towards], np.float32), (len(best), 1)),
            ambiguity=ambiguity,
            axis=microphones.axis if microphones else np.array([0.0, 0.0, 1.0]),
            diffuseness=float(np.clip(1.0 - self._peaks[-1], 0.0, 1.0)),
            activity=float(strengths.max(initial=0.0)),
            array=self._array.name,
        )
