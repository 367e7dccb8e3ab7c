"""Cutting the stream into cells: the audio of one tracker step each.

All later work is done on whole cells, so no result depends on the size of the driver's blocks.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from doa_tracking.frontend.sequencer import Block
from doa_tracking.types import STEP_S

_STEPS_PER_S = round(1 / STEP_S)


class Cutter:
    def __init__(self, sample_rate: int) -> None:
        self._rate = sample_rate
        self._parts: list[NDArray] = []
        self._skip: int | None = None  # samples before the first step's start; None until a block tells
        self._index = 0

    def cut(self, block: Block) -> Iterator[tuple[float, NDArray]]:
        """Runs of cells, shaped (microphones, cells, samples), each with its start time.

        `block.samples` is shaped (samples, microphones).
        """
        if block.after_gap or self._skip is None:
            self._parts, self._index = [], 0
            self._skip = round((-block.t % STEP_S) * self._rate) % self._edge(1)
        end = block.t + len(block.samples) / self._rate
        self._parts.append(block.samples[self._skip :].T)
        self._skip = max(0, self._skip - len(block.samples))
        while self._parts:
            count = sum([part.shape[1] for part in self._parts])
            size = self._edge(self._index + 1) - self._edge(self._index)
            if count < size:
                return
            cells = count // size if self._rate % _STEPS_PER_S == 0 else 1  # 22.05 kHz has two sizes
            joined = np.concatenate(self._parts, axis=1) if len(self._parts) > 1 else self._parts[0]
            self._parts = [joined[:, cells * size :]] if count > cells * size else []
            self._index += cells
            run = joined[:, : cells * size]
            yield end - count / self._rate, run.reshape(len(run), cells, size)

    def _edge(self, index: int) -> int:
        return math.ceil(index * self._rate / _STEPS_PER_S)
