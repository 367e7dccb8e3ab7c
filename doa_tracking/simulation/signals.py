"""What the sources play, and when that counts as active."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import ndimage, signal

from doa_tracking.errors import UserError
from doa_tracking.simulation.scene import Source
from doa_tracking.simulation.voice import VOICE_RATE, babble

_FADE_S = 0.02
_LEVEL_WINDOW_S = 0.05
_ACTIVE_DB = -22.0
_SHORTEST_PAUSE_S = 0.45


def dry_signal(source: Source, length: int, rate: int, rng: np.random.Generator) -> NDArray:
    """The source's signal. At 0 dB it has unit power over its spans."""
    spans = np.array([(0.0, length / rate)] if source.spans is None else source.spans).reshape(-1, 2)
    edges = np.clip(np.rint(spans * rate).astype(int), 0, length)
    dry = np.zeros(length, np.float32)
    total = int(np.sum(edges[:, 1] - edges[:, 0]))
    if not total:
        return dry
    sound = _sound(source, total, rate, rng)
    sound = sound * 10 ** (source.level_db / 20) / max(np.sqrt(np.mean(sound**2)), 1e-12)
    for start, stop in edges:
        count = stop - start
        fade = signal.windows.tukey(count, min(2 * _FADE_S * rate / max(count, 1), 1.0))
        dry[start:stop] += fade * sound[:count]
        sound = sound[count:]
    return dry


def activity(dry: NDArray, rate: int, times: NDArray) -> NDArray:
    """Whether the signal sounds at each of the evenly spaced `times`. Gaps between words count as sound."""
    if not dry.any():
        return np.zeros(len(times), bool)
    power = ndimage.uniform_filter1d(dry.astype(float) ** 2, round(_LEVEL_WINDOW_S * rate))
    usual = np.mean(dry[dry != 0] ** 2)
    loud = power[np.minimum(np.rint(times * rate).astype(int), len(dry) - 1)] > usual * 10 ** (
        _ACTIVE_DB / 10
    )
    bridge = round(_SHORTEST_PAUSE_S / (times[1] - times[0]))
    return ndimage.binary_closing(np.pad(loud, bridge), np.ones(bridge, bool))[bridge:-bridge]


def hum(length: int, rate: int, rng: np.random.Generator) -> NDArray:
    """Noise like ventilation: most of it between 100 and 500 Hz, falling 6 dB an octave above."""
    band = signal.butter(1, (100, 500), "bandpass", fs=rate, output="sos")
    return signal.sosfilt(band, rng.normal(size=length))


def _sound(source: Source, length: int, rate: int, rng: np.random.Generator) -> NDArray:
    sound = source.sound
    if sound in ("tone", "beeps", "whistle"):
        return _pitched(str(sound), source.frequency_hz, length, rate, rng)
    if sound == "knocks":
        return _knocks(length, rate, rng)
    if sound == "voice":
        return signal.resample_poly(babble(length * VOICE_RATE // rate + 1, rng), rate, VOICE_RATE)[:length]
    if sound == "noise":
        return rng.normal(size=length)
    if sound == "fan":
        return _fan(length, rate, rng)
    return np.resize(np.concatenate([_read_mono(Path(path), rate) for path in sound]), length)


def _pitched(kind: str, frequency: float, length: int, rate: int, rng: np.random.Generator) -> NDArray:
    """A steady sine; a sine switched on and off; or phrases that glide, with a faint octave."""
    t = np.arange(length) / rate
    if kind == "tone":
        return np.sin(2 * np.pi * frequency * t)
    whistle = kind == "whistle"
    on, off = rng.uniform((0.6, 0.2), (1.5, 0.6)) if whistle else rng.uniform((0.08, 0.1), (0.6, 0.6))
    ramp = rng.uniform(0.01, 0.05) if whistle else rng.uniform(0.001, 0.01)
    since = t % (on + off)
    envelope = np.sin(np.pi / 2 * np.clip(np.minimum(since, on - since) / ramp, 0, 1)) ** 2
    glide = (
        whistle * rng.uniform(0.05, 0.25) * np.sin(2 * np.pi * rng.uniform(0.2, 1.2) * t + rng.uniform(0, 7))
    )
    phase = 2 * np.pi * frequency * np.cumsum(1 + glide) / rate
    octave = rng.uniform(0, 0.15) * (whistle and 5 * frequency < rate)
    return envelope * (np.sin(phase) + octave * np.sin(2 * phase))


def _knocks(length: int, rate: int, rng: np.random.Generator) -> NDArray:
    """Bursts of noise that die within some hundredths of a second, from dull knocks to bright claps."""
    sound, start = np.zeros(length), 0
    top, decay = min(rng.uniform(800, 7000), 0.45 * rate), rng.uniform(0.003, 0.03)
    while start < length:
        t = np.arange(min(length - start, round(8 * decay * rate))) / rate
        sound[start : start + len(t)] = rng.normal(size=len(t)) * np.exp(-t / decay) * rng.uniform(0.5, 1)
        start += round(rng.uniform(0.3, 1.2) * rate)
    return signal.sosfilt(signal.butter(2, top, fs=rate, output="sos"), sound)


def _fan(length: int, rate: int, rng: np.random.Generator) -> NDArray:
    """Rushing air, and the harmonics of the blades at a speed that wavers."""
    t = np.arange(length) / rate
    phase = 2 * np.pi * rng.uniform(120, 400) * (t + 0.002 * np.sin(2 * np.pi * 0.3 * t))
    tones = np.sum([np.sin(k * phase) / k for k in range(1, 9)], axis=0)
    air = signal.sosfilt(
        signal.butter(1, (150, 1500), "bandpass", fs=rate, output="sos"), rng.normal(size=length)
    )
    return air / np.sqrt(np.mean(air**2)) + 0.5 * tones


def _read_mono(path: Path, rate: int) -> NDArray:
    try:
        samples, file_rate = soundfile.read(str(path), always_2d=True)
    except (RuntimeError, OSError) as error:
        raise UserError(f"{path}: cannot be read as audio ({error}). Use WAV, FLAC or Ogg.") from error
    if not np.isfinite(samples).all() or not samples[:, 0].any():
        raise UserError(f"{path}: its first channel is silent or not finite. Use a recording of speech.")
    mono = signal.resample_poly(samples[:, 0], rate, file_rate)
    return mono / np.sqrt(np.mean(mono**2))
