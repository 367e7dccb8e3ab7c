"""A plugin's parameters: declared once in a frozen dataclass, for YAML, ROS and the listing."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from doa_tracking.errors import UserError, suggest

Value = TypeVar("Value", bool, int, float, str)
Params = TypeVar("Params")

_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_KINDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}


def parameter(
    default: Value,
    help: str,
    *,
    minimum: float | None = None,
    maximum: float | None = None,
    choices: tuple[str, ...] = (),
    live: bool = False,
) -> Value:
    """Declare a field of a plugin's dataclass of parameters.

    Parameters
    ----------
    default : bool, int, float or str
        It also sets the field's type.
    help : str
        A sentence for `doa-tracking plugins` and `ros2 param describe`.
    minimum, maximum : float, optional
        The limits of a number, both allowed.
    choices : tuple of str, optional
        The values that a text may have, in lower case.
    live : bool, optional
        If true, a running node applies a change by replacing the plugin's `params` attribute.
        Otherwise it builds the plugin anew.

    Returns
    -------
    dataclasses.Field
        Typed as its default, so that the field's annotation holds.

    Examples
    --------
    >>> @dataclass(frozen=True)
    ... class Params:
    ...     max_hz: float = dt.parameter(4000.0, "The highest frequency to use.", minimum=100)
    """
    limits = {"help": help, "minimum": minimum, "maximum": maximum, "choices": choices, "live": live}
    return dataclasses.field(default=default, metadata=limits)


@dataclass(frozen=True)
class Spec:
    name: str
    default: Any
    help: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()
    live: bool = False


def describe(params_class: Any) -> list[Spec]:
    """The parameters that a dataclass declares."""
    return [Spec(field.name, field.default, **field.metadata) for field in dataclasses.fields(params_class)]


def build(params_class: type[Params], values: Mapping[str, Any], where: str) -> Params:
    """Check `values` and make the dataclass. `where` opens each error, as in "rig.yaml: tracker"."""
    specs = {spec.name: spec for spec in describe(params_class)}
    for key in values:
        if key not in specs:
            raise UserError(f"{where}: unknown parameter '{key}'. {suggest(key, specs)}")
    checked = {key: check(specs[key], value, f"{where}.{key}") for key, value in values.items()}
    try:
        return params_class(**checked)
    except (UserError, ValueError) as error:  # from a __post_init__ that compares parameters
        raise UserError(f"{where}: {error}") from error


def check(spec: Spec, raw: Any, where: str) -> Any:
    kind = type(spec.default)
    value = _convert(kind, raw)
    if value is None:
        raise UserError(f"{where}: {raw!r} is not {_KINDS[kind]}. The default is {spec.default!r}.")
    if spec.choices:
        value = value.lower()
        if value not in spec.choices:
            raise UserError(f"{where}: unknown value '{raw}'. {suggest(raw, spec.choices)}")
    if spec.minimum is not None and value < spec.minimum:
        raise UserError(f"{where}: {value} is too small. Use at least {spec.minimum}.")
    if spec.maximum is not None and value > spec.maximum:
        raise UserError(f"{where}: {value} is too large. Use at most {spec.maximum}.")
    return value


def _convert(kind: type, raw: Any) -> Any:
    """`raw` as `kind`, or None. Text is parsed, since that is what `--set` and YAML's `1e-3` give."""
    if kind is bool:
        return _FLAGS.get(str(raw).strip().lower())
    if isinstance(raw, bool) or not isinstance(raw, (int, float, str)):
        return None
    if kind is str:
        return str(raw).strip()
    try:
        number = float(raw)
    except (ValueError, OverflowError):
        return None
    if not math.isfinite(number) or (kind is int and not number.is_integer()):
        return None
    return kind(number)
