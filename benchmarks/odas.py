"""Running ODAS on files, given its program in ODASLIVE and one of its configurations in ODAS_CONFIG.

The configuration's inputs and outputs are replaced by temporary files.
"""

from __future__ import annotations

import json
import os
import re
import resource
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import soundfile
from numpy.typing import NDArray
from scipy.signal import resample_poly

from doa_tracking.geometry import basis_about
from doa_tracking.rig.libconfig import parse_libconfig
from doa_tracking.rig.microphones import Microphones
from doa_tracking.types import Ambiguity

_INTERFACE = r"interface\s*[:=]\s*\{[^}]*\}"
_FORMAT = r'format\s*=\s*"\w+"'
_LIST = r"\((?:[^()]|\([^()]*\))*\)"
_HALF_SPACE, _ALL_ROUND = (90.0, 95.0), (180.0, 180.0)  # degrees: where a gain starts to fall, and is zero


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


def for_array(config: str, microphones: Microphones, speed_of_sound: float) -> str:
    """For 16-bit samples of these microphones alone, at the rate that the configuration works at.

    ODAS must be told which of the directions that an array confuses to search. As in its own
    configurations, a flat array gets the half of space that it faces, and a line half a ring.
    """
    side, _, axis = basis_about(microphones.axis)
    normal = np.cross(axis, side)
    hears, searched = {
        Ambiguity.NONE: (_ALL_ROUND, [(axis, _ALL_ROUND)]),
        Ambiguity.MIRROR: (_ALL_ROUND, [(axis, _HALF_SPACE)]),
        Ambiguity.CONE: (_HALF_SPACE, [(normal, _HALF_SPACE), (-normal, _HALF_SPACE)]),
    }[microphones.ambiguity]
    general = parse_libconfig(config, "ODAS_CONFIG")["general"]
    lists = {
        "map": map(str, range(1, len(microphones) + 1)),
        "mics": (
            _group(mu=position, sigma2=np.zeros(9), direction=side, angle=hears)
            for position in microphones.positions
        ),
        "spatialfilters": (_group(direction=towards, angle=angles) for towards, angles in searched),
    }
    for name, items in lists.items():
        config = _replaced(config, rf"\b{name}\s*[:=]\s*", _LIST, f"({', '.join(items)})")
    raw = {"fS": general["samplerate"]["mu"], "hopSize": general["size"]["hopSize"]}
    for name, value in (raw | {"nBits": 16, "nChannels": len(microphones)}).items():
        config = _replaced(config, rf"\braw\s*[:=].*?\b{name}\s*=\s*", r"\d+", value)
    return _replaced(config, r"\bspeedofsound\s*[:=].*?\bmu\s*=\s*", r"[\d.]+", float(speed_of_sound))


def with_energies(config: str, active: float, inactive: float) -> str:
    """With other mean energies for a source that sounds and one that does not: the tracker's sensitivity."""
    for name, mean in (("active", active), ("inactive", inactive)):
        config = _replaced(config, rf"\b{name}\s*=.*?\bmu\s*=\s*", r"[\d.]+", mean)
    return config


def given_config() -> str:
    return for_files(Path(os.environ["ODAS_CONFIG"]).read_text())


def tracks(config: str, samples: NDArray, sample_rate: int) -> tuple[float, list[dict[int, NDArray]]]:
    """The seconds per hop, and at each hop the tracks' directions in the array's frame, by id."""
    raw = parse_libconfig(config, "ODAS_CONFIG")["raw"]
    samples = resample_poly(samples, int(raw["fS"]), sample_rate)
    written, _ = _run(config, np.round(samples * (32767 / np.abs(samples).max())).astype("<i2").tobytes())
    hops = json.loads("[" + re.sub(r"\}\s*\{", "},{", written) + "]")
    return int(raw["hopSize"]) / int(raw["fS"]), [
        {source["id"]: np.array([source[axis] for axis in "xyz"]) for source in hop["src"] if source["id"]}
        for hop in hops
    ]


def cpu_seconds(audio: Path) -> float:
    """For one array's file, without the start-up. The configuration must suit that file."""
    samples, config = soundfile.read(audio, dtype="int16")[0], given_config()
    return _run(config, samples.tobytes())[1] - _run(config, samples[:1024].tobytes())[1]


def _group(**vectors: NDArray | tuple[float, float]) -> str:
    settings = (f"{name} = ({', '.join(f'{x:.6f}' for x in vector)});" for name, vector in vectors.items())
    return f"{{ {' '.join(settings)} }}"


def _replaced(config: str, before: str, old: str, new: object) -> str:
    config, found = re.subn(f"({before}){old}", rf"\g<1>{new}", config, count=1, flags=re.S)
    if not found:
        raise SystemExit(f"ODAS_CONFIG has nothing that matches {before}. Give a file for odaslive.")
    return config


def _run(config: str, raw: bytes) -> tuple[str, float]:
    """What it writes of its tracks, and its CPU seconds."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "odas.cfg").write_text(config)
        Path(folder, "in.raw").write_bytes(raw)
        out, before = Path(folder, "tracks.json"), resource.getrusage(resource.RUSAGE_CHILDREN)
        line = [os.path.abspath(os.environ["ODASLIVE"]), "-s", "-c", "odas.cfg"]
        done = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
        if done.returncode or not out.is_file() or not out.stat().st_size:
            raise SystemExit(f"odaslive wrote no tracks. It said: {done.stdout}{done.stderr}")
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return out.read_text(), after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
