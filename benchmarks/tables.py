"""Markdown tables for the benchmarks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence


def cell(value: object, digits: int = 2) -> str:
    return "–" if value is None else f"{value:.{digits}f}" if isinstance(value, float) else str(value)


def line(row: Iterable[object], digits: int = 2) -> str:
    return f"| {' | '.join(cell(value, digits) for value in row)} |"


def table(header: Sequence[object], rows: Iterable[Sequence[object]], digits: int = 2) -> str:
    return "\n".join(line(row, digits) for row in (map(str, header), ["---"] * len(header), *rows))


def show(title: str, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is measured."""
    print(f"\n### {title}\n\n{table(header, ())}", flush=True)
    for row in rows:
        print(line(row), flush=True)
