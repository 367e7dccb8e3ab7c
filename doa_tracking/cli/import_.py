"""Make a rig from an ODAS configuration (.cfg) or an Acoular geometry (.xml).

From ODAS it takes the microphones, the channel map, the sample format, the speed of sound, and the
sound card or the file. From Acoular it takes the microphones.

example:
  doa-tracking import respeaker.cfg --out rig.yaml
"""

from __future__ import annotations

import argparse
import os
from pathlib import Path
from typing import Any

import yaml

from doa_tracking.errors import UserError
from doa_tracking.io.output import replace_when_done
from doa_tracking.rig.fields import VERSION
from doa_tracking.rig.foreign import import_array, recognise
from doa_tracking.rig.limits import MAX_YAML_BYTES
from doa_tracking.rig.load import parse_rig
from doa_tracking.text import read_lines

_NAME = "mic"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="FILE", type=Path, help="an ODAS .cfg or an Acoular .xml")
    parser.add_argument(
        "--out", metavar="RIG", type=Path, default=Path("rig.yaml"), help="a new file; default: %(default)s"
    )


def run(args: argparse.Namespace) -> int:
    text = "\n".join(read_lines(args.file, "file to import", MAX_YAML_BYTES))
    imported = import_array(text, args.file)
    entry = {"name": _NAME, **imported.entry}
    if "audio" in entry:
        entry["audio"] = os.path.relpath(entry["audio"], args.out.parent)
    rig: dict[str, Any] = {"version": VERSION}
    if imported.speed_of_sound is not None:
        rig["speed_of_sound"] = imported.speed_of_sound
    rig["arrays"] = [entry]
    parse_rig(rig, args.file)
    if args.out.is_file():  # a rig is written by hand, and cannot be made again
        raise UserError(f"{args.out} exists already, and is left as it is. Name a new file with --out.")
    notes = [f"{note[0].upper()}{note[1:]}." for note in imported.notes]
    comments = "".join(f"# {line}\n" for line in (f"Imported from {recognise(text)}.", *notes))
    with replace_when_done(args.out, [args.file]) as draft:
        body = yaml.safe_dump(rig, sort_keys=False, default_flow_style=None, allow_unicode=True)
        draft.write_text(comments + body, encoding="utf-8")
    if draft != args.out:
        count = len(entry["microphones"])
        print(f"{args.out}: the array '{_NAME}', with {count} microphones.", *notes, sep="\n")
    return 0
