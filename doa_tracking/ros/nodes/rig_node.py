"""What every node shares: the rig, and described parameters."""

from __future__ import annotations

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.timer import Timer

from doa_tracking import parameters
from doa_tracking.errors import UserError
from doa_tracking.io.messages.transforms import as_frame_prefix
from doa_tracking.parameters import Spec, Value
from doa_tracking.rig.load import load_rig
from doa_tracking.rig.model import ArrayConfig, Rig
from doa_tracking.ros.running.plan import choose_arrays


class RigNode(Node):
    """A node that serves a rig: the one given, or else the file in its `rig` parameter."""

    def __init__(self, default_name: str, rig: Rig | None = None, *, name: str = "", **options: Any) -> None:
        super().__init__(name or default_name, **options)
        self.finished = False
        """Set by a node whose work is done, to end its process."""
        self._changeable: dict[str, Spec] = {}
        self.add_on_set_parameters_callback(self.check_changes)
        prefix = self.declare(
            "frame_prefix", "", "Put before the frames of arrays and sources, as in robot1/."
        )
        self.frame_prefix = as_frame_prefix(prefix)
        path = self.declare("rig", str(rig.path or "") if rig else "", "The rig file.")
        if rig is None and not path:
            raise UserError("the parameter 'rig' is not set. Add: --ros-args -p rig:=/path/to/rig.yaml")
        self.rig = rig or load_rig(path)

    def close(self) -> None:
        """Called once at the end, while the node can still publish."""

    def seconds(self) -> float:
        return clock_seconds(self)

    def every(self, period: float, callback: Callable[[], None]) -> Timer:
        """A timer that goes on while simulated time stands still or jumps."""
        return self.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))

    def chosen_array(self) -> ArrayConfig:
        """Declare `array`, for a node that serves one."""
        name = self.declare_names("array", "The array's name in the rig. A rig with one array needs none.")
        arrays = choose_arrays(self.rig, name)
        if len(arrays) != 1:
            names = ", ".join(array.name for array in self.rig.arrays)
            raise UserError(f"this node serves one array. Add -p array:=NAME, with one of: {names}.")
        return arrays[0]

    def declare_names(self, name: str, help: str) -> str:
        """Declare a parameter that names arrays. Unquoted, ROS reads `n` as false and `inf` as a number."""
        given = self.overrides("").get(name, "")
        meant = [array.name for array in self.rig.arrays if _is_read_as(array.name, given)]
        if len(meant) == 1:
            self.declare_checked(name, meant[0], Spec(name, "", help), read_only=True)
            return meant[0]
        if not isinstance(given, str):
            raise UserError(f"""parameter {name}: ROS read it as {given!r}. Quote it: -p "{name}:='NAME'".""")
        return self.declare(name, "", help)

    def declare(self, name: str, default: Value, help: str, **limits: Any) -> Value:
        """Declare a parameter and return its value. `limits` are those of `parameter`.

        Unless it is `live`, it is read-only. Read a live one again with `value`.
        """
        spec = Spec(name, default, help, **limits)
        given = self.overrides("").get(name, default)
        value = parameters.check(spec, given, f"parameter {name}")
        self.declare_checked(name, value, spec, read_only=not spec.live)
        return value

    def declare_checked(self, name: str, value: Any, spec: Spec, *, read_only: bool = False) -> None:
        self.declare_parameter(name, value, _descriptor(spec, read_only), ignore_override=True)
        if not read_only:
            self._changeable[name] = spec

    def value(self, name: str) -> Any:
        """A changeable parameter's, as the type of its default."""
        return parameters.check(self._changeable[name], self.get_parameter(name).value, name)

    def check_changes(self, requested: Sequence[Parameter]) -> SetParametersResult:
        """Changes are checked as the rig's values are. rclpy's own check would refuse 1 for 1.0."""
        try:
            for each in (each for each in requested if each.name in self._changeable):
                parameters.check(self._changeable[each.name], each.value, each.name)
        except UserError as error:
            return SetParametersResult(successful=False, reason=str(error))
        return SetParametersResult(successful=True)

    def overrides(self, prefix: str) -> Mapping[str, Any]:
        """The values given at start-up whose names begin with `prefix`, without it.

        They are checked as the rig's values are, which takes 1 for 1.0 and names a misspelt key.
        rclpy would end with a traceback for the one, and say nothing of the other.
        """
        given = self._parameter_overrides.items()
        return {name.removeprefix(prefix): entry.value for name, entry in given if name.startswith(prefix)}


def clock_seconds(node: Node) -> float:
    """The ROS clock, without the `Time` object that `now` builds."""
    whole, nanoseconds = divmod(node.get_clock().handle.get_now().nanoseconds, 10**9)
    return float(whole + nanoseconds * 1e-9)


def _is_read_as(word: str, value: object) -> bool:
    if isinstance(value, bool):
        return word.lower() in (("y", "yes", "true", "on") if value else ("n", "no", "false", "off"))
    return isinstance(value, float) and word.lower().replace("infinity", "inf") == str(value)


def _descriptor(spec: Spec, read_only: bool) -> ParameterDescriptor:
    descriptor = ParameterDescriptor(description=spec.help, read_only=read_only, dynamic_typing=not read_only)
    if spec.choices:
        descriptor.additional_constraints = f"One of: {', '.join(spec.choices)}."
    if spec.minimum is None and spec.maximum is None:
        return descriptor
    whole = isinstance(spec.default, int)
    widest = 2**63 - 1 if whole else sys.float_info.max
    low = -widest if spec.minimum is None else spec.minimum
    high = widest if spec.maximum is None else spec.maximum
    if whole:
        descriptor.integer_range = [IntegerRange(from_value=int(low), to_value=int(high))]
    else:
        descriptor.floating_point_range = [FloatingPointRange(from_value=float(low), to_value=float(high))]
    return descriptor
