"""An array's sound card as a stream of stamped blocks, which survives an unplug."""

from __future__ import annotations

import json
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from importlib.util import find_spec
from typing import IO, Any

import numpy as np

from doa_tracking.errors import UserError, pip_command
from doa_tracking.io.cards import worker
from doa_tracking.io.drivers.sample_clock import SampleClock
from doa_tracking.io.drivers.topic_names import input_channels
from doa_tracking.rig.limits import check_input
from doa_tracking.rig.model import ArrayConfig
from doa_tracking.types import AudioBlock

RETRY_S = 1.0


def list_inputs() -> list[dict[str, Any]]:
    """The `name`, `channels` and default `rate` of each input that is free."""
    _require_sounddevice()
    with _start_worker() as process:
        return list(_answer(process)["inputs"])


class Card:
    """Records on a thread of its own, from which it calls `on_block`, until `close`.

    Stamps come from the count of samples, held to `clock`.
    """

    def __init__(
        self, array: ArrayConfig, on_block: Callable[[AudioBlock], None], clock: Callable[[], float]
    ) -> None:
        _require_sounddevice()
        self.problem = ""
        """Why the card gives no audio, with the mend; empty while it is first opened or recording."""
        self.sample_rate = 0
        self.connections = 0
        self.overflows = 0
        self._array, self._on_block, self._clock = array, on_block, clock
        self._stamps = SampleClock()
        self._closing = threading.Event()
        self._process = self._open()
        self._thread = threading.Thread(target=self._run, name=f"card_{array.name}", daemon=True)
        self._thread.start()

    @property
    def lost_s(self) -> float:
        """Audio that went missing while the card was open."""
        return self._stamps.lost_s

    def close(self) -> None:
        self._closing.set()
        while self._thread.is_alive():  # It may be starting another process just now.
            self._process.kill()
            self._thread.join(0.05)

    def _open(self) -> subprocess.Popen[bytes]:
        array = self._array
        return _start_worker(
            str(array.device), str(input_channels(array)), str(array.format.sample_rate or 0)
        )

    def _run(self) -> None:
        while True:
            with self._process as process:
                try:
                    self._record(process)
                    cause = "it stopped. Is it unplugged? It is opened again when it returns."
                except UserError as error:
                    cause = str(error)
                finally:
                    process.kill()
            if self._closing.is_set():
                return
            self.problem = f"array '{self._array.name}', device '{self._array.device}': {cause}"
            if self._closing.wait(RETRY_S):
                return
            self._process = self._open()

    def _record(self, process: subprocess.Popen[bytes]) -> None:
        opened, channel_count = _answer(process), input_channels(self._array)
        rate, size = opened["rate"], worker.HEAD.size + 4 * opened["block"] * channel_count
        check_input(self._array, rate, channel_count, "the device")
        self.problem, self.sample_rate, self.connections = "", rate, self.connections + 1
        self._stamps.restart()
        while len(record := _output(process).read(size)) == size:
            finished, overflowed = worker.HEAD.unpack_from(record)
            self.overflows += overflowed
            samples = np.frombuffer(record[worker.HEAD.size :], np.float32).reshape(-1, channel_count)
            t = self._stamps.stamp(self._clock() - (time.monotonic() - finished), len(samples) / rate)
            self._on_block(AudioBlock(self._array.name, t, rate, samples))


def _require_sounddevice() -> None:
    if find_spec("sounddevice") is None:
        raise UserError(
            f"sound cards are read with the package sounddevice. Install it: {pip_command('sounddevice')}"
        )


def _start_worker(*arguments: str) -> subprocess.Popen[bytes]:
    # ALSA chatters on stderr. A session of its own keeps Ctrl-C away until the caller has finished.
    return subprocess.Popen(
        [sys.executable, worker.__file__, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def _output(process: subprocess.Popen[bytes]) -> IO[bytes]:
    assert process.stdout is not None
    return process.stdout


def _answer(process: subprocess.Popen[bytes]) -> dict[str, Any]:
    line = next((line for line in _output(process) if line.startswith(b"{")), None)
    if line is None:
        raise UserError("PortAudio ended without an answer. `python -m sounddevice` shows why.")
    answer: dict[str, Any] = json.loads(line)
    if "error" in answer:
        raise UserError(answer["error"])
    return answer
