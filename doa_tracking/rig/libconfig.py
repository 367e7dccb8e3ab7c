"""The libconfig syntax, in which ODAS is configured."""

from __future__ import annotations

import re
from collections import deque
from typing import Any, NamedTuple

from doa_tracking.errors import UserError

_TOKEN = re.compile(
    r"""(?P<blank>\s+|\#[^\n]*|//[^\n]*|/\*.*?\*/)|(?P<text>"(?:[^"\\]|\\.)*")|(?P<word>[\w*.+-]+)|(?P<mark>.)""",
    re.DOTALL,
)
_CLOSERS = {"(": ")", "[": "]"}
_MAX_DEPTH = 50


class _Token(NamedTuple):
    kind: str
    text: str
    line: int


def parse_libconfig(text: str, where: str) -> dict[str, Any]:
    """Groups become dicts, and lists and arrays lists. Every scalar stays text, as in a rig."""
    return _Parser(text, where).group("", 0)


class _Parser:
    def __init__(self, text: str, where: str) -> None:
        self._where = where
        self._tokens: deque[_Token] = deque()
        line = 1
        for match in _TOKEN.finditer(text):
            if match.lastgroup != "blank":
                self._tokens.append(_Token(match.lastgroup or "", match[0], line))
            line += match[0].count("\n")
        self._tokens.append(_Token("end", "", line))

    def group(self, closer: str, depth: int) -> dict[str, Any]:
        settings = {}
        while not self._skip(closer):
            if self._tokens[0].kind != "word":
                raise self._expected(f"a setting's name or '{closer}'" if closer else "a setting's name")
            name = self._tokens.popleft().text
            if not self._skip("=", ":"):
                raise self._expected(f"'=' or ':' after '{name}'")
            settings[name] = self._value(depth + 1)
            self._skip(";", ",")
        return settings

    def _value(self, depth: int) -> Any:
        first = self._tokens[0]
        if depth > _MAX_DEPTH:
            raise self._expected("fewer brackets within each other")
        if self._skip("{"):
            return self.group("}", depth)
        if self._skip(*_CLOSERS):
            items = []
            while not self._skip(_CLOSERS[first.text]):
                items.append(self._value(depth + 1))
                if not self._skip(",") and self._tokens[0].text != _CLOSERS[first.text]:
                    raise self._expected(f"',' or '{_CLOSERS[first.text]}'")
            return items
        if first.kind == "word":
            return self._tokens.popleft().text
        if first.kind != "text":
            raise self._expected("a value")
        joined = ""
        while self._tokens[0].kind == "text":
            joined += re.sub(r"\\([\\\"])", r"\1", self._tokens.popleft().text[1:-1])
        return joined

    def _skip(self, *marks: str) -> bool:
        found = self._tokens[0].text in marks
        if found:
            self._tokens.popleft()
        return found

    def _expected(self, what: str) -> UserError:
        token = self._tokens[0]
        found = f"'{token.text[:20]}'" if token.text else "the end of the file"
        return UserError(f"{self._where}, line {token.line}: expected {what}, found {found}.")
