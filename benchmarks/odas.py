"""ODAS's CPU for directions and tracking, given its program in ODASLIVE and a configuration in ODAS_CONFIG.

The configuration must suit the recording's array. Its inputs and outputs are replaced by temporary files.
"""

from __future__ import annotations

import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import soundfile

_INTERFACE = r"interface\s*[:=]\s*\{[^}]*\}"
_FORMAT = r'format\s*=\s*"\w+"'


def is_given() -> bool:
    return bool(os.environ.get("ODASLIVE") and os.environ.get("ODAS_CONFIG"))


def for_files(config: str) -> str:
    """It reads in.raw and writes its tracks. With no other output, it separates and classifies nothing."""
    config = re.sub(r"(#|//).*", "", config)
    config = re.sub(
        _FORMAT, 'format = "undefined"', re.sub(_INTERFACE, 'interface: { type = "blackhole"; }', config)
    )
    for group, path in (("raw", "in.raw"), ("tracked", "tracks.json")):
        interface = f'interface: {{ type = "file"; path = "{path}"; }}'
        config, found = re.subn(
            rf"(\b{group}\s*[:=].*?){_INTERFACE}", rf"\1{interface}", config, count=1, flags=re.S
        )
        if not found:
            raise SystemExit(
                f"ODAS_CONFIG has no `{group}` group with an `interface`. Give a file for odaslive."
            )
    return re.sub(rf"(\btracked\s*[:=].*?){_FORMAT}", r'\1format = "json"', config, count=1, flags=re.S)


def cpu_seconds(audio: Path) -> float:
    """For one array's file, without the start-up."""
    samples = soundfile.read(audio, dtype="int16")[0]
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "odas.cfg").write_text(for_files(Path(os.environ["ODAS_CONFIG"]).read_text()))
        return _run(folder, samples.tobytes()) - _run(folder, samples[:1024].tobytes())


def _run(folder: Path, raw: bytes) -> float:
    (folder / "in.raw").write_bytes(raw)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    line = [os.path.abspath(os.environ["ODASLIVE"]), "-s", "-c", "odas.cfg"]
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode or not (folder / "tracks.json").stat().st_size:
        raise SystemExit(f"odaslive wrote no tracks. It said: {done.stdout}{done.stderr}")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
