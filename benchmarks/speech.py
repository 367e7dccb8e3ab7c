"""Extraction for a speech recogniser: word errors, intelligibility, voice or machine, and cost.

docs/listening.md states the methods. Word errors need torch and transformers, and are left out without them.
"""

from __future__ import annotations

import importlib
import importlib.util
import json
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from unittest import mock

import numpy as np
import soundfile
from numpy.typing import NDArray
from pystoi import stoi
from scipy import fft

import doa_tracking as dt
from benchmarks import speech_scenes
from benchmarks.data import data_folder, speech_files
from benchmarks.tables import show
from doa_tracking import cli
from doa_tracking.rendering import sounds
from doa_tracking.rendering.methods import METHODS

RATE = 16000
CASES = {
    "talkers": "aira_clean_2source av16_seq11 dirha_two_turns far_faint_talker nao_turns robot_fan",
    "talkers in babble": "leuven_room_snr0",
    "a machine, then a talker": "machine_and_talker",
    "no talker": "birds_four_mics drone drone_by_a_workshop knocks one_whistle three_beeps three_tone1000",
}
SEEDS = (101, 102)
_MAX_LAG = RATE // 2
_BLOCK = RATE // 20


def speech_cases() -> list[Path]:
    data = data_folder()
    return sorted(file.parent for file in data.glob("speech/*/case.json")) if data else []


def estoi(dry: NDArray, sound: NDArray) -> float:
    """Extended short-time objective intelligibility, once the sound's delay is taken out."""
    sound, size = np.pad(sound, (0, len(dry)))[: len(dry)], fft.next_fast_len(len(dry) + _MAX_LAG, real=True)
    cross = (fft.rfft(sound, size) * fft.rfft(dry, size).conj())[: size // 4]
    lags = np.arange(-_MAX_LAG, _MAX_LAG)
    lag = lags[np.abs(fft.irfft(cross / (np.abs(cross) + 1e-20), size)[lags]).argmax()]
    return float(stoi(dry, np.roll(sound, -lag), RATE, extended=True))


def extract(case: Path, out: Path, *flags: str) -> None:
    with mock.patch("builtins.print"):
        assert cli.main(["extract", str(case / "rig.yaml"), "--out", str(out), *flags]) == 0


def mean_estoi(case: Path, out: Path) -> float:
    """Over the talkers. Each gets the sum of the files that resemble that talker most."""
    voices = [soundfile.read(path)[0] for path in sorted(case.glob("talker_*.flac"))]
    owned: list[list[tuple[float, NDArray]]] = [[] for _ in voices]
    for path in out.glob("source_*.wav"):
        sound = soundfile.read(path)[0]
        scores = [estoi(dry, sound) for dry in voices]
        owned[int(np.argmax(scores))].append((max(scores), sound))
    return statistics.mean(
        estoi(dry, sum(sound for _, sound in own)) if len(own) > 1 else own[0][0] if own else 0.0
        for dry, own in zip(voices, owned, strict=True)
    )


def load_judge() -> ModuleType | None:
    """The scorer of word errors that comes with the scenes, if it can run."""
    if not (importlib.util.find_spec("torch") and importlib.util.find_spec("transformers")):
        return None
    sys.path.append(str(data_folder()))
    return importlib.import_module("judge_speech")


def score(case: Path, method: str, judge: ModuleType | None) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        extract(case, out := Path(folder, "out"), "--method", method)
        return judge.score_outputs(case, out) if judge else {"estoi": mean_estoi(case, out)}


def understanding_rows(cases: list[Path], judge: ModuleType | None) -> Iterator[list[str]]:
    for case in cases:
        stated = json.loads((case / "case.json").read_text())
        found = [score(case, method, judge) for method in METHODS]
        yield [case.name, *map(_cell, [stated["most"] | stated["least"], stated["raw"], *found])]


def drawn_rows(judge: ModuleType | None) -> Iterator[list[str]]:
    """Other rooms and readers than those of the reference scenes."""
    readers = speech_scenes.by_reader(speech_files())
    for kind in speech_scenes.KINDS:
        raw, found = [], []
        for seed in SEEDS:
            with tempfile.TemporaryDirectory() as folder:
                case = speech_scenes.write_case(speech_scenes.draw(kind, seed, readers), Path(folder, "room"))
                if judge:
                    write_words(case, judge)
                    raw.append(judge.score_raw(case))
                found.append(score(case, METHODS[0], judge))
        yield [kind, _cell(*raw), _cell(*found)]


def write_words(case: Path, judge: ModuleType) -> None:
    """The right words are those that the recogniser hears in the dry voice."""
    dry = {path.stem.removeprefix("talker_"): judge.read(path) for path in case.glob("talker_*.flac")}
    (case / "words.json").write_text(json.dumps({key: judge.transcribe(each) for key, each in dry.items()}))


def _cell(*found: dict[str, float]) -> str:
    """The means."""
    return " / ".join(
        format(statistics.mean(each[name] for each in found), form) if found and name in found[0] else "–"
        for name, form in (("wer", ".0%"), ("estoi", ".2f"))
    )


def voice_rows(data: Path) -> Iterator[list[str]]:
    for kind, names in CASES.items():
        for name in names.split():
            [case] = data.glob(f"cases/*/{name}")
            found = dt.extract(dt.load_rig(case / "rig.yaml")).values()
            yield [kind, name, ", ".join(f"{sound.voice:.2f}" for sound in found)]


def cost_rows(case: Path, rounds: int = 5) -> Iterator[list[object]]:
    """In turns, so that a busy machine slows all alike."""
    rig = dt.load_rig(case / "rig.yaml")
    samples = soundfile.read(rig.arrays[0].audio[0], dtype="float32")[0]

    def seconds(kind: type[dt.Pipeline | dt.Listener], detects: bool) -> float:
        with mock.patch.object(sounds, "has_detector", lambda: detects):
            stream = kind(rig)
        start = time.process_time()
        for first in range(0, len(samples), _BLOCK):
            stream.push(rig.arrays[0].name, first / RATE, samples[first : first + _BLOCK], RATE)
        return time.process_time() - start

    ways = {"Pipeline": (dt.Pipeline, False), "Listener": (dt.Listener, False)}
    if sounds.has_detector():
        ways["Listener, with the voice detector"] = dt.Listener, True
    times = np.array([[seconds(*way) for way in ways.values()] for _ in range(rounds)])
    for name, own in zip(ways, times.T, strict=True):
        yield [name, f"{np.median(own) * RATE / len(samples):.1%}", f"{np.median(own / times[:, 0]):.1f}"]


def main() -> None:
    data, cases = data_folder(), speech_cases()
    if not (data and cases):
        print("Set DOA_TRACKING_DATA: this benchmark needs the scenes with known words.")
        return
    header = ("stream", "of a core", "times Pipeline")
    show("CPU: six microphones, two talkers", header, cost_rows(data / "speech" / "two_at_once"))
    if sounds.has_detector():
        show("Voice or machine", ("sources", "case", "each track's `voice`"), voice_rows(data))
    judge, raw = load_judge(), "the best microphone"
    show("Word errors / ESTOI", ("scene", "needed", raw, *METHODS), understanding_rows(cases, judge))
    show("Word errors / ESTOI in drawn rooms", ("kind", raw, METHODS[0]), drawn_rows(judge))
