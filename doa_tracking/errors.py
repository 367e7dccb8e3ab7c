"""The error that a user can mend."""

from __future__ import annotations

import difflib
import sys
from collections.abc import Iterable


class UserError(Exception):
    """Bad input. The message names the cause and the mend; a command prints it and exits with 2."""


def suggest(word: object, known: Iterable[str]) -> str:
    """A sentence that offers the closest known word, or lists them all."""
    options = sorted(known)
    close = difflib.get_close_matches(str(word).lower(), options, n=1)
    if close:
        return f"Did you mean '{close[0]}'?"
    return f"Choose from: {', '.join(options)}." if options else "There are none to choose from."


def pip_command(package: str) -> str:
    """How to install a package for this Python. Outside a venv, Ubuntu 24.04 refuses a plain pip install."""
    if sys.prefix != sys.base_prefix:
        return f"pip install {package}"
    return f"PIP_BREAK_SYSTEM_PACKAGES=1 python3 -m pip install --user {package}"
