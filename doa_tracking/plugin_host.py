"""What running a plugin takes, for estimators and trackers alike: containing its faults, and retuning."""

from __future__ import annotations

import dataclasses
import traceback
from collections.abc import Callable, Mapping
from typing import Any

from doa_tracking import parameters, plugins
from doa_tracking.errors import UserError
from doa_tracking.rig.model import PluginChoice


class PluginError(UserError):
    """A plugin raised an exception. Its host starts a new one, so the caller may go on."""

    def __init__(self, role: plugins.Role, choice: PluginChoice, error: Exception) -> None:
        place = traceback.extract_tb(error.__traceback__)[-1]
        super().__init__(
            f"the {role} '{choice.name}' failed with {error!r} at {place.filename}, line {place.lineno}."
            " Report this to its authors, or choose another."
        )


def construct(role: plugins.Role, choice: PluginChoice, make: Callable[[], Any]) -> Any:
    """Call `make`. A plugin's own refusal passes through, and a crash becomes a `PluginError`."""
    try:
        return make()
    except UserError:
        raise
    except Exception as error:
        raise PluginError(role, choice, error) from error


def retune(
    role: plugins.Role, choice: PluginChoice, values: Mapping[str, Any]
) -> tuple[PluginChoice, Any, bool]:
    """Check changed values. Give the new choice, its parameters, and whether a running plugin takes them."""
    changed = PluginChoice(choice.name, {**choice.values, **values}, role)
    _, before = plugins.resolve(role, choice)
    _, after = plugins.resolve(role, changed)
    fixed = [spec.name for spec in parameters.describe(after) if not spec.live]
    live = all(getattr(before, name) == getattr(after, name) for name in fixed)
    return dataclasses.replace(changed, where=choice.where), after, live
