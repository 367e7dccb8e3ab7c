"""A voice that needs no recording: babble with the pitch, formants, consonants and rhythm of speech."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import signal

VOICE_RATE = 16000

# The first three formants of a man's vowels in Hz, roughly those of "heed" through "who'd".
_VOWELS = np.array(
    [(280, 2250, 2950), (400, 1950, 2550), (550, 1800, 2500), (680, 1700, 2400), (720, 1100, 2450),
     (580, 850, 2400), (450, 1050, 2250), (310, 880, 2250)]
)  # fmt: skip
_BANDWIDTHS = (90.0, 110.0, 170.0, 250.0, 300.0)


def babble(length: int, rng: np.random.Generator) -> NDArray:
    """`length` samples of one made-up talker, at `VOICE_RATE`."""
    pitch = rng.uniform(95, 220)
    tract = (pitch / 110) ** 0.22  # higher voices come from shorter throats
    pieces: list[NDArray] = [np.zeros(0)]
    total = 0
    while total < length:
        for fall in np.linspace(1.12, 0.9, rng.integers(1, 5)):  # a word
            syllable = [_consonant(rng)] if rng.random() < 0.6 else []
            syllable.append(_vowel(pitch * fall, tract, rng) * 10 ** rng.uniform(-0.4, 0))
            pieces += syllable
            total += sum(map(len, syllable))
        pieces.append(np.zeros(int(VOICE_RATE * rng.uniform(0.02, 0.16))))
        total += len(pieces[-1])
    return np.concatenate(pieces)[:length]


def _vowel(pitch: float, tract: float, rng: np.random.Generator) -> NDArray:
    length = int(VOICE_RATE * rng.uniform(0.08, 0.24))
    glide = pitch * np.linspace(rng.uniform(0.9, 1.1), rng.uniform(0.9, 1.1), length)
    pulses = np.diff(np.floor(np.cumsum(glide) / VOICE_RATE), prepend=0)
    sound = signal.lfilter([1, -1], [1, -1.8, 0.81], pulses + rng.normal(0, 0.01, length))
    formants = tract * np.append(rng.choice(_VOWELS), (3500, 4500))
    for frequency, bandwidth in zip(formants, _BANDWIDTHS, strict=True):
        sound = _resonate(sound, frequency, bandwidth)
    return sound / sound.std() * signal.windows.tukey(length, 0.5)


def _consonant(rng: np.random.Generator) -> NDArray:
    """A hiss, or the silence and burst of a stop."""
    length = int(VOICE_RATE * rng.uniform(0.04, 0.1))
    sound = _resonate(np.diff(rng.normal(size=length + 1)), rng.uniform(1500, 6000), 1500)
    envelope = signal.windows.hann(length)
    if rng.random() < 0.5:
        since_release = np.arange(length) - length // 2
        envelope = (since_release >= 0) * np.exp(-np.abs(since_release) / (0.008 * VOICE_RATE))
    return rng.uniform(0.1, 0.3) * envelope * sound / sound.std()


def _resonate(sound: NDArray, frequency: float, bandwidth: float) -> NDArray:
    radius = np.exp(-np.pi * bandwidth / VOICE_RATE)
    poles = [1, -2 * radius * np.cos(2 * np.pi * frequency / VOICE_RATE), radius**2]
    return signal.lfilter([sum(poles)], poles, sound)
