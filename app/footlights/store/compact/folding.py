"""Folds a stretch of a log's rows, compressed, into the row that follows them.

An entry is first stored as a row of its own, since it must be stored before it is sent. A reply is a hundred
such rows, which differ in a few words. The transaction that stores the next landmark deletes them, and the
landmark's `earlier` column takes their place.
"""

from collections.abc import Container, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias, get_args

from footlights.events import (
    ArtifactChunk,
    ArtifactStored,
    DataWritten,
    Rewound,
    RunEnd,
    RunStart,
    StateChanged,
    StateSet,
)
from footlights.store.compact import deflate

Row: TypeAlias = dict[str, Any]

LANDMARKS = frozenset(
    kind.__name__
    for kind in get_args(
        RunStart | RunEnd | StateChanged | StateSet | Rewound | ArtifactChunk | ArtifactStored | DataWritten
    )
)
"""The kinds that SQL looks for. They always keep a row of their own."""

_FEWEST_ROWS, _MOST_ROWS, _MOST_BYTES = 3, 256, 64 * 1024


class Stored(NamedTuple):
    """An entry that has not been parsed."""

    position: int
    task_id: str
    at: int
    kind: str
    data: str


class Folder:
    """Remembers the rows that one writer has written since its last landmark."""

    def __init__(self) -> None:
        self._stretch: list[Row] = []
        self._size = 0

    def fold(self, rows: list[Row]) -> tuple[list[Row], range]:
        """The rows to insert in place of these, and the positions of earlier ones to delete."""
        kept: list[Row] = []
        replaced = range(0)
        for row in rows:
            if self._stretch and self._stretch[0]["task_id"] != row["task_id"]:
                self._stretch, self._size = [], 0
            row["earlier"] = None
            self._size += len(row["data"])
            if row["kind"] in LANDMARKS or len(self._stretch) == _MOST_ROWS or self._size > _MOST_BYTES:
                if len(self._stretch) >= _FEWEST_ROWS:
                    row["earlier"] = _packed(self._stretch, row["at"])
                    del kept[-len(self._stretch) :]
                    replaced = replaced or range(self._stretch[0]["position"], rows[0]["position"])
                self._stretch, self._size = [], 0
            else:
                self._stretch.append(row)
            kept.append(row)
        return kept, replaced


def _packed(rows: list[Row], at: int) -> bytes:
    """A line for each. Its time is relative to that of the line before, and the first to the landmark's."""
    lines = []
    for row in rows:
        lines.append(f"{row['kind']} {row['at'] - at} {row['data']}")
        at = row["at"]
    return deflate.compress("\n".join(lines))


def unfolded(row: Sequence[Any], kinds: Container[str] | None) -> Iterator[Stored]:
    """The entries of these kinds that a row stands for. It has the fields of `Stored`, and then `earlier`."""
    own = Stored(*row[:-1])
    if earlier := row[-1]:
        lines, at = deflate.decompress(earlier).split("\n"), own.at
        for position, line in enumerate(lines, own.position - len(lines)):
            kind, later_by, data = line.split(" ", 2)
            at += int(later_by)
            if kinds is None or kind in kinds:
                yield Stored(position, own.task_id, at, kind, data)
    if kinds is None or own.kind in kinds:
        yield own
