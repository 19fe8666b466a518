"""Turns a call's streamed arguments, which come as paths and values, back into JSON text."""

import json
import re
from typing import Any

from google.genai import types

from footlights.text import well_formed

_STEP = re.compile(
    r"""\[\s*(?:(?P<index>\d+)|(?P<quote>['"])(?P<key>(?:\\.|[^\\])*?)(?P=quote))\s*]"""
    r"|(?P<name>(?:\\.|[^\\.\[\]])+)"
)


class ArgumentText:
    """Each `add` gives the next piece of the text. The last piece is left to whoever has the whole."""

    def __init__(self) -> None:
        self._path: list[str | int] | None = None
        self._in_string = False
        self._begun: set[tuple[str | int, ...]] = set()
        self._broken = False

    def add(self, arg: types.PartialArg) -> str:
        path = json_path(arg.json_path or "")
        if self._in_string and path == self._path and arg.string_value is not None:
            return _json(well_formed(arg.string_value))[1:-1]
        value = _value(arg)
        shared = _shared(self._path or [], path)
        # Text cannot go back to an object that it has closed, or skip part of a list.
        self._broken |= value is ... or not path or not self._may_follow(path, shared)
        if self._broken:
            return ""
        text = self._close(shared) + self._descend(path, shared)
        self._path, self._in_string = path, isinstance(value, str)
        self._begun.update(tuple(path[: depth + 1]) for depth in range(len(path)))
        return text + (_json(well_formed(value))[:-1] if isinstance(value, str) else _json(value))

    def _may_follow(self, path: list[str | int], shared: int) -> bool:
        if shared == len(path) or tuple(path[: shared + 1]) in self._begun:
            return False
        return all(
            isinstance(step, str) or step == 0 or (*path[:depth], step - 1) in self._begun
            for depth, step in enumerate(path)
        )

    def _close(self, shared: int) -> str:
        if self._path is None:
            return "{"
        closers = ("]" if isinstance(step, int) else "}" for step in reversed(self._path[shared + 1 :]))
        return '"' * self._in_string + "".join(closers) + ","

    def _descend(self, path: list[str | int], shared: int) -> str:
        pieces = []
        for depth, step in enumerate(path[shared:], shared):
            opener = "" if depth == shared else "[" if isinstance(step, int) else "{"
            pieces.append(opener + ("" if isinstance(step, int) else f"{_json(step)}:"))
        return "".join(pieces)


def json_path(path: str) -> list[str | int]:
    """The steps of a path such as `$.trip.legs[0]['first name']`."""
    return [
        int(step["index"]) if step["index"] else _unescaped(step["name"] or step["key"])
        for step in _STEP.finditer(path.removeprefix("$"))
    ]


def _unescaped(key: str) -> str:
    """A key has JSON's escapes, and may escape any other character too."""
    return re.sub(
        r"((?:\\u[0-9a-fA-F]{4}|\\[bfnrt])+)|\\(.)",
        lambda found: found[2] or json.loads(f'"{found[1]}"'),
        key,
    )


def _value(arg: types.PartialArg) -> Any:
    if arg.number_value is not None:
        return int(arg.number_value) if float(arg.number_value).is_integer() else arg.number_value
    if arg.string_value is not None or arg.bool_value is not None:
        return arg.bool_value if arg.string_value is None else arg.string_value
    return None if arg.null_value is not None else ...


def _shared(one: list[str | int], other: list[str | int]) -> int:
    return next(
        (depth for depth, (a, b) in enumerate(zip(one, other, strict=False)) if a != b),
        min(len(one), len(other)),
    )


def _json(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
