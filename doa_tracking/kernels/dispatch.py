"""Choosing between a kernel's NumPy reference and its compiled form."""

from __future__ import annotations

import importlib
import logging
import os
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

SWITCH = "DOA_TRACKING_KERNELS"
"""With this environment variable at 0, NumPy does everything."""
MODULES = sorted(path.stem[1:] for path in Path(__file__).parent.glob("_*.pyx"))

references: dict[str, Callable[..., Any]] = {}
"""By `module.function`."""

log = logging.getLogger(__name__)


def kernel(reference: Function) -> Function:
    module = reference.__module__.rpartition(".")[2]
    references[f"{module}.{reference.__name__}"] = reference
    compiled = load(module)
    return reference if isinstance(compiled, str) else getattr(compiled, reference.__name__)


def checksum(module: str) -> int:
    """Of a file of references. Each .pyx file states the one that it was written for."""
    return zlib.crc32(Path(__file__).with_name(f"{module}.py").read_text(encoding="utf-8").encode())


@cache
def load(module: str) -> ModuleType | str:
    """A compiled module, or why it is not used."""
    if os.environ.get(SWITCH) == "0":
        return f"{SWITCH} is 0"
    try:
        # Beside the generated messages: a checkout's own kernels/ would hide those of its build.
        compiled = importlib.import_module(f"doa_tracking._{module}")
    except ModuleNotFoundError:
        return "the kernels were not compiled. Install Cython and a C compiler, and build again"
    except Exception as error:
        problem = f"the compiled kernels do not load ({error}). Build or install again"
    else:
        if checksum(module) == compiled.REFERENCE:
            return compiled
        problem = (
            f"kernels/{module}.py has changed since _{module}.pyx was written for it. Make the same change"
            f" there, set REFERENCE = {checksum(module)}, and build again"
        )
    log.warning("NumPy does the work of the kernels, at more CPU: %s.", problem)
    return problem


def slow_path() -> str:
    """A sentence that says why NumPy does the kernels' work; empty if they are all compiled."""
    problems = [found for found in map(load, MODULES) if isinstance(found, str)]
    return f"NumPy does the work of the kernels, at more CPU: {problems[0]}." if problems else ""
