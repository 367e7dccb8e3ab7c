"""The `io.messages.Factory` for rclpy's generated classes."""

from __future__ import annotations

import array
import importlib
from functools import cache
from typing import Any

import numpy as np
from rclpy.serialization import deserialize_message

from doa_tracking.io.messages import MalformedMessage


@cache
def message_class(type_name: str) -> Any:
    """The class of "package/Name" or "package/msg/Name"."""
    package, *_, name = type_name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), name)


def make(type_name: str, /, **fields: Any) -> Any:
    for name, value in fields.items():
        if isinstance(value, np.ndarray) and name in _sequences(type_name):
            # rclpy takes an array.array as it is, and checks anything else element by element.
            fields[name] = array.array(value.dtype.char, value.tobytes())
    return message_class(type_name)(**fields)


def deserialized(data: bytes, kind: Any) -> Any:
    try:
        return deserialize_message(data, kind)
    except RuntimeError as error:
        raise MalformedMessage(
            f"its bytes are no {kind.__name__}. Build the sender against this release's messages"
        ) from error


@cache
def _sequences(type_name: str) -> frozenset[str]:
    types = message_class(type_name).get_fields_and_field_types()
    return frozenset(name for name, kind in types.items() if kind.startswith("sequence"))
