"""Outputs that appear whole or not at all, and never in the place of an input."""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import permutations
from pathlib import Path

from doa_tracking.errors import UserError


@contextmanager
def replace_when_done(
    path: str | Path, inputs: Iterable[str | Path] = (), *, folder: bool = False
) -> Iterator[Path]:
    """Yield a path of the same name to write to. It takes the place of `path` if the block succeeds.

    With `folder`, the caller makes a folder there, such as a bag. An existing folder with content
    is never replaced.
    """
    path = Path(path)
    try:
        if not folder and (path.is_char_device() or path.is_fifo()):
            draft_folder = None
        else:
            check_output(path, inputs, folder=folder)
            target = Path(os.path.realpath(path))
            draft_folder = tempfile.mkdtemp(prefix=".unfinished-", dir=target.parent)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}. Choose another place.") from error
    if draft_folder is None:  # /dev/stdout and the like
        yield path
        return
    try:
        draft = Path(draft_folder, path.name or target.name)
        yield draft
        if target.is_file():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        shutil.rmtree(draft_folder, ignore_errors=True)


def check_distinct(outputs: Mapping[str, Path | None]) -> None:
    """Refuse two flags that name the same place, or one inside the other."""
    places = {flag: Path(os.path.realpath(path)) for flag, path in outputs.items() if path}
    for (flag, place), (other_flag, other) in permutations(places.items(), 2):
        if place == other or place in other.parents:
            raise UserError(f"{flag} and {other_flag} both write to {place}. Give each its own place.")


def check_output(path: Path, inputs: Iterable[str | Path] = (), *, folder: bool = False) -> None:
    """Refuse a place that cannot be written, or that holds something which must not be lost."""
    target = Path(os.path.realpath(path))
    for source in (Path(os.path.realpath(source)) for source in inputs):
        linked = target.exists() and source.exists() and target.samefile(source)
        if linked or target == source or target in source.parents or source in target.parents:
            raise UserError(f"writing {path} would change the input {source}. Choose another output.")
    if not target.parent.is_dir():
        raise UserError(f"cannot write {path}: there is no folder {target.parent}. Create it first.")
    if folder and target.exists() and (not target.is_dir() or any(target.iterdir())):
        raise UserError(f"{path} exists already. Remove it, or choose another name.")
    if not folder and target.is_dir():
        raise UserError(f"{path} is a folder. Name a file to write.")
