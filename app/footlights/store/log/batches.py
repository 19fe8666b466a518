"""What a writer has waiting for the next commit, and how it becomes rows."""

import asyncio
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from operator import itemgetter
from typing import Any

from sqlalchemy import Connection, Table, bindparam, delete

from footlights.events import Entry
from footlights.store import adk_data, schema
from footlights.store.compact import blobs
from footlights.store.compact.blobs import Holder
from footlights.store.compact.folding import Folder, Row
from footlights.store.compact.references import WORTH_A_BLOB
from footlights.store.databases.base import Work
from footlights.store.databases.prepared import Prepared, inserting
from footlights.store.log import leases

_DELETE_FOLDED = Prepared(
    delete(schema.events).where(
        schema.events.c.context == bindparam("key"),
        schema.events.c.position.between(bindparam("first"), bindparam("last")),
    )
)


@dataclass
class Batch:
    """What one writer has waiting for the next commit."""

    entries: list[Entry] = field(default_factory=list)
    rows: defaultdict[Table, list[Row]] = field(default_factory=lambda: defaultdict(list))
    work: list[Work[object]] = field(default_factory=list)
    release: bool = False
    size: int = 0
    callbacks: list[Callable[[bool], None]] = field(default_factory=list)
    settled: asyncio.Event = field(default_factory=asyncio.Event)
    blobs: dict[Holder, dict[str, bytes]] = field(default_factory=dict)
    folded: dict[str, Any] | None = None
    """Which of the log's stored rows this batch replaces."""
    bulky: list[tuple[Row, Holder, Iterable[object]]] = field(default_factory=list)
    """The rows that may have blobs in them."""

    @property
    def is_empty(self) -> bool:
        return not (self.rows or self.work or self.release)

    def add(self, table: Table, row: Row, holder: Holder, recurring: Iterable[object]) -> None:
        """Add a row whose `data` is JSON. `recurring` are values in it that are likely to be stored again."""
        self.rows[table].append(row)
        self.size += len(row["data"])
        if len(row["data"]) >= WORTH_A_BLOB:
            self.bulky.append((row, holder, recurring))

    def extend(self, later: "Batch") -> None:
        self.entries += later.entries
        for table, rows in later.rows.items():
            self.rows[table] += rows
        self.work += later.work
        self.release |= later.release
        self.size += later.size
        self.callbacks += later.callbacks
        self.bulky += later.bulky

    def compact(self, folder: Folder) -> None:
        """Give the rows their stored form, once no more will be added. It may run in a thread."""
        for row, holder, recurring in self.bulky:
            cutter = holder.cutter()
            row["data"] = cutter.cut(row["data"], recurring)
            self.blobs.setdefault(holder, {}).update(cutter.blobs)
        for row in self.rows.get(schema.session_events, ()):
            row.update(adk_data.event_columns(row["data"]))
        if rows := self.rows.get(schema.events):
            self.rows[schema.events], replaced = folder.fold(rows)
            if replaced:
                self.folded = {"key": rows[0]["context"], "first": replaced[0], "last": replaced[-1]}

    def portions(self) -> Iterator[tuple[Holder, dict[str, bytes]]]:
        return ((holder, each) for holder, wanted in self.blobs.items() for each in blobs.portions(wanted))


def store_batches(connection: Connection, batches: dict[str, Batch], *, renew: bool) -> dict[str, bool]:
    """Write the batches, by token, whose leases hold. Gives what `leases.check` does."""
    held = leases.check(connection, batches, renew=renew)
    rows: defaultdict[Table, list[Row]] = defaultdict(list)
    for token in held:
        for table, some in batches[token].rows.items():
            rows[table] += some
    # In one order, so that two processes never wait for each other's locks.
    for holder, wanted in sorted(
        (each for token in held for each in batches[token].blobs.items()), key=itemgetter(0)
    ):
        blobs.keep(connection, holder, wanted)
    if folded := [each for token in held if (each := batches[token].folded)]:
        _DELETE_FOLDED.for_each(connection, folded)
    for table, some in rows.items():
        inserting(table).for_each(connection, some)
    for token in held:
        for work in batches[token].work:
            work(connection)
    if done := [token for token in held if batches[token].release]:
        leases.release(connection, done)
    return held


def store_ahead(connection: Connection, token: str, holder: Holder, portion: dict[str, bytes]) -> None:
    """Write some of a heavy batch's blobs, so that its own transaction is short."""
    if leases.check(connection, [token], renew=True):
        blobs.keep(connection, holder, portion)
