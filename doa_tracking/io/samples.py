"""A caller's NumPy arrays as audio blocks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from doa_tracking.errors import UserError
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock


class ArraySamples:
    """An array's samples, checked against its entry in the rig."""

    def __init__(self, array: ArrayConfig, samples: ArrayLike, sample_rate: Any) -> None:
        where = f"array '{array.name}'"
        if not isinstance(sample_rate, (int, float, np.number)) or not float(sample_rate).is_integer():
            raise UserError(
                f"{where}: its sample rate is {sample_rate!r}. Give one, as in sample_rate=16000."
            )
        self.array, self.sample_rate = array, int(sample_rate)
        self._samples = _checked(array, samples)
        self.channel_count = self._samples.shape[1]
        self.duration = len(self._samples) / max(self.sample_rate, 1)
        check_input(array, self.sample_rate, self.channel_count, "its samples")

    def block(self, t: float, rows: slice = slice(None)) -> AudioBlock:
        return AudioBlock(self.array.name, t, self.sample_rate, _to_float(self._samples[rows]))

    def blocks(self, seconds: float) -> Iterator[AudioBlock]:
        size = max(1, round(seconds * self.sample_rate))
        for start in range(0, len(self._samples), size):
            yield self.block(start / self.sample_rate, slice(start, start + size))


class BlockMaker:
    """For a stream, whose blocks mostly have the form that was checked before."""

    def __init__(self) -> None:
        self._forms: dict[str, tuple[Any, ...]] = {}

    def __call__(self, array: ArrayConfig, t: float, samples: ArrayLike, sample_rate: int) -> AudioBlock:
        if not (isinstance(samples, np.ndarray) and isinstance(sample_rate, int)):
            return ArraySamples(array, samples, sample_rate).block(float(t))
        if (form := (samples.shape, samples.dtype, sample_rate)) != self._forms.get(array.name):
            ArraySamples(array, samples, sample_rate)
            self._forms[array.name] = form
        return AudioBlock(array.name, float(t), sample_rate, _to_float(np.asarray(samples)))


def _checked(array: ArrayConfig, samples: ArrayLike) -> NDArray:
    where = f"array '{array.name}'"
    try:
        values = np.asarray(samples)
    except ValueError as error:
        raise UserError(f"{where}: its rows of samples differ in length. Give one 2-D array.") from error
    if values.dtype.kind not in "fiu":
        raise UserError(f"{where}: its samples are of the type {values.dtype}. Give floats or integers.")
    if values.ndim != 2:
        raise UserError(f"{where}: its samples have the shape {values.shape}. Give (samples, channels).")
    rows, columns = values.shape
    if columns > (array.channel_count or 64) and len(array.channels) <= rows < columns:
        raise UserError(
            f"{where}: its samples have the shape {values.shape}. Give (samples, channels): use .T"
        )
    return values


def _to_float(samples: NDArray) -> NDArray:
    """A copy with full scale at 1, since the caller may fill its buffer again."""
    if samples.dtype == np.float32:
        return samples.copy()
    with np.errstate(over="ignore"):
        scaled = samples.astype(np.float32)
    if samples.dtype.kind == "f":
        return scaled
    # No card gives 64 bits. Those are Python's own integers, which mostly hold 16.
    full_scale = 2.0 ** (15 if samples.itemsize == 8 else 8 * samples.itemsize - 1)
    return scaled / np.float32(full_scale) - np.float32(samples.dtype.kind == "u")
