"""Parses a request's JSON in slices, since no other thread runs during one call of Python's parser.

That also lets an oversized state be refused as soon as it passes the limit, with the rest unread.
"""

import json
import math
import re
from collections.abc import Collection
from typing import Any, NoReturn, TypeAlias

from pydantic_core import to_json

from footlights.settings import Settings
from footlights.tasks import limits
from footlights.text import json_safe

Path: TypeAlias = tuple[str, ...]
"""The keys that lead to a value. An array on the way adds none."""

SLICE = 64 * 1024
_SLICE_DEPTH = 12
_SPACE = re.compile(r"[ \t\n\r]*")
_SURROGATE = re.compile(r"\\u[dD][89a-fA-F]")
_CLOSERS = {"[": "]", "{": "}"}


def _whole_members() -> re.Pattern[str]:
    """Matches members of an array or object, each with its comma. It only finds where they end."""
    inner = string = r'"[^"\\]*+(?:\\.[^"\\]*+)*+"'
    for _ in range(_SLICE_DEPTH):
        inner = rf'{string}|[\[{{][^\[\]{{}}"]*+(?:(?:{inner})[^\[\]{{}}"]*+)*+[\]}}]'
    return re.compile(rf'(?:(?>(?:[^\[\]{{}}",]++|{inner})*),)*')


def _refuse(word: str) -> NoReturn:
    raise ValueError(f"{word} is not a JSON value")


def _finite(digits: str) -> float | None:
    return number if math.isfinite(number := float(digits)) else None


_MEMBERS = _whole_members()
_DECODER = json.JSONDecoder(parse_constant=_refuse, parse_float=_finite)


def parse(text: str, settings: Settings, states: Collection[Path] = (), size: int = SLICE) -> Any:
    """A value that is fit to store. `states` says where it holds state.

    Raises `ValueError` if the text is not JSON, and `LimitError` if it is too deep or has too much state.
    """
    try:
        if len(text) > size:
            return _Parser(text, settings, states, size).document()
        value = _DECODER.decode(text)
    except RecursionError:
        raise limits.too_deep(settings) from None
    if text.count("[") + text.count("{") > settings.max_json_depth:
        limits.check_depth(value, settings)
    return json_safe(value) if _SURROGATE.search(text) else value


class _Parser:
    """Gives Python's parser as many members at a time as fit in a slice, and goes into any that does not."""

    def __init__(self, text: str, settings: Settings, states: Collection[Path], size: int) -> None:
        self._text = text
        self._settings = settings
        self._states = states
        self._size = size
        self._at = 0
        self._state_bytes: int | None = None
        """Inside a state: how many bytes it takes at least."""

    def document(self) -> Any:
        value = self._value((), 0)
        if self._peek():
            raise self._fault("Extra data")
        return value

    def _value(self, path: Path, depth: int) -> Any:
        is_state = self._state_bytes is None and path in self._states
        if is_state:
            self._state_bytes = 0
        value = self._container(path, depth + 1) if self._peek() in _CLOSERS else self._scalar()
        if is_state:
            self._state_bytes = None
        return value

    def _container(self, path: Path, depth: int) -> Any:
        if depth > self._settings.max_json_depth:
            raise limits.too_deep(self._settings)
        opener = self._take("[{", "value")
        whole: Any = [] if opener == "[" else {}
        add = whole.extend if opener == "[" else whole.update
        if self._peek() == _CLOSERS[opener]:
            self._at += 1
            return whole
        while True:
            while members := self._slice(opener, depth):
                add(members)
            add([self._value(path, depth)] if opener == "[" else self._pair(path, depth))
            if self._take("," + _CLOSERS[opener], "',' delimiter") != ",":
                return whole

    def _slice(self, opener: str, depth: int) -> Any:
        found = _MEMBERS.match(self._text, self._at, self._at + self._size)
        assert found is not None
        try:
            members = _DECODER.decode(opener + found[0][:-1] + _CLOSERS[opener])
        except json.JSONDecodeError as error:
            raise json.JSONDecodeError(error.msg, self._text, self._at + error.pos - 1) from None
        if not members:
            return None
        if depth + _SLICE_DEPTH > self._settings.max_json_depth:
            limits.check_depth(members, self._settings, above=depth - 1)
        return self._accept(members, found.end())

    def _pair(self, path: Path, depth: int) -> dict[str, Any]:
        if self._peek() != '"':
            raise self._fault("Expecting property name enclosed in double quotes")
        key = self._scalar()
        self._take(":", "':' delimiter")
        return {key: self._value((*path, key), depth)}

    def _scalar(self) -> Any:
        return self._accept(*_DECODER.raw_decode(self._text, self._at))

    def _accept(self, value: Any, end: int) -> Any:
        if self._text.find("\\", self._at, end) >= 0 and _SURROGATE.search(self._text, self._at, end):
            value = json_safe(value)
        self._at = end
        if self._state_bytes is not None:
            self._state_bytes += len(to_json(value)) - 1  # A slice has a comma in place of its two brackets.
            limits.check_state_bytes(self._state_bytes, self._settings)
        return value

    def _peek(self) -> str:
        space = _SPACE.match(self._text, self._at)
        assert space is not None
        self._at = space.end()
        return self._text[self._at : self._at + 1]

    def _take(self, allowed: str, name: str) -> str:
        if not (character := self._peek()) or character not in allowed:
            raise self._fault(f"Expecting {name}")
        self._at += 1
        return character

    def _fault(self, message: str) -> json.JSONDecodeError:
        return json.JSONDecodeError(message, self._text, self._at)
