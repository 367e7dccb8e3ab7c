"""A front end without an estimator: it hands on the audio that one would get."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numpy.typing import NDArray

from doa_tracking.frontend.front_end import FrontEnd
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import DoaFrame


class Cleaner(FrontEnd):
    """Calls `on_cells` with a start time, cells shaped (microphones, cells, samples), and which of them
    to use, shaped (cells, microphones)."""

    def __init__(
        self, array: ArrayConfig, sample_rate: int, on_cells: Callable[[float, NDArray, NDArray], None]
    ) -> None:
        super().__init__(array, sample_rate)
        self._on_cells = on_cells

    def _estimate(
        self, t: float, cells: NDArray, states: NDArray, usable: NDArray, *_: Any
    ) -> list[DoaFrame]:
        self._on_cells(t, cells, usable)
        return []

    def _build(self, *_: Any) -> Any:
        return None
