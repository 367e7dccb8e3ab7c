"""A sound card with no hardware: a null sink's monitor, in a PulseAudio server of our own."""

from __future__ import annotations

import shutil
import subprocess
import time
from ctypes.util import find_library
from importlib.util import find_spec
from pathlib import Path

from numpy.typing import NDArray

RATE = 16000
NAME = "VirtualArray"

_MAP = "front-left,front-right,rear-left,rear-right,front-center,lfe"  # as ALSA orders six channels
_PATIENCE_S = 90


def missing() -> str:
    """What must be installed first, if anything."""
    if not (find_spec("sounddevice") and find_library("portaudio")):
        return "needs sounddevice and libportaudio2"
    plugin = any(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
    if not (plugin and all(map(shutil.which, ["pulseaudio", "pacat"]))):
        return "needs pulseaudio, pulseaudio-utils and libasound2-plugins"
    return ""


class VirtualCard:
    """It plays (samples, 6) 16-bit `sound`. `folder` needs a short path, since a socket goes there."""

    def __init__(self, folder: Path, sound: NDArray) -> None:
        self._folder = folder
        self._children: list[subprocess.Popen[bytes]] = []
        (folder / "sound.raw").write_bytes(sound.astype("<i2").tobytes())
        (folder / ".asoundrc").write_text(f"pcm.{NAME} {{ type pulse device card.monitor }}\n")
        (folder / "daemon.conf").write_text("enable-remixing = no\n")
        files = {"PULSE_CONFIG": "daemon.conf", "PULSE_SERVER": "socket"}
        files |= dict.fromkeys(("HOME", "XDG_RUNTIME_DIR", "XDG_CONFIG_HOME"), "")
        self.environment = {variable: str(folder / file) for variable, file in files.items()}
        """To be set before `plug`."""

    def plug(self) -> None:
        socket = self._folder / "socket"
        socket.unlink(missing_ok=True)
        modules = [
            f"module-null-sink sink_name=card format=s16le rate={RATE} channel_map={_MAP} norewinds=1",
            f"module-native-protocol-unix socket={socket} auth-anonymous=1",
        ]
        options = ["--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm", "--realtime=no"]
        self._start("pulseaudio", "-n", *options, *(f"--load={module}" for module in modules))
        deadline = time.monotonic() + _PATIENCE_S
        while not socket.exists() or subprocess.run(["pactl", "info"], capture_output=True).returncode:
            if time.monotonic() > deadline:
                raise TimeoutError((self._folder / "pulseaudio.log").read_text())
            time.sleep(0.02)
        self._start(
            "pacat", f"--rate={RATE}", "--channels=6", f"--channel-map={_MAP}", self._folder / "sound.raw"
        )

    def unplug(self) -> None:
        while self._children:
            with self._children.pop() as child:
                child.terminate()

    def _start(self, *command: object) -> None:
        with (self._folder / f"{command[0]}.log").open("w") as log:
            words = list(map(str, command))
            self._children.append(subprocess.Popen(words, stdin=subprocess.DEVNULL, stdout=log, stderr=log))
