"""The optional compiled path: a function marked `@compiled` runs its twin in `kernels/`, where that is built.

The marked function is the definition, and needs only NumPy. Its twin spells it out in loops, which spares
the overhead of many calls on small arrays.
"""

from __future__ import annotations

import importlib
import logging
import os
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

from doa_tracking.kernels.build import fingerprint

Function = TypeVar("Function", bound=Callable[..., Any])

SWITCH = "DOA_TRACKING_KERNELS"
"""With this environment variable at 0, NumPy does everything."""

log = logging.getLogger(__name__)

_registered: dict[Callable[..., Any], Callable[..., Any]] = {}


def compiled(function: Function) -> Function:
    """Its arguments are then given by position."""

    @wraps(function)
    def dispatch(*args: Any) -> Any:
        return twins().get(function, function)(*args)

    return cast(Function, dispatch)


def plain(function: Function) -> Function:
    """The NumPy form of a `@compiled` function. A twin leaves its rare cases to it."""
    return cast(Any, function).__wrapped__


def twin_of(function: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(twin: Function) -> Function:
        _registered[plain(function)] = twin
        return twin

    return register


@cache
def twins() -> dict[Callable[..., Any], Callable[..., Any]]:
    """By their plain functions. They load on first use, since they read those functions' constants."""
    if os.environ.get(SWITCH) == "0":
        return {}
    try:
        kernels = importlib.import_module("doa_tracking._kernels")
    except ModuleNotFoundError:
        return {}
    except Exception as error:
        problem = f"do not load ({error})"
    else:
        if fingerprint() == kernels.FINGERPRINT:
            return _registered
        problem = "were built from other sources than these"
    log.warning("the compiled kernels %s, so the slower NumPy path runs. Build or install again.", problem)
    return {}
