"""Head-related impulse responses from a SOFA file (AES69)."""

from __future__ import annotations

from pathlib import Path

from doa_tracking.rendering.binaural import Head
from doa_tracking.rig.responses_file import read_responses


def read_sofa(path: Path) -> Head:
    return read_responses(path, ears=True)
