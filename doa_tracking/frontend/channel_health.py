"""Which channels have died or turned to noise.

A channel is judged only against the others, and only when they agree that there is something to
hear. Silence and hiss therefore accuse no one. Each cell votes on each channel, by three tests:

- level: it is far quieter than the rest; or far louder, in arrays whose gains cannot be matched;
- envelope: it stays flat while the rest get louder, for arrays that the next test serves poorly;
- likeness: it is unrelated to the rest at low frequencies, where close microphones are alike.

A vote against a channel lapses where a tone or a shadow explains it; see `false_alarms`.

Most cells of a healthy, compact array can change no verdict. They are put off, and share their calls.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from doa_tracking.frontend import false_alarms
from doa_tracking.frontend.copies import copies_in_steps
from doa_tracking.frontend.levels import IGNORED_DB, LevelMatcher
from doa_tracking.kernels.samples import cosines
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import STEP_S, ChannelState

_VOTES_TO_LEAVE, _VOTES_TO_RETURN = 5, 10
_FAR_DB, _NEAR_DB = 30.0, 20.0
_AUDIBLE_DB = -78.0  # four 16-bit steps; below it, rounding alone can silence one channel

_CLOSE_M = 0.12
_BAND_HZ = (100, 500)
_CHANCE, _UNRELATED, _RELATED, _ALIKE = 0.25, 0.4, 0.6, 0.85
_LOUD_CARDIOID_DB, _LOUD_DIPOLE_DB = -3.0, 6.0

_MEMORY_CELLS = 20
_RISE_DB, _FLAT_DB, _FOLLOWS_DB = 15.0, 2.0, 6.0
_LOUD_DB = 10.0
_TINY, _FLAT_LINE_DB = 1e-20, -150.0
_MAX_PUT_OFF = 20


class ChannelHealth:
    def __init__(self, microphones: Microphones, sample_rate: int) -> None:
        count = len(microphones)
        patterns = microphones.patterns
        distances = np.linalg.norm(microphones.positions[:, None] - microphones.positions, axis=-1)
        close = (distances + np.eye(count)).min(1) <= _CLOSE_M
        self._compact = close & (close.sum() >= 3) & (not patterns[:, 1:].any())
        self._all_compact, self._any_compact = bool(self._compact.all()), bool(self._compact.any())
        self._diffuse_gains = patterns[:, 0] ** 2 + (patterns[:, 1:] ** 2).sum(1) / 3
        self._encoder = microphones.first_order_encoder
        self._overlapping = bool(patterns[:, 0].all())
        self._matcher = LevelMatcher(count) if self._all_compact else None
        self._rate = sample_rate
        self._levels = np.full((_MEMORY_CELLS, count), np.inf)
        self._votes = np.zeros((3, count), int)  # per test, in a row, for a change of verdict
        self._failed = np.zeros((3, count), bool)
        self._states = np.zeros(count, int)
        self._calm = False  # no channel is accused, or needs its level matched
        self._put_off: list[tuple[NDArray, NDArray, NDArray]] = []

    def judge(self, cells: NDArray) -> tuple[NDArray, NDArray | None]:
        """For cells without their means: OK, DEAD or NOISE, and the factors that match the levels, if any.

        Both are shaped (cells, microphones).
        """
        low = cells.transpose(1, 0, 2).reshape(-1, cells.shape[2]) @ _low_band(cells.shape[2], self._rate)
        low = low.astype(float).reshape(cells.shape[1], len(cells), -1)
        power = np.einsum("mkn,mkn->km", cells, cells) / cells.shape[2]
        if self._put_off and self._put_off[0][0].shape[2] != cells.shape[2]:  # 22.05 kHz has two sizes
            self._catch_up()
        self._put_off.append((cells, low, power))
        if self._calm and len(low) == 1 and _is_harmless(low, power / self._diffuse_gains):
            if len(self._put_off) == _MAX_PUT_OFF:
                self._catch_up()
            return np.zeros(power.shape, int), None
        states, factors = self._catch_up()
        return states[-len(low) :], None if factors is None else factors[-len(low) :]

    def _catch_up(self) -> tuple[NDArray, NDArray | None]:
        (cells, low, power), self._put_off = zip(*self._put_off, strict=True), []
        joined = np.concatenate(cells, axis=1) if cells[1:] else cells[0]
        return self._verdicts(joined, np.concatenate(low), np.concatenate(power))

    def _verdicts(self, cells: NDArray, low: NDArray, power: NDArray) -> tuple[NDArray, NDArray | None]:
        bad, good, excess = self._tests(cells, low, power)
        alike, states = good[:, 2].copy(), np.zeros(excess.shape, int)
        if np.count_nonzero(bad):
            _excuse(cells, bad, good, excess)
        if any(map(np.count_nonzero, (bad, self._votes, self._failed))):
            states = np.array([self._count(*votes) for votes in zip(bad, good, excess, strict=True)])
            alike &= states == 0
        if self._matcher is None:
            return states, None
        factors = self._matching(cells, low, alike)
        self._calm = self._matcher.even and not (self._votes.any() or self._failed.any())
        return states, factors

    def _tests(self, cells: NDArray, low: NDArray, power: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """The (cells, tests, microphones) votes against and for each channel, and its excess in dB."""
        levels = 10 * np.log10(power / self._diffuse_gains + _TINY)
        reference = _reference(levels)
        excess = levels - reference
        bad, good = np.zeros((2, len(levels), 3, levels.shape[1]), bool)
        apart = -excess if self._matcher else np.abs(excess)
        bad[:, 0] = (apart > _FAR_DB) & (np.maximum(levels, reference) > _AUDIBLE_DB)
        good[:, 0] = (apart < _NEAR_DB) & (levels > _AUDIBLE_DB - _NEAR_DB)
        if not self._all_compact:
            bad[:, 1], good[:, 1] = np.array(self._rises_with_the_rest(levels)) & ~self._compact
        if self._any_compact:
            bad[:, 2, self._compact], good[:, 2, self._compact] = self._resembles_the_rest(cells, low)
        elif self._encoder is not None:
            bad[:, 2], good[:, 2] = self._shares_its_sound(low, excess)
            if np.count_nonzero(bad):
                bad &= ~(self._is_sound_field(cells)[:, None] & (excess < 0))[:, None]
        return bad, good, excess

    def _matching(self, cells: NDArray, low: NDArray, shared: NDArray) -> NDArray | None:
        """By the low band, which no head shades, and not by tones, which differ from place to place."""
        assert self._matcher
        levels = 10 * np.log10(np.einsum("kmn,kmn->km", low, low) + _TINY)
        uneven = (np.ptp(levels, axis=1) > IGNORED_DB) & shared.any(1)
        if uneven.any():
            shared[uneven] &= ~false_alarms.tonal(cells[:, uneven])[:, None]
        return self._matcher.factors(levels, _reference(levels), shared)

    def _count(self, bad: NDArray, good: NDArray, excess: NDArray) -> NDArray:
        change, keep = np.where(self._failed, [good, bad], [bad, good])
        self._votes = np.where(keep, 0, self._votes + change)
        decided = self._votes >= np.where(self._failed, _VOTES_TO_RETURN, _VOTES_TO_LEAVE)
        self._failed ^= decided
        self._votes[decided] = 0
        fault = np.where(excess < -_NEAR_DB, ChannelState.DEAD, ChannelState.NOISE)
        named = np.where((self._states == 0) | bad[0] | (excess > _FAR_DB), fault, self._states)
        self._states = np.where(self._failed.any(0), named, 0)
        return self._states

    def _resembles_the_rest(self, cells: NDArray, low: NDArray) -> tuple[NDArray, NDArray]:
        if not self._all_compact:
            cells, low = cells[self._compact], low[:, self._compact]
        pairs = cosines(low)[0]
        likeness = pairs.max(-1)
        # Copies of one signal agree even in silence. That matters only where it would accuse a channel.
        doubtful = (likeness.max(1) > _ALIKE) & (likeness.min(1) < _UNRELATED)
        if doubtful.any():
            likeness[doubtful] = np.where(copies_in_steps(cells[:, doubtful]), 0.0, pairs[doubtful]).max(-1)
        agreed = (likeness > _ALIKE).sum(1, keepdims=True) >= likeness.shape[1] / 2
        return agreed & (likeness < _UNRELATED), agreed & (likeness > _RELATED)

    def _shares_its_sound(self, low: NDArray, excess: NDArray) -> tuple[NDArray, NDArray]:
        """A directional channel may be unrelated to the rest, but only while it is not loud."""
        likeness = cosines(low)[0].max(-1)
        related = (likeness > _RELATED).sum(1, keepdims=True)
        if self._overlapping:  # cardioids: all share the sound, unless they face away from it
            agreed, suspect = related >= low.shape[1] - 1, (excess > _LOUD_CARDIOID_DB) & (likeness < _CHANCE)
            suspect &= excess > excess.min(1, keepdims=True)
        else:  # dipoles: no sound makes one 4.8 dB louder than W
            agreed, suspect = related >= 2, (excess > _LOUD_DIPOLE_DB) & (likeness < _UNRELATED)
        return agreed & suspect, (likeness > _RELATED) | (agreed & (excess < 3.0) & (not self._overlapping))

    def _rises_with_the_rest(self, levels: NDArray) -> tuple[NDArray, NDArray]:
        history = np.concatenate([self._levels, levels])
        self._levels = history[-_MEMORY_CELLS:]
        windows = np.arange(len(levels))[:, None] + np.arange(_MEMORY_CELLS + 1)
        rise = levels - history[windows].min(1)
        agreed = (_reference(rise) > _RISE_DB) & (_reference(levels) > _AUDIBLE_DB)
        flat = agreed & (rise < _FLAT_DB)
        if np.count_nonzero(flat):  # a microphone far from the talker is too, but at the level of the room
            flat &= levels > np.median(levels - rise, axis=1, keepdims=True) + _LOUD_DB
        return flat, agreed & (rise > _FOLLOWS_DB)

    def _is_sound_field(self, cells: NDArray) -> NDArray:
        """A directional channel may be quiet because the source lies in its null.

        The three dipoles then still hold as much power as the pressure, as in any far field.
        """
        assert self._encoder is not None
        power = np.square(self._encoder @ cells.transpose(1, 0, 2)).sum(-1)
        return np.abs(power[:, 1:].sum(1) - power[:, 0]) < 0.15 * power[:, 0]


def _is_harmless(low: NDArray, power: NDArray) -> bool:
    """Whether this one cell of a compact array can neither accuse a channel nor show it to be off in gain."""
    (powers,), (pairs, squares) = power.tolist(), cosines(low)
    if max(powers) > min(powers) * 10 ** (_FAR_DB / 10):
        return False
    likeness = list(map(max, pairs[0].tolist()))
    if max(likeness) <= _ALIKE:
        return True
    (powers,) = squares.tolist()
    return min(likeness) >= _UNRELATED and max(powers) <= min(powers) * 10 ** (IGNORED_DB / 10)


def _excuse(cells: NDArray, bad: NDArray, good: NDArray, excess: NDArray) -> None:
    """Take back the votes that a tone or a shadow explains."""
    accused = bad.any((1, 2))
    bad[accused] &= ~false_alarms.in_a_node(cells[:, accused])[:, None]
    shares_sound = false_alarms.coherent(cells[:, accused])[:, None]
    good[accused, 1:] |= shares_sound & bad[accused, 1:] & (np.abs(excess[accused]) < _NEAR_DB)[:, None]
    bad[accused, 1:] &= ~shares_sound


def _reference(values: NDArray) -> NDArray:
    """Each cell's second largest value, which neither one loud channel nor several dead ones move.

    It is the largest where there is no second opinion: with two channels, or one that is not flat.
    """
    ordered = np.sort(values, axis=1)
    largest, second = ordered[:, -1:], ordered[:, -2:-1]
    return largest if values.shape[1] == 2 else np.where(second < _FLAT_LINE_DB, largest, second)


@lru_cache(maxsize=16)
def _low_band(size: int, sample_rate: int) -> NDArray:
    """Cosines and sines, as columns, that span the low band of one cell."""
    frequencies = np.arange(*_BAND_HZ, 1 / STEP_S)
    phases = 2 * np.pi * np.arange(size)[:, None] / sample_rate * frequencies
    return np.hstack([np.cos(phases), np.sin(phases)]).astype(np.float32)
