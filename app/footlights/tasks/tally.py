"""The numbers that the workers of one server share: what is open, rates of requests, and metrics.

They are in shared memory and take no lock, so a worker that dies or freezes holds nobody up. Each worker
adds only to a part of its own, and reads all the parts.
"""

import hashlib
import multiprocessing
import secrets
import struct
from collections.abc import Sequence
from typing import Any, Literal, Self, TypeAlias, get_args

from footlights.errors import ConfigError

Resource: TypeAlias = Literal["tasks", "streams"]

_CELLS = 1 << 16
"""A user is hashed to four cells of a table, and the least counts. Others can raise it, but hardly ever."""
_SERIES = 1 << 15
_OPEN = {what: at * (_CELLS + 1) for at, what in enumerate(get_args(Resource))}
"""Where each table of users begins in a worker's part. Its total follows it."""
_COUNTERS = len(_OPEN) * (_CELLS + 1)
_PART = _COUNTERS + _SERIES
_COMMON = _CELLS + _SERIES


class Tally:
    """One worker's view of the numbers. A server with one process has a tally to itself."""

    def __init__(self, memory: Any, salt: bytes, worker: int) -> None:
        self._memory, self._salt = memory, salt
        numbers: Any = memoryview(memory).cast("B").cast("d")
        self._times, self._names = numbers[:_CELLS], numbers[_CELLS:_COMMON]
        self._parts = [numbers[at : at + _PART] for at in range(_COMMON, len(numbers), _PART)]
        self._worker, self._own = worker, self._parts[worker]
        self._others = self._parts[:worker] + self._parts[worker + 1 :]

    @classmethod
    def new(cls, workers: int = 1) -> Self:
        """For several workers, it can be given to a process that is being spawned."""
        size = _COMMON + workers * _PART
        memory = multiprocessing.RawArray("d", size) if workers > 1 else bytearray(size * 8)
        return cls(memory, secrets.token_bytes(16), 0)

    def __reduce__(self) -> tuple[type[Self], tuple[Any, ...]]:
        return type(self), (self._memory, self._salt, self._worker)

    def for_new_worker(self, worker: int) -> Self:
        """It has nothing open, and its counters go on from those of the worker that it replaces."""
        self._parts[worker][:_COUNTERS].cast("B")[:] = bytes(_COUNTERS * 8)
        return type(self)(self._memory, self._salt, worker)

    # What is open.

    def add_open(self, what: Resource, user: str, change: int) -> None:
        for cell in (_CELLS, *(self._cells(user) if self._others else ())):
            self._own[_OPEN[what] + cell] += change

    def open_in_all(self, what: Resource) -> int:
        return int(sum(part[_OPEN[what] + _CELLS] for part in self._parts))

    def open_elsewhere(self, what: Resource, user: str) -> int:
        cells = [_OPEN[what] + cell for cell in self._cells(user)] if self._others else []
        return int(sum(min(part[cell] for cell in cells) for part in self._others))

    # Rates.

    def postpone(self, name: str, seconds: float, earliest: float, latest: float) -> float:
        """Move a name's time on from at least `earliest`. Past `latest`, only say by how much it would be."""
        cells = self._cells(name)
        moved: float = max(earliest, min(self._times[cell] for cell in cells)) + seconds
        if moved > latest:
            return moved - latest
        for cell in cells:
            self._times[cell] = max(self._times[cell], moved)
        return 0

    # Counters.

    def counter(self, *name: str) -> int:
        """The place of a counter, which is the same in every worker."""
        mark = int.from_bytes(self._digest(repr(name))[:6]) + 1
        for step in range(_SERIES):
            place = (mark + step) % _SERIES
            if self._names[place] in (0, mark):
                self._names[place] = mark
                return _COUNTERS + place
        raise ConfigError("There are too many pipelines for one server's metrics.")

    def add(self, counter: int, amount: float = 1) -> None:
        self._own[counter] += amount

    def total(self, counter: int) -> float:
        return float(sum(part[counter] for part in self._parts))

    def _cells(self, name: str) -> Sequence[int]:
        return struct.unpack("4H", self._digest(name))

    def _digest(self, name: str) -> bytes:
        return hashlib.blake2b(name.encode(errors="replace"), digest_size=8, key=self._salt).digest()
