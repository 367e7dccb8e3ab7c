"""Print the benchmarks' tables, with one thread for the mathematics."""

from __future__ import annotations

import argparse
import importlib
import os

DEFAULT = ("accuracy", "cost", "speed", "memory", "live")
PARTS = (*DEFAULT, "quick_cost", "cases", "geometries", "spread", "calibration", "mistakes", "listening")
PARTS += ("speech", "soak", "card", "joints", "versus_odas", "votes", "existence", "real")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument(
        "parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; the first five by default"
    )
    parts = parser.parse_args().parts or DEFAULT
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part '{min(unknown)}'. Choose from: {', '.join(PARTS)}.")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before NumPy loads
    for part in parts:
        importlib.import_module(f"benchmarks.{part}").main()


if __name__ == "__main__":
    main()
