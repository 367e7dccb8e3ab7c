"""Watching one array at little cost: it listens for some seconds, judges them, and rests."""

from __future__ import annotations

from collections.abc import Sequence
from concurrent.futures import Executor, Future
from functools import partial

import numpy as np
from numpy.typing import NDArray

from doa_tracking.calibration.findings import in_a_sentence
from doa_tracking.calibration.watch.ambisonic_format import height_channel
from doa_tracking.calibration.watch.diagnosis import Diagnosis, diagnose
from doa_tracking.calibration.watch.drift import lags_for
from doa_tracking.calibration.watch.evidence import Evidence
from doa_tracking.frontend.stats import describe_channel
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock, ChannelState, DoaFrame

ROUND_S = 8.0
REST_S = 112.0
"""After a round with too little sound to judge, any sound ends the rest."""

_BATCH_S = 1.0  # small blocks cost far more per sample


class ArrayWatch:
    """With an `executor`, which must keep its tasks in order, no work holds up the audio, and a result
    shows a little later."""

    def __init__(
        self, array: ArrayConfig, first: AudioBlock, speed: float, executor: Executor | None = None
    ) -> None:
        self.diagnosis = Diagnosis()
        self._array, self._speed, self._executor = array, speed, executor
        self._format = first.sample_rate, first.samples.shape[1]
        self._lags = lags_for(array, first.sample_rate)
        self._evidence: Evidence | None = None
        self._pending: Future[Diagnosis] | None = None
        self._batch: list[NDArray] = []
        self._seconds = self._rest = 0.0
        self._judged = self._suspected = self._waiting_for_sound = False

    def serves(self, block: AudioBlock) -> bool:
        return (block.sample_rate, block.samples.shape[1]) == self._format

    def add(self, block: AudioBlock, frames: Sequence[DoaFrame]) -> None:
        """A block, and the frames that the front end made of it."""
        if self._pending:
            if not self._pending.done():
                return
            pending, self._pending = self._pending, None
            self._conclude(pending.result())
        if self._lags:
            self._lags.add(block.t, block.samples)
        if self._evidence is None and self._is_due(frames):
            self._evidence, self._seconds = Evidence(self._array, *self._format), 0.0
        self._seconds += block.end - block.t
        if self._evidence is not None:
            self._batch.append(block.samples)
            if sum(map(len, self._batch)) >= _BATCH_S * block.sample_rate:
                self._digest()
            if self._seconds >= ROUND_S:
                self._judge()

    def finish(self) -> None:
        """At the input's end: judge what there is, if no round could, and the drift up to there."""
        if self._executor:
            self._executor.submit(lambda: None).result()
        self._executor = None
        if self._pending:
            self._conclude(self._pending.result())
        elif self._evidence and not self.diagnosis.conclusive:
            self._judge()
        elif self._lags and (drift := self._lags.drift_fault(self._speed)):
            self.diagnosis = Diagnosis(drift, conclusive=True)

    def problems(self) -> list[str]:
        return [in_a_sentence(finding, self._array) for finding in self.diagnosis.findings]

    def channel_problem(self, channel: int, state: ChannelState) -> str:
        """What to say of a state that the front end found; nothing if the hardware is not to blame."""
        if state in (ChannelState.DEAD, ChannelState.NOISE):
            if self.diagnosis.excuses(self._array, state) or is_empty_height(self._array, channel, state):
                return ""
            if not self._judged and self._format[1] > len(self._array.channels):
                return f"channel {channel} is left out. The cause will be named within {ROUND_S:g} s."
        return describe_channel(channel, state)

    def can_blame(self, state: ChannelState) -> bool:
        """Whether no round that is still to come could excuse a channel in this state."""
        microphones = self._array.microphones
        plain = self._format[1] == len(self._array.channels) and not self._lags
        plain &= microphones is not None and not microphones.patterns[:, 1:].any()
        if state == ChannelState.NOISE or (state == ChannelState.DEAD and not plain):
            return self._judged
        return True

    def _is_due(self, frames: Sequence[DoaFrame]) -> bool:
        woken = self._waiting_for_sound and any(frame.activity > 0.5 for frame in frames)
        return woken or self._seconds >= self._rest

    def _digest(self) -> None:
        if self._evidence and self._batch:
            samples, self._batch = np.concatenate(self._batch) if self._batch[1:] else self._batch[0], []
            if self._executor:
                self._executor.submit(self._evidence.add, samples)
            else:
                self._evidence.add(samples)

    def _judge(self) -> None:
        assert self._evidence is not None
        self._digest()
        judge = partial(diagnose, self._evidence, self._lags, self._speed)
        self._evidence, self._seconds, self._rest = None, 0.0, REST_S
        if self._executor:
            self._pending = self._executor.submit(judge)
        else:
            self._conclude(judge())

    def _conclude(self, found: Diagnosis) -> None:
        # In hours of sound, some round will mislead. A rig that has fitted is accused only by two in a row.
        fitted = self.diagnosis.conclusive and not self.diagnosis.findings
        self._suspected = fitted and bool(found.findings) and not self._suspected
        if not self._suspected and (found.conclusive or not self.diagnosis.conclusive):
            self.diagnosis = found
        self._judged, self._waiting_for_sound = True, not found.conclusive
        self._rest = 0.0 if self._suspected else REST_S


def is_empty_height(array: ArrayConfig, channel: int, state: ChannelState) -> bool:
    return state == ChannelState.DEAD and channel == height_channel(array)
