"""All that programs may rely on, read from the code. Run this file to print it."""

import argparse
import dataclasses
import importlib
import inspect
import keyword
import re
from pathlib import Path

import doa_tracking
from doa_tracking import cli, plugins
from doa_tracking.rig.arrays import ARRAY_KEYS
from doa_tracking.rig.presets import PRESETS

ROOT = Path(doa_tracking.__file__).parents[1]


def library():
    for name in doa_tracking.__all__:
        value = getattr(doa_tracking, name)
        if dataclasses.is_dataclass(value) or inspect.isfunction(value):
            yield f"python {name}", list(inspect.signature(value).parameters)
        else:
            yield f"python {name}", [each for each in vars(value) if each[0] != "_" and each != "make_filter"]


def commands():
    for verb in cli.VERBS:
        parser = argparse.ArgumentParser(add_help=False)
        importlib.import_module(f"doa_tracking.cli.{verb}{'_' * keyword.iskeyword(verb)}").add_arguments(
            parser
        )
        yield f"command {verb}", [(action.option_strings or [action.dest])[-1] for action in parser._actions]


def parameters():
    for role, built_in in plugins.BUILT_IN.items():
        for name in built_in:
            yield (
                f"{role} {name}",
                [field.name for field in dataclasses.fields(plugins.load(role, name).Params)],
            )


def ros():
    """From the source, so that it needs no ROS."""
    for path in sorted(ROOT.glob("launch/*.py")):
        call = re.search(r"describe\(\s*build,(.*?)\)\n", path.read_text(), re.S)[1]
        yield f"launch {path.name}", re.findall(r"(\w+)=", call)
    text = "".join(path.read_text() for path in ROOT.glob("doa_tracking/ros/**/*.py"))
    yield "node parameters", sorted(set(re.findall(r'\.declare(?:_names)?\(\s*"(\w+)"', text)))
    yield (
        "topics",
        sorted(set(re.findall(r'create_(?:publisher|service)\(\s*\w+, f?"(?:\{.*?\})?(.*?)"', text))),
    )


def surface():
    rig = [("rig array", list(ARRAY_KEYS)), ("rig presets", list(PRESETS))]
    return dict([*library(), *commands(), *parameters(), *ros(), *rig])


if __name__ == "__main__":
    print(*(f"{name}: {' '.join(members)}".strip() for name, members in surface().items()), sep="\n")
