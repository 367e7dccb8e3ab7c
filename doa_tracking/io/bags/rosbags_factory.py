"""The `io.messages.Factory` for rosbags' classes, which have no defaults of their own."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype

from doa_tracking.io.bags.definitions import typestore


def make(type_name: str, /, **fields: Any) -> Any:
    message_class, defaults = _prototype(type_name)
    return message_class(**{**defaults, **fields})


@cache
def _prototype(type_name: str) -> tuple[Any, dict[str, Any]]:
    package, *_, name = type_name.split("/")
    full_name = f"{package}/msg/{name}"
    _, fields = typestore().fielddefs[full_name]
    defaults = {field: _default(*description) for field, description in fields}
    if name == "Quaternion":
        defaults["w"] = 1.0
    return typestore().types[full_name], defaults


def _default(kind: Nodetype, detail: Any) -> Any:
    if kind == Nodetype.NAME:
        return make(detail)
    if kind == Nodetype.BASE:
        return "" if detail[0] == "string" else 0
    (item_kind, item), size = detail
    if item_kind == Nodetype.NAME or item[0] == "string":
        return []
    return np.zeros(size if kind == Nodetype.ARRAY else 0, item[0])
