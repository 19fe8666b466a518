"""What this process has already parsed of recent conversations."""

import sys
from collections.abc import Hashable
from threading import Lock
from typing import TypeVar, cast

T = TypeVar("T")


class Cache:
    """Holds values up to a total size, and drops the least recently used. Any thread may call it.

    It knows nothing of freshness: whoever takes a value checks it against the database.
    """

    def __init__(self, limit: int) -> None:
        self.limit = limit
        self.size = 0
        self._held: dict[tuple[type, Hashable], tuple[object, int]] = {}
        self._lock = Lock()

    def take(self, kind: type[T], key: Hashable) -> T | None:
        """The value leaves the cache, so that its taker can change it while nobody else has it."""
        with self._lock:
            return cast("T | None", self._remove((kind, key)))

    def put(self, key: Hashable, value: object, size: int) -> None:
        with self._lock:
            self._remove((type(value), key))
            if size <= self.limit:
                self._held[type(value), key] = value, size
                self.size += size
            while self.size > self.limit:
                self._remove(next(iter(self._held)))

    def _remove(self, place: tuple[type, Hashable]) -> object:
        value, size = self._held.pop(place, (None, 0))
        self.size -= size
        return value


def parsed_size(json_text: str) -> int:
    """Roughly the bytes that some JSON takes as Python objects. It errs high, as if each were a model."""
    marks = 700 * json_text.count("{") + 160 * json_text.count("[") + 80 * json_text.count(",")
    return sys.getsizeof(json_text) + marks
