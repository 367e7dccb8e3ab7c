"""A dataclass of parameters as ROS parameters, whose changes are checked before they apply."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from doa_tracking import parameters, plugins
from doa_tracking.errors import UserError
from doa_tracking.rig.model import PluginChoice
from doa_tracking.ros.base import RigNode


class PluginTuning:
    """Declares `<role>.name` and `<role>.<parameter>` for the plugin that the rig, or an override, chose.

    `apply(choice, params)` is called with each valid change, and refuses it by raising. `params` is
    the new dataclass if only `live` parameters changed, and None if the plugin must be built anew.
    """

    def __init__(
        self,
        node: RigNode,
        role: plugins.Role,
        choice: PluginChoice,
        apply: Callable[[PluginChoice, Any | None], None],
    ) -> None:
        self._role = role
        self._apply = apply
        self._logger = node.get_logger()
        name = node.declare(f"{role}.name", choice.name, f"The {role}; see `doa-tracking plugins`.")
        if name and name.lower() != choice.name.lower():
            choice = PluginChoice(name)  # the rig's values belong to the rig's plugin
        given = {key: value for key, value in node.overrides(f"{role}.").items() if key != "name"}
        if given:
            choice = PluginChoice(choice.name, {**choice.values, **given})
        self.choice = choice
        self._params = plugins.resolve(role, choice)[1]
        self._specs = {spec.name: spec for spec in parameters.describe(self._params)}
        for key, spec in self._specs.items():
            note = "" if spec.live else f" A change restarts the {role}."
            node.declare_checked(
                f"{role}.{key}", getattr(self._params, key), replace(spec, help=spec.help + note)
            )
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, requested: Sequence[Parameter]) -> SetParametersResult:
        named = {entry.name: entry.value for entry in requested}
        changes = {key: named[name] for key in self._specs if (name := f"{self._role}.{key}") in named}
        try:
            self._change(changes)
        except Exception as error:  # a plugin's constructor may raise anything
            reason = str(error) if isinstance(error, UserError) else f"the {self._role} failed: {error!r}"
            return SetParametersResult(successful=False, reason=reason)
        return SetParametersResult(successful=True)

    def _change(self, changes: dict[str, Any]) -> None:
        choice = PluginChoice(self.choice.name, {**self.choice.values, **changes})
        params = parameters.build(type(self._params), choice.values, self._role)
        changed = [key for key in changes if getattr(params, key) != getattr(self._params, key)]
        if not changed:
            return
        self._apply(choice, params if all(self._specs[key].live for key in changed) else None)
        self.choice, self._params = choice, params
        self._logger.info(", ".join(f"{self._role}.{key} is now {getattr(params, key)}" for key in changed))
