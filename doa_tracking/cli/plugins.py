"""List the estimators and trackers with their parameters, and the array presets.

Choose a plugin with --estimator or --tracker, or in the rig. Set a parameter beside its name there,
or with --set tracker.NAME=VALUE. One marked `live` changes in a running node without a restart.
"""

from __future__ import annotations

import argparse
import inspect
import textwrap
from collections.abc import Iterator
from typing import Any, get_args

from doa_tracking import parameters, plugins
from doa_tracking.errors import UserError, suggest
from doa_tracking.kernels.dispatch import slow_path
from doa_tracking.rig.model import DEFAULT_ESTIMATOR, DEFAULT_TRACKER
from doa_tracking.rig.presets import PRESETS

_WIDTH = 100


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", metavar="NAME", nargs="?", help="show only this plugin, or module:Class")


def run(args: argparse.Namespace) -> int:
    print("\n".join(_one(args.name) if args.name else _everything()))
    return 0


def _everything() -> Iterator[str]:
    for role in get_args(plugins.Role):
        yield f"{role}s:"
        for name in plugins.available(role):
            try:
                yield from list(_describe(name, plugins.load(role, name)))
            except Exception as error:  # a broken plugin must not hide the others
                yield from (f"  {name} (broken)", _wrapped(str(error), 6), "")
    yield "presets:"
    for name, preset in PRESETS.items():
        channels = f"channels {preset.channels[0]}-{preset.channels[-1]} of {preset.channel_count}"
        yield f"  {name:<20}{preset.description}; {channels}"
    yield f"\ncompiled kernels: {f'not in use. {slow_path()}' if slow_path() else 'in use'}"


def _one(name: str) -> Iterator[str]:
    roles = {known: role for role in get_args(plugins.Role) for known in plugins.available(role)}
    if ":" not in name:
        role = roles.get(name) or roles.get(name.lower())
        if role is None:
            raise UserError(f"unknown plugin '{name}'. {suggest(name, roles)}")
        return _describe(name, plugins.load(role, name))
    try:
        return _describe(name, plugins.load("estimator", name))
    except UserError:
        return _describe(name, plugins.load("tracker", name))


def _describe(name: str, plugin: Any) -> Iterator[str]:
    yield f"  {name}{' (default)' if name in (DEFAULT_ESTIMATOR, DEFAULT_TRACKER) else ''}"
    about = plugin.__doc__ or inspect.getdoc(inspect.getmodule(plugin)) or ""
    yield _wrapped(" ".join([*about.split("\n\n")[0].split(), *_abilities(plugin)]), 6)
    for spec in parameters.describe(plugin.Params):
        default = str(spec.default).lower() if isinstance(spec.default, bool) else spec.default
        yield _wrapped(f"{spec.name}={default}  {spec.help} {_limits(spec)}", 6, hanging=4)
    yield ""


def _abilities(plugin: Any) -> Iterator[str]:
    if hasattr(plugin, "provides"):
        yield from _gifts(plugin)
    if getattr(plugin, "needs", ()):
        yield f"Needs {' and '.join(plugin.needs)}."
    if hasattr(plugin, "smoothed"):
        yield "Can --smooth."
    if hasattr(plugin, "activity_map"):
        yield "Has an activity map."


def _gifts(plugin: Any) -> Iterator[str]:
    usual = set(plugin.provides(plugin.Params()))
    if usual:
        yield f"Gives {' and '.join(sorted(usual))}."
    for spec in parameters.describe(plugin.Params):
        for choice in spec.choices:
            more = set(plugin.provides(plugin.Params(**{spec.name: choice}))) - usual
            if more:
                yield f"Gives {' and '.join(sorted(more))} with {spec.name}={choice}."


def _limits(spec: parameters.Spec) -> str:
    notes = [" | ".join(spec.choices)] if spec.choices else []
    if spec.minimum is not None:
        notes.append(f">= {spec.minimum:g}")
    if spec.maximum is not None:
        notes.append(f"<= {spec.maximum:g}")
    if spec.live:
        notes.append("live")
    return f"[{', '.join(notes)}]" if notes else ""


def _wrapped(text: str, indent: int, hanging: int = 0) -> str:
    first, later = " " * indent, " " * (indent + hanging)
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=later, break_on_hyphens=False)
