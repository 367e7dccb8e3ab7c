"""The reference scenes and recordings, which are kept outside the project."""

from __future__ import annotations

import os
from pathlib import Path


def data_folder() -> Path | None:
    folder = Path(os.environ.get("DOA_TRACKING_DATA") or "")
    return folder if (folder / "scenes").is_dir() else None


def speech_files() -> list[Path]:
    """Dry speech; without any, simulated talkers have the synthetic voice."""
    folder = data_folder()
    return sorted((folder / "recordings" / "speech").iterdir()) if folder else []
