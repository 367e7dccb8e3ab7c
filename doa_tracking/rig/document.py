"""Reading YAML, and taking checked values out of it with errors that name the file and the key."""

from __future__ import annotations

import reprlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from doa_tracking.errors import UserError, suggest
from doa_tracking.rig.limits import MAX_YAML_BYTES
from doa_tracking.text import read_lines, to_number


class _DuplicateKey(yaml.MarkedYAMLError):
    """PyYAML itself would keep the last value in silence."""


class _Loader(yaml.SafeLoader):
    """Leaves scalars as text, as YAML's own guesses surprise: `1e-3` is text, `045` is 37, `no` is false."""

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        lines: dict[str, int] = {}
        for key in (key for key, _ in node.value if isinstance(key, yaml.ScalarNode)):
            name = key.value.strip().lower()
            if name in lines:
                problem = f"duplicate key '{key.value}', first given on line {lines[name]}"
                raise _DuplicateKey(problem=problem, problem_mark=key.start_mark)
            lines[name] = key.start_mark.line + 1
        return node


for _tag in ("bool", "int", "float", "timestamp", "value"):
    _Loader.add_constructor(f"tag:yaml.org,2002:{_tag}", lambda loader, node: node.value)


def read_yaml(path: Path, what: str) -> Any:
    """The file as dicts, lists, text and None."""
    document = parse_yaml("\n".join(read_lines(path, what, MAX_YAML_BYTES)), str(path))
    if document is None:
        raise UserError(f"{path}: the {what} is empty. Check that it was saved.")
    return document


def parse_yaml(text: str, where: str) -> Any:
    lines = [_without_tabs(line) for line in text.split("\n")]
    try:
        return yaml.load("\n".join(lines), _Loader)
    except yaml.MarkedYAMLError as error:
        number = min(error.problem_mark.line if error.problem_mark else 0, len(lines) - 1)
        raise UserError(f"{where}, line {number + 1}: {_explain(error, lines[number])}") from error
    except (yaml.YAMLError, RecursionError, ValueError) as error:
        raise UserError(f"{where} is not readable as YAML: {str(error).splitlines()[0]}.") from error


def _explain(error: yaml.MarkedYAMLError, line: str) -> str:
    if line.lstrip(" ").startswith("\t"):
        return "a tab indents this line. Indent with spaces."
    if line.startswith("```"):
        return "this is Markdown around the YAML. Delete the lines with ```."
    if isinstance(error, _DuplicateKey):
        return f"{error.problem}. Keep one."
    context = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    return f"{error.problem}{context}. Check the indentation, brackets and quotes."


def _without_tabs(line: str) -> str:
    """Tabs between values are harmless, but PyYAML refuses them. As indentation they are ambiguous."""
    body = line.lstrip()
    if not body or body.startswith("#"):
        return body
    return line[: len(line) - len(body)] + body.replace("\t", " ")


class Section:
    """A mapping in a YAML file. A key that is absent or empty gives the default."""

    def __init__(self, raw: Any, where: str, known: Collection[str] | None = None) -> None:
        """`where` opens each error: "rig.yaml" or "rig.yaml: bounds". Keys outside `known` are refused."""
        if not isinstance(raw, Mapping):
            found = "nothing" if raw is None else reprlib.repr(raw)
            raise UserError(f"{where}: expected `key: value` pairs, found {found}. Check the indentation.")
        self.where = where
        self.values = {str(key).strip().lower(): value for key, value in raw.items()}
        for key in self.values:
            if known is not None and key not in known:
                raise UserError(f"{where}: unknown key '{key}'. {suggest(key, known)}")

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def at(self, key: str) -> str:
        """The `where` of one key."""
        return f"{self.where}{'.' if ': ' in self.where else ': '}{key}"

    def error(self, key: str, message: str) -> UserError:
        return UserError(f"{self.at(key)}: {message}")

    def require(self, key: str, example: str) -> None:
        if key not in self:
            raise UserError(f"{self.where}: `{key}` is missing. Add it, as in `{key}: {example}`.")

    def section(self, key: str, known: Collection[str] | None = None) -> Section:
        return Section(self.values[key] if key in self else {}, self.at(key), known)

    def items(self, key: str) -> list[Any]:
        """A list, for which a single value may stand."""
        if key not in self:
            return []
        value = self.values[key]
        return list(value) if isinstance(value, (list, tuple)) else [value]

    def texts(self, key: str) -> list[str]:
        for item in self.items(key):
            if not isinstance(item, (str, int, Path)) or not str(item).strip() or "\0" in str(item):
                raise self.error(key, f"expected text, found {reprlib.repr(item)}. Put a name in quotes.")
        return [str(item).strip() for item in self.items(key)]

    def text(self, key: str) -> str | None:
        texts = self.texts(key)
        if len(texts) > 1:
            raise self.error(key, f"expected one value, found {len(texts)}. Keep one.")
        return texts[0] if texts else None

    def number(self, key: str, default: float = 0.0, low: float = -np.inf, high: float = np.inf) -> float:
        if key not in self:
            return default
        number = self._to_number(key, self.values[key])
        if not low <= number <= high:
            raise self.error(key, f"{number:g} is out of range. Use a value from {low:g} to {high:g}.")
        return number

    def integer(self, key: str, low: int, high: int) -> int | None:
        if key not in self:
            return None
        number = self.number(key, low=low, high=high)
        if not number.is_integer():
            raise self.error(key, f"{number:g} is not a whole number. Round it.")
        return int(number)

    def numbers(self, key: str) -> list[float]:
        return [self._to_number(key, item) for item in self.items(key)]

    def vector(self, key: str) -> NDArray:
        """Three numbers; zeros by default."""
        return self._to_vector(key, self.values[key]) if key in self else np.zeros(3)

    def vectors(self, key: str) -> NDArray:
        rows = [self._to_vector(f"{key}[{index}]", row) for index, row in enumerate(self.items(key))]
        return np.array(rows).reshape(-1, 3)

    def _to_vector(self, key: str, raw: Any) -> NDArray:
        if not isinstance(raw, (list, tuple)) or len(raw) != 3:
            found = reprlib.repr(raw).replace("'", "")
            raise self.error(key, f"expected three numbers, found {found}. Write them as [1.5, 0, 0.8].")
        return np.array([self._to_number(key, item) for item in raw])

    def _to_number(self, key: str, raw: Any) -> float:
        number = to_number(raw)
        if number is None:
            mend = "Write it with a decimal point and no unit, as in 1.5."
            raise self.error(key, f"{reprlib.repr(raw)} is not a finite number. {mend}")
        return number
