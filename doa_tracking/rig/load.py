"""The rig file: read it, apply the command line's overrides, and check it."""

from __future__ import annotations

import shlex
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from doa_tracking.errors import UserError
from doa_tracking.rig import limits
from doa_tracking.rig.document import read_yaml
from doa_tracking.rig.fields import rig_fields
from doa_tracking.rig.foreign import recognise
from doa_tracking.rig.model import Rig
from doa_tracking.text import read_lines


def load_rig(
    path: str | Path,
    *,
    audio: Mapping[str, str | Path | Sequence[str | Path]] | None = None,
    estimator: str | None = None,
    tracker: str | None = None,
    settings: Sequence[str] = (),
) -> Rig:
    """Read and check a rig file. Of the files that it names, only `steering` is opened.

    Parameters
    ----------
    path : str or Path
        The YAML file.
    audio : mapping of str to path or sequence of paths, optional
        Replaces the inputs of the named arrays: one file each, or a mono file per channel.
    estimator, tracker : str, optional
        A plugin's name, or ``module:Class``, in place of the file's. The file's parameters are kept only
        if it names the same plugin.
    settings : sequence of str, optional
        Overrides such as "tracker.max_sources=1", "source_height=1.4" or "arrays.m1.time_offset=0.02".

    Returns
    -------
    Rig

    Raises
    ------
    UserError
        If the file cannot be read or holds a mistake. The message names the key and the mend.
    """
    path = Path(path)
    if kind := recognise("\n".join(read_lines(path, "rig file", limits.MAX_YAML_BYTES))):
        raise UserError(
            f"{path} is {kind}, not a rig. Make a rig of it:"
            f" doa-tracking import {shlex.quote(str(path))} --out rig.yaml"
        )
    document = read_yaml(path, "rig file")
    return parse_rig(document, path, audio=audio, estimator=estimator, tracker=tracker, settings=settings)


def parse_rig(
    document: Any,
    path: Path,
    *,
    audio: Mapping[str, str | Path | Sequence[str | Path]] | None = None,
    estimator: str | None = None,
    tracker: str | None = None,
    settings: Sequence[str] = (),
) -> Rig:
    """As `load_rig`, for the content of a file that is, or would be, at `path`."""
    return Rig(**rig_fields(document, path, audio, estimator, tracker, settings), path=path)


def rig_files(rig: Rig) -> tuple[Path, ...]:
    """The rig file and every file that it names: what no output may replace."""
    named = [path for array in rig.arrays for path in (*array.audio, array.poses, array.steering)]
    return tuple(path for path in (rig.path, *named) if path is not None)
