"""`cost` in about a minute: fewer rounds, and no nodes."""

from benchmarks import cost


def main() -> None:
    cost.main(rounds=3, live_rounds=0)
