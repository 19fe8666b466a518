"""Hands stored events to readers: the latest from memory, the rest from the database."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice

from sqlalchemy import Connection, select

from footlights.errors import StoreError
from footlights.events import Entry
from footlights.store import queries
from footlights.store.compact.folding import Stored
from footlights.store.databases.base import Database, Now
from footlights.store.log import reading
from footlights.store.schema import contexts

_PAGE = 64
_POLL_OVERLAP_MS = 2000
"""A transaction stamps a context before it commits, so each poll looks back a little."""


class LogTail:
    """The end of one context's log, shared by all its readers in this process."""

    def __init__(self, key: str) -> None:
        self.key = key
        self.head: int | None = None
        self.users = 0
        self.writers = 0
        self.closed = False
        self.stale = False
        self.polled = False
        """The last poll covered it, so the next need only look at what has changed since."""
        self._recent: deque[Entry] = deque(maxlen=_PAGE)
        self._waiters: set[asyncio.Future[None]] = set()

    def publish(self, entries: list[Entry]) -> None:
        """Offer entries that are stored."""
        fresh = [entry for entry in entries if entry.position > (self.head or 0)]
        if fresh:
            self.advance(fresh[0].position - 1)
            self._recent.extend(fresh)
            self.head = fresh[-1].position
            self._wake()

    def advance(self, head: int) -> None:
        """Note that the log reaches at least this far."""
        if self.head is None or head > self.head:
            self.head = head
            self._recent.clear()
            self._wake()

    def recent(self, after: int) -> list[Entry]:
        skip = after + 1 - self._recent[0].position if self._recent else -1
        return list(islice(self._recent, skip, None)) if skip >= 0 else []

    def forget(self) -> None:
        self._recent.clear()

    def close(self) -> None:
        self.closed = True
        self._wake()

    async def changed(self) -> None:
        waiter = asyncio.get_running_loop().create_future()
        self._waiters.add(waiter)
        try:
            await waiter
        finally:
            self._waiters.discard(waiter)

    def _wake(self) -> None:
        for waiter in self._waiters:
            if not waiter.done():
                waiter.set_result(None)


class LogTails:
    """The tail of each log that is being read or written in this process."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._tails: dict[str, LogTail] = {}
        self._polled_at = 0
        self._active: set[str] = set()
        self._refreshing: dict[str, asyncio.Task[None]] = {}
        self._closed = False

    @contextmanager
    def open(self, key: str) -> Iterator[LogTail]:
        tail = self._tails.get(key) or self._tails.setdefault(key, LogTail(key))
        tail.users += 1
        try:
            yield tail
        finally:
            tail.users -= 1
            if not tail.users:
                del self._tails[key]

    async def follow(
        self, key: str, after: int, until: int | None = None
    ) -> AsyncGenerator[list[Entry], None]:
        """Every entry after a position, in batches, for as long as the server and the context last.

        A reader holds only a position, so a slow one costs no memory and delays nobody.
        """
        with self.open(key) as tail:
            while until is None or after < until:
                if tail.head is not None and after >= tail.head:
                    if self._closed or tail.closed:
                        return
                    await tail.changed()
                elif batch := tail.recent(after) or await self._page(tail, after):
                    after = batch[-1].position
                    yield batch
                elif self._closed or tail.closed:
                    return

    async def _page(self, tail: LogTail, after: int) -> list[Entry]:
        def read(connection: Connection) -> tuple[int, list[Stored]]:
            head = queries.head(connection, tail.key)
            return head, reading.unparsed(connection, tail.key, after, limit=_PAGE)

        known = tail.head or 0  # Taken first, since the log may grow during the read.
        try:
            head, batch = await self._database.read(read)
        except StoreError:
            await asyncio.sleep(0.5)
            return []
        if not batch and after < known:
            tail.close()  # The context has been deleted.
        tail.advance(head)
        return await reading.parsed(batch)

    def is_written_here(self, key: str) -> bool:
        return key in self._tails and self._tails[key].writers > 0

    def being_read(self) -> set[str]:
        return {key for key, tail in self._tails.items() if tail.users > tail.writers}

    async def poll(self) -> None:
        """Pick up what other processes wrote. One query serves any number of idle readers."""
        if all(tail.writers for tail in self._tails.values()):
            self._polled_at = 0
            for tail in self._tails.values():
                tail.polled = False
            return
        since = self._polled_at - _POLL_OVERLAP_MS if self._polled_at else None
        self._polled_at, active = await self._database.read(partial(_active, since=since))
        for key, tail in self._tails.items():
            if not tail.writers:
                tail.forget()
                # Refresh once more after a lease is released, in case its last commit was slow.
                if not tail.polled or key in active or key in self._active:
                    self.refresh_soon(key)
            tail.polled = not tail.writers
        self._active = active

    def refresh_soon(self, key: str) -> None:
        """Read what is new in a context once, for all its readers here."""
        tail = self._tails.get(key)
        if tail and not tail.writers:
            tail.stale = True
            if key not in self._refreshing:
                self._refreshing[key] = asyncio.create_task(self._refresh(key))

    async def _refresh(self, key: str) -> None:
        try:
            while (tail := self._tails.get(key)) and tail.stale and not self._closed:
                tail.stale = False
                if tail.head is None:
                    tail.advance(await self._database.read(partial(queries.head, key=key)))
                page = partial(reading.entries, key=key, after=tail.head or 0, limit=_PAGE)
                tail.publish(batch := await self._database.read(page))
                tail.stale |= len(batch) == _PAGE
        except StoreError:
            self._active.add(key)
        finally:
            del self._refreshing[key]

    def end(self, key: str) -> None:
        """End the readers of a context that has been deleted."""
        if tail := self._tails.get(key):
            tail.close()

    def close(self) -> None:
        """End each reader once it has caught up."""
        self._closed = True
        for tail in self._tails.values():
            tail.close()


def _active(connection: Connection, since: int | None) -> tuple[int, set[str]]:
    now: int = connection.execute(select(Now())).scalar_one()
    recent = contexts.c.updated_at >= (since or now - _POLL_OVERLAP_MS)
    leased = select(contexts.c.key).where(contexts.c.lease.is_not(None))
    return now, set(connection.scalars(select(contexts.c.key).where(recent).union(leased)))
