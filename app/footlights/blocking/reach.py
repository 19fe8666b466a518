"""Finds the functions and objects that a callback uses, without running any of them."""

import inspect
import os
import sysconfig
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from types import FunctionType, MethodType, ModuleType
from typing import Any

from footlights import source

_INSTALLED = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib")),
    str(Path(source.__file__).parent) + os.sep,
    "<frozen",
)
_MOST_VALUES = 2000
_MOST_ITEMS = 50


def is_installed(filename: str) -> bool:
    """Whether a file is Python's, a library's or ours, and so not the author's."""
    return filename.startswith(_INSTALLED) or "site-packages" in filename or "dist-packages" in filename


class Reach:
    """Follows the author's code from one callable: its helpers, and the attributes that any of them names."""

    def __init__(self, start: object) -> None:
        self.functions: list[FunctionType] = []
        self.names = {"__call__", "__enter__", "__wrapped__"}
        self._package = _package(getattr(source.function_of(start), "__module__", ""))
        self._seen: dict[int, object] = {}
        self._holders: list[object] = []
        waiting = deque([start])
        while waiting and len(self._seen) < _MOST_VALUES:
            if id(value := waiting.popleft()) not in self._seen:
                self._seen[id(value)] = value
                waiting += self._parts(value)
            if not waiting:
                waiting += (each for each in self._attributes() if id(each) not in self._seen)

    @property
    def values(self) -> list[object]:
        return list(self._seen.values())

    def within_libraries(self, depth: int) -> Iterator[object]:
        """What the objects of libraries hold, such as the connection in a database's client."""
        followed = set(map(id, self._holders))
        layer = [each for each in self.values if id(each) not in followed]
        for _ in range(depth):
            layer = list(islice((part for each in layer for part in _held_by(each)), _MOST_VALUES))
            yield from layer

    def _parts(self, value: Any) -> list[object]:
        kind = type(value)  # `isinstance` would wake a lazy proxy.
        if issubclass(kind, partial):
            return [value.func, *value.args, *value.keywords.values()]
        if kind is MethodType:
            return [value.__self__, value.__func__]
        if kind in (staticmethod, classmethod, property, cached_property):
            return [getattr(value, name, None) for name in ("__func__", "fget", "func")]
        if kind is FunctionType and self._is_authors(value):
            self.functions.append(value)
            self.names.update(source.names_in(value))
            defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            return [*source.outer_values(value).values(), *defaults]
        if self._is_authors(value) or kind.__name__ == "SimpleNamespace":
            self._holders.append(value)
            return []
        if kind is type(len):
            return [value.__self__]
        return _items(value) or [_fields(value).get("__wrapped__")]

    def _attributes(self) -> Iterator[object]:
        for holder in self._holders:
            yield from (value for name, value in _fields(holder).items() if name in self.names)
            for base in filter(self._is_authors, _class_of(holder).__mro__):
                yield from (value for name, value in vars(base).items() if name in self.names)

    def _is_authors(self, value: Any) -> bool:
        """The callback's own package counts, even if it is installed."""
        if type(value) is FunctionType:
            module = value.__globals__
        elif issubclass(type(value), ModuleType):
            module = vars(value)
        else:
            found = inspect.getmodule(_class_of(value))
            module = vars(found) if found else {"__file__": ""}
        if _package(module.get("__name__")) == self._package:
            return self._package not in ("", "google", "footlights")
        return (file := module.get("__file__")) is not None and not is_installed(file)


def _class_of(value: Any) -> type:
    kind: type = value if issubclass(type(value), type) else type(value)
    return kind


def _package(module: object) -> str:
    return str(module or "").partition(".")[0]


def _held_by(value: object) -> list[object]:
    is_code = issubclass(type(value), ModuleType | type | FunctionType)
    return [] if is_code else _items(value) or list(_fields(value).values())


def _items(value: Any) -> list[object]:
    with suppress(RuntimeError):  # Another thread is changing it.
        if issubclass(type(value), dict):
            return list(islice(dict.values(value), _MOST_ITEMS))
        if type(value) in (list, tuple, set, deque):
            return list(islice(value, _MOST_ITEMS))
    return []


def _fields(value: object) -> dict[str, object]:
    fields: dict[str, object] = {}
    for name in ("__dict__", "__pydantic_private__"):
        with suppress(AttributeError, TypeError):
            fields.update(object.__getattribute__(value, name))
    for name, slot in vars(type(value)).items() if hasattr(type(value), "__slots__") else ():
        if inspect.ismemberdescriptor(slot):
            with suppress(AttributeError):
                fields[name] = slot.__get__(value)
    return fields
