"""Turns the kernels into one C file, for setup.py and CMake. It imports nothing of the package.

python build.py           prints the compiler's flags, or fails if Cython will not do
python build.py FOLDER    writes _kernels.c there
"""

from __future__ import annotations

import ast
import re
import sys
import zlib
from collections import Counter
from pathlib import Path

FOLDER = Path(__file__).parent
FLAGS = (
    *("-O3", "-g0", "-DCYTHON_CCOMPLEX=0"),
    # So that sums are vectorised. Unlike with -ffast-math, NaN and infinity keep their meaning.
    *("-fno-math-errno", "-fno-trapping-math", "-fno-signed-zeros", "-fassociative-math"),
)

_HEADER = FOLDER / "c_types.pxi"
_NOT_KERNELS = ("__init__", "build", "c_types")
_IN_HEADER = ("__future__", "math", "doa_tracking.kernels")
_DIRECTIVES = {
    "language_level": 3,
    "infer_types": True,
    "cdivision": True,
    "wraparound": False,
    "initializedcheck": False,
}


def sources() -> list[Path]:
    return [_HEADER, *sorted(path for path in FOLDER.glob("*.py") if path.stem not in _NOT_KERNELS)]


def fingerprint() -> int:
    return zlib.crc32(b"".join(path.read_bytes() for path in sources()))


def joined() -> str:
    """One module, since each would take as long to compile, and helpers are inlined only within one."""
    header, *kernels = (path.read_text(encoding="utf-8") for path in sources())
    c_types = {
        "float",
        "cython.void",
        "cython.longlong",
        *re.findall(r"^ *(?:ctypedef .*|cdef struct) (\w+):?$", header, re.M),
    }
    body = [node for text in kernels for node in ast.parse(text).body if not _is_in_header(node)]
    names = Counter(name for node in body for name in _defined(node))
    if twice := [name for name, count in names.items() if count > 1]:
        raise NameError(f"several kernels define {', '.join(twice)}. Rename all but one.")
    for node in (node for top in body for node in ast.walk(top)):
        # Each release of Cython reads other annotations in its own way.
        field = "annotation" if isinstance(node, ast.arg) else "returns"
        if (annotation := getattr(node, field, None)) and ast.unparse(annotation) not in c_types:
            setattr(node, field, None)
    return "\n".join([header, f"FINGERPRINT = {fingerprint()}", *map(ast.unparse, body), ""])


def _is_in_header(node: ast.stmt) -> bool:
    return isinstance(node, ast.ImportFrom) and (node.module or "").startswith(_IN_HEADER)


def _defined(node: ast.stmt) -> list[str]:
    if isinstance(node, ast.Assign):
        return [target.id for target in node.targets if isinstance(target, ast.Name)]
    return [node.name] if isinstance(node, ast.FunctionDef) else []


def has_cython() -> bool:
    """Before version 3 it would keep most numbers as Python objects."""
    try:
        import Cython
    except ImportError:
        return False
    return int(Cython.__version__.split(".")[0]) >= 3


def write_c(folder: Path) -> Path:
    from Cython.Compiler import Main

    folder.mkdir(parents=True, exist_ok=True)
    source = folder / "_kernels.pyx"
    source.write_text(joined(), encoding="utf-8")
    options = Main.CompilationOptions(Main.default_options, compiler_directives=dict(_DIRECTIVES))
    if Main.compile(str(source), options, "doa_tracking._kernels").num_errors:
        raise RuntimeError(f"Cython refused {source}.")
    return source.with_suffix(".c")


if __name__ == "__main__":
    if not has_cython():
        sys.exit(1)
    if len(sys.argv) > 1:
        write_c(Path(sys.argv[1]))
    else:
        print(*FLAGS, sep=";", end="")
