"""Make audio, a rig file and the truth from a scene file.

A scene file is a rig file's arrays, with a room and sources:

    room: {size: [6, 5, 2.8], rt60: 0.4}
    duration: 10
    arrays:
      - {name: m1, preset: respeaker_usb_v2, position: [1, 1, 0.8]}
      - {name: m2, preset: ambeo, position: [5, 1.5, 1.6]}
    sources:
      - path: [{t: 0, position: [2, 3, 1.6]}, {t: 10, position: [4, 4, 1.6]}]

docs/simulation.md lists all keys.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from tqdm import tqdm

from doa_tracking.errors import UserError
from doa_tracking.io.output import replace_when_done
from doa_tracking.simulation.files import write_simulation
from doa_tracking.simulation.random_rooms import random_scene
from doa_tracking.simulation.scene_file import load_scene
from doa_tracking.simulation.simulate import simulate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    scene = parser.add_mutually_exclusive_group(required=True)
    scene.add_argument("scene", metavar="SCENE", type=Path, nargs="?", help="the scene file")
    scene.add_argument(
        "--random", metavar="SEED", type=int, help="draw a room, its arrays and talkers instead"
    )
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder")
    parser.add_argument(
        "--realistic", action="store_true", help="with --random: add flawed hardware, noises and other sounds"
    )
    parser.add_argument("--images", action="store_true", help="also write each source alone at each array")


def run(args: argparse.Namespace) -> int:
    if args.scene is None and args.random < 0:
        raise UserError(f"--random {args.random}: use a seed of 0 or more.")
    if args.scene and args.realistic:
        raise UserError("--realistic goes with --random. A scene file states its own flaws and sounds.")
    scene = load_scene(args.scene) if args.scene else random_scene(args.random, realistic=args.realistic)
    bar = tqdm(total=len(scene.arrays), desc="simulating", unit="array", leave=False, disable=None)
    with bar, replace_when_done(args.out, folder=True) as draft:
        write_simulation(simulate(scene, images=args.images, advance=bar.update), draft)
    print(f"Wrote {args.out}. Next: doa-tracking track {args.out / 'rig.yaml'} --out tracks.csv")
    return 0
