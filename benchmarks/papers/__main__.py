"""Write each paper's claim as tables and plots, the comparison of all methods, and the speed ratios."""

from __future__ import annotations

import argparse
import importlib
import os
from pathlib import Path

PARTS = ("hold", "chakrabarty", "traa", "shahid", "blochberger", "comparison", "speed")


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.papers", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--out", type=Path, default=Path("out/papers"), help="default: %(default)s")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part '{min(unknown)}'. Choose from: {', '.join(PARTS)}.")
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")  # before NumPy loads
    args.out.mkdir(parents=True, exist_ok=True)
    for part in args.parts or PARTS:
        with (args.out / f"{part}.md").open("w", encoding="utf-8") as file:
            for block in importlib.import_module(f"benchmarks.papers.{part}").report(args.out):
                print(block, end="\n\n", flush=True)
                print(block, end="\n\n", file=file)
    print(f"Tables and plots are in {args.out}.")


if __name__ == "__main__":
    main()
