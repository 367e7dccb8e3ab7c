"""List the sound cards that can record. Any part of a name that fits one card serves as `device` in a rig."""

from __future__ import annotations

import argparse

from doa_tracking.io.cards import list_inputs


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A card that another program holds, such as a driver or PulseAudio, is not listed."


def run(args: argparse.Namespace) -> int:
    inputs = list_inputs()
    if not inputs:
        print(
            "No input is free. Is the card plugged in, unused by other programs, and are you in group audio?"
        )
        return 0
    print("channels  default Hz  name")
    for device in inputs:
        print(f"{device['channels']:>8}  {device['rate']:>10}  {device['name']}")
    return 0
