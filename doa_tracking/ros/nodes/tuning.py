"""A plugin's dataclass as ROS parameters, whose changes are checked before they apply."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from doa_tracking import parameters, plugins
from doa_tracking.errors import UserError
from doa_tracking.rig.model import PluginChoice
from doa_tracking.ros.nodes.rig_node import RigNode


class PluginTuning:
    """Declares `<role>.name` and `<role>.<parameter>`, starting from the rig's choice.

    `apply` is called with each changed choice, and refuses it by raising `UserError`.
    """

    def __init__(
        self, node: RigNode, role: plugins.Role, choice: PluginChoice, apply: Callable[[PluginChoice], None]
    ) -> None:
        self._role, self._apply = role, apply
        self._logger, self._check = node.get_logger(), node.check_changes
        node.declare(f"{role}.name", choice.name, f"The {role}. `doa-tracking plugins` lists them.")
        self.choice = overridden(choice, node.overrides(f"{role}."))
        params = plugins.resolve(role, self.choice)[1]
        for spec in parameters.describe(params):
            text = spec.help if spec.live else f"{spec.help} A change restarts the {role}."
            node.declare_checked(f"{role}.{spec.name}", getattr(params, spec.name), replace(spec, help=text))
        node.add_on_set_parameters_callback(self._on_set)

    def _on_set(self, requested: Sequence[Parameter]) -> SetParametersResult:
        # rclpy calls this one first, and a change that another refuses must not have been applied.
        if not (result := self._check(requested)).successful:
            return result
        prefix = f"{self._role}."
        changes = {p.name.removeprefix(prefix): p.value for p in requested if p.name.startswith(prefix)}
        if changes:
            choice = overridden(self.choice, changes)
            try:
                self._apply(choice)
            except UserError as error:
                return SetParametersResult(successful=False, reason=str(error))
            self.choice = choice
            self._logger.info(", ".join(f"{prefix}{key} is now {value}" for key, value in changes.items()))
        return SetParametersResult(successful=True)


def overridden(choice: PluginChoice, given: Mapping[str, Any]) -> PluginChoice:
    """Values belong to one plugin, so giving another `name` drops the rig's."""
    values = dict(given)
    name = str(values.pop("name", "")).strip() or choice.name
    if name.lower() != choice.name.lower():
        return PluginChoice(name, values)
    return PluginChoice(name, {**choice.values, **values}) if values else choice
