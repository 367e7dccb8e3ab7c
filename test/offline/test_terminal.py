"""The commands in a terminal, where they draw progress bars."""

import fcntl
import os
import pty
import struct
import subprocess
import sys
import termios
from contextlib import suppress

import numpy as np
import pytest
import soundfile

SCENE = """
room: {size: [4, 4, 3], rt60: 0}
duration: 0.5
arrays: [{name: a, preset: ambix, position: [1, 1, 1]}]
sources: [{position: [2, 2, 1.5]}]
"""


@pytest.mark.parametrize(
    ("command", "bar"),
    [
        ("track rig.yaml", "tracking"),
        ("check rig.yaml", "analysing"),
        ("simulate scene.yaml --out room", "simulating"),
    ],
)
def test_a_command_draws_its_bar_and_finishes(tmp_path, command, bar):
    soundfile.write(tmp_path / "a.wav", np.random.default_rng(0).uniform(-0.1, 0.1, (4000, 4)), 8000)
    (tmp_path / "rig.yaml").write_text("arrays: [{name: a, preset: ambix, audio: a.wav}]")
    (tmp_path / "scene.yaml").write_text(SCENE)
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = [sys.executable, "-m", "doa_tracking", *command.split()]
    with subprocess.Popen(words, cwd=tmp_path, stdout=theirs, stderr=theirs) as child:
        os.close(theirs)
        shown = b""
        with open(ours, "rb", buffering=0) as terminal, suppress(OSError):  # as Linux reports the end
            while part := terminal.read(4096):
                shown += part
    assert child.returncode in (0, 1) and b"Traceback" not in shown, shown
    assert f"\r{bar}".encode() in shown
