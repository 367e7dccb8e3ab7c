"""Bodies that microphones sit on. They delay and shade the sound, so free-field steering does not hold."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import fft

_ANGLES = 721
_NEIGHBOURS = 3
_DELAY_BAND_HZ = (200.0, 4000.0)  # above it, a head's responses are mostly detail
_OVERSAMPLING = 16


@dataclass(frozen=True)
class Sphere:
    """A rigid ball about the array's origin, with the microphones on its surface."""

    def steering(
        self, positions: NDArray, frequencies: NDArray, directions: NDArray, speed: float
    ) -> NDArray:
        radii = np.linalg.norm(positions, axis=1)
        table = _on_sphere(tuple(2 * np.pi * frequencies * radii.mean() / speed))
        cosines = np.clip(directions @ (positions / radii[:, None]).T, -1, 1)
        below, above = np.divmod(np.arccos(cosines) * ((_ANGLES - 1) / np.pi), 1)
        index = below.astype(int)
        return table[:, index] * (1 - above) + table[:, np.minimum(index + 1, _ANGLES - 1)] * above

    def select(self, indices: Sequence[int]) -> Sphere:
        return self


@lru_cache(maxsize=8)
def _on_sphere(sizes: tuple[float, ...]) -> NDArray:
    """The pressure on a ball, per wavenumber times radius and per angle from the source.

    Rayleigh's series, as in Duda and Martens, "Range dependence of the response of a spherical head model".
    """
    from scipy.special import eval_legendre, spherical_jn, spherical_yn  # slow to import, and seldom needed

    ka = np.maximum(sizes, 1e-3)[:, None]
    orders = np.arange(int(1.2 * ka.max()) + 12)
    needed = orders < 1.2 * ka + 12  # further terms are nil, and their Hankel functions overflow
    safe = orders * needed
    slope = spherical_jn(safe, ka, derivative=True) - 1j * spherical_yn(safe, ka, derivative=True)
    terms = needed * (2 * orders + 1) * 1j ** (orders - 1) / (ka**2 * slope)
    return terms @ eval_legendre(orders[:, None], np.cos(np.linspace(0, np.pi, _ANGLES)))


@dataclass(frozen=True, eq=False)
class Responses:
    """Impulse responses that were measured from many directions."""

    directions: NDArray
    """(directions, 3): x is ahead, y to the left and z up."""
    responses: NDArray
    """(directions, receivers, taps)."""
    sample_rate: float
    delays: NDArray
    """(directions, receivers): the seconds by which each response is later than it is stored."""

    def steering(
        self, positions: NDArray, frequencies: NDArray, directions: NDArray, speed: float
    ) -> NDArray:
        """Between the measured directions only what differs from the free field is interpolated, since
        the phase itself turns too fast."""
        from scipy.spatial import cKDTree  # slow to import, and seldom needed

        distances, nearest = cKDTree(self.directions).query(directions, _NEIGHBOURS)
        weights = 1 / (distances + 1e-4) ** 2
        weights /= weights.sum(1, keepdims=True)
        turns = 2j * np.pi * frequencies[:, None, None]
        residual = _residual(self, tuple(frequencies), tuple(map(tuple, positions / speed)))
        blend = sum(residual[:, nearest[:, k]] * weights[:, k, None] for k in range(_NEIGHBOURS))
        return blend * np.exp(turns * (directions @ positions.T / speed))

    def select(self, indices: Sequence[int]) -> Responses:
        chosen = list(indices)
        if chosen == list(range(self.responses.shape[1])):
            return self
        return Responses(self.directions, self.responses[:, chosen], self.sample_rate, self.delays[:, chosen])

    def fitted_positions(self, speed: float) -> NDArray:
        """The microphones in free air whose delays come closest, about their mean."""
        early = self.arrivals.mean(1, keepdims=True) - self.arrivals
        design = np.column_stack([self.directions, np.ones(len(early))])
        return np.linalg.lstsq(design, early * speed, rcond=0.05)[0][:3].T

    @cached_property
    def arrivals(self) -> NDArray:
        """(directions, receivers): when each response first reaches half of its peak, in seconds."""
        size = fft.next_fast_len(2 * self.responses.shape[-1], real=True)
        frequencies = fft.rfftfreq(size, 1 / self.sample_rate)
        low, high = _DELAY_BAND_HZ
        kept = frequencies <= 2 * high
        band = np.interp(frequencies[kept], (0, low, high, 2 * high), (0, 1, 1, 0))
        fine, lead = _OVERSAMPLING * len(band), size / self.sample_rate / 4
        band = band * np.exp(-2j * np.pi * frequencies[kept] * lead)  # room for the filter's own spread
        envelopes = (np.abs(fft.ifft(fft.rfft(row, size)[:, kept] * band, fine)) for row in self.responses)
        first = np.array([(each >= each.max(1, keepdims=True) / 2).argmax(1) for each in envelopes])
        return first * (size / fine / self.sample_rate) - lead + self.delays


@lru_cache(maxsize=4)
def _residual(
    measured: Responses, frequencies: tuple[float, ...], reach: tuple[tuple[float, ...], ...]
) -> NDArray:
    """(frequencies, directions, receivers): the spectra without the free field's delays, nor the delay
    that a direction's receivers share. `reach` is the positions in seconds."""
    hertz = np.array(frequencies)
    times = np.arange(measured.responses.shape[-1]) / measured.sample_rate
    spectra = measured.responses @ np.exp(-2j * np.pi * np.outer(times, hertz))
    lead = measured.directions @ np.array(reach).T
    shared = (measured.arrivals + lead).mean(1, keepdims=True)
    spectra *= np.exp(-2j * np.pi * (measured.delays + lead - shared)[..., None] * hertz)
    level = np.sqrt(np.mean(np.sum(measured.responses**2, axis=-1)))
    return (spectra * (hertz <= measured.sample_rate / 2) / level).transpose(2, 0, 1)


Body = Sphere | Responses
