"""Make the voices and other sounds that the default estimator is fitted on: `python -m benchmarks.voices`.

Three neural voices and espeak-ng's speak sentences of random words. Each recording is then played faster or
slower, which moves pitch and formants as another throat would, and gets a tilt of its spectrum.
It needs `pip install piper-tts huggingface_hub`, and espeak-ng.
"""

from __future__ import annotations

import io
import subprocess
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy import signal

FOLDER = Path(__file__).parents[1] / ".cache" / "voices"
RATE = 16000
PIPER = ("en/en_US/ljspeech/medium", "en/en_US/john/medium", "en/en_GB/cori/high")
ESPEAK = ("en-us+m1", "en-gb+f2", "de+m3", "fr+f3", "es+m5", "it+f4", "pl+m7", "nl+f1", "sv+m2", "pt+f5")
SENTENCES = (14, 14, 5)
VARIANTS, OTHERS = 5, 60
SLOTS = (
    "yesterday, | perhaps | after lunch, | no, | I think | well, | on Thursday | surely",
    "the judge | six children | my neighbour | a thin cook | those pilots | her uncle | nobody | Zoe",
    "dropped | will fetch | never measured | quickly bought | should polish | was hiding | moved | chose",
    "a yellow cup | fresh vegetables | the only ladder | three maps | our long rope | that noisy engine",
    "behind the church. | in a hurry! | for you? | all morning. | near the old bridge. | by mistake, again.",
)


@cache
def sound_files(kind: str) -> list[Path]:
    """Those of a voice, a machine, a bird or a tone."""
    if not (files := sorted(FOLDER.glob(f"{kind}_*.flac"))):
        raise SystemExit("There are no voices yet. Run: python -m benchmarks.voices")
    return files


def sentence(rng: np.random.Generator) -> str:
    return " ".join(str(rng.choice(slot.split(" | "))) for slot in SLOTS)


def spoken(rng: np.random.Generator) -> Iterator[tuple[NDArray, int]]:
    from huggingface_hub import hf_hub_download
    from piper import PiperVoice, SynthesisConfig

    for folder, count in zip(PIPER, SENTENCES, strict=True):
        name = f"{folder}/{'-'.join(folder.split('/')[1:])}.onnx"
        voice = PiperVoice.load(
            *(hf_hub_download("rhasspy/piper-voices", name + end) for end in ("", ".json"))
        )
        for _ in range(count):
            chunks = list(
                voice.synthesize(sentence(rng), SynthesisConfig(length_scale=rng.uniform(0.85, 1.3)))
            )
            yield np.concatenate([chunk.audio_float_array for chunk in chunks]), chunks[0].sample_rate
    for name in ESPEAK:
        line = ["espeak-ng", "-v", name, "-s", str(rng.integers(130, 190)), "--stdout", sentence(rng)]
        yield soundfile.read(io.BytesIO(subprocess.run(line, capture_output=True, check=True).stdout))


def machine(t: NDArray, rng: np.random.Generator) -> NDArray:
    """Coloured noise, and the harmonics of up to four rotors whose speeds waver."""
    band = np.sort(np.exp(rng.uniform(np.log((50, 600)), np.log((1500, 7800)))))
    air = signal.sosfilt(signal.butter(1, band, "bandpass", fs=RATE, output="sos"), rng.normal(size=len(t)))
    pitch, fall, rotors = rng.uniform(30, 400), rng.uniform(0.3, 1.3), np.zeros(len(t))
    for _ in range(rng.integers(1, 5)):
        speed = (
            pitch * rng.uniform(0.95, 1.05) * (1 + 0.3 * rng.random() ** 3 * np.sin(rng.uniform(0.5, 4) * t))
        )
        phase = 2 * np.pi * np.cumsum(speed) / RATE
        for k in range(1, min(int(7500 / speed.max()), 30)):
            rotors += np.sin(k * phase + rng.uniform(0, 7)) / k**fall
    return air / air.std() + rotors / rotors.std() * 10 ** rng.uniform(-1, 0.8)


def bird(t: NDArray, rng: np.random.Generator) -> NDArray:
    """Swept notes."""
    sound, start, pitch = np.zeros(len(t)), 0, rng.uniform(1500, 6000)
    while start < len(t) - RATE // 2:
        count = round(rng.uniform(0.04, 0.35) * RATE)
        hertz = np.geomspace(*np.minimum(pitch * rng.uniform(0.7, 1.4, 2), 7800), count)
        note = np.sin(2 * np.pi * np.cumsum(hertz) / RATE) * signal.windows.tukey(count, rng.uniform(0.1, 1))
        sound[start : start + count] = note
        start += count + round(rng.exponential(0.2) * RATE)
    return sound


def tone(t: NDArray, rng: np.random.Generator) -> NDArray:
    """Steady, warbling or slowly swept, and sometimes with overtones."""
    pitch = np.exp(rng.uniform(np.log(300), np.log(6000)))
    wobble = (rng.random() < 0.5) * 0.2 * rng.random() ** 2 * np.sin(np.exp(rng.uniform(0, 5.5)) * t)
    phase = 2 * np.pi * pitch * np.cumsum(1 + wobble) / RATE
    overtones = range(2, int(6500 / pitch) + 1) if rng.random() < 0.4 else ()
    return np.sin(phase) + sum(np.sin(k * phase) * rng.random() / k for k in overtones)


def write(name: str, sound: NDArray) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    soundfile.write(FOLDER / f"{name}.flac", 0.9 * sound / np.abs(sound).max(), RATE)


def write_others() -> None:
    rng = np.random.default_rng(1)
    for make in (machine, bird, tone):
        for number in range(OTHERS):
            write(f"{make.__name__}_{number:02}", make(np.arange(7 * RATE) / RATE, rng))


def main() -> None:
    write_others()
    rng = np.random.default_rng(0)
    for number, (sound, rate) in enumerate(spoken(rng)):
        for variant in range(VARIANTS):
            other = signal.resample(sound, round(len(sound) * RATE / rate * rng.uniform(0.8, 1.25)))
            other = signal.lfilter([1, rng.uniform(-0.7, 0.8)], 1, other)
            write(f"voice_{number:02}_{variant}", other)


if __name__ == "__main__":
    main()
