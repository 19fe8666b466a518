"""The store as the rest of the server uses it."""

import time
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Collection, Container, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from typing import Self

from sqlalchemy import Connection

from footlights.errors import StoreError
from footlights.events import Entry, Event
from footlights.settings import Settings
from footlights.store.cache import Cache
from footlights.store.databases.base import Database
from footlights.store.databases.opening import open_database
from footlights.store.log import heartbeat, idle, leases, reading
from footlights.store.log.arrivals import Arrivals
from footlights.store.log.leases import HeldLease, Lease
from footlights.store.log.tails import LogTails
from footlights.store.log.wakeups import Wakeups
from footlights.store.log.workers import Worker
from footlights.store.log.writer import Committer, LogWriter
from footlights.store.readiness import Readiness
from footlights.turns import Address, new_id

_LEASES_OF_PATIENCE = 6
_LINGER_SECONDS = 0.02
_SEIZED_AT_ONCE = 32
"""Few enough that the other replicas get their share of a dead one's tasks."""


class Store:
    """This process's connection to the database, its leases, and its readers."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self.database = database
        self.cache = Cache(settings.cache_bytes)
        self.tails = LogTails(database)
        self.arrivals = Arrivals(database)
        self.readiness = Readiness(database)
        self.on_writer: Callable[[LogWriter], None] = lambda writer: None
        self._committer = Committer(database, self._announce, min(settings.merge_seconds, _LINGER_SECONDS))
        self._worker = Worker(database.file)
        self._lease_ms = settings.lease_seconds * 1000
        self._vouched: dict[str, float] = {}
        url = settings.redis_url
        self._wakeups = Wakeups(url, self._worker.id, self._on_news) if url else None
        self._heartbeat = heartbeat.Heartbeat(database, self._worker.id, self._held, settings)

    @classmethod
    async def open(cls, settings: Settings) -> Self:
        database = await open_database(settings)
        try:
            with suppress(StoreError):  # A server that cannot write yet still starts, and is not ready.
                await database.write(heartbeat.tidy)
            return cls(database, settings)
        except BaseException:
            await database.close()
            raise

    async def entries(
        self,
        key: str,
        start: int,
        until: int | None = None,
        kinds: Collection[type[Event]] | None = None,
        *,
        artifact: str | None = None,
        page_size: int = 256,
    ) -> AsyncGenerator[Entry, None]:
        """What is stored so far in a context's log, without waiting for more."""
        page = partial(
            reading.unparsed, key=key, until=until, kinds=kinds, artifact=artifact, limit=page_size
        )
        after = start - 1
        while batch := await self.database.read(partial(page, after=after)):
            for entry in await reading.parsed(batch):
                yield entry
            if len(batch) < page_size:
                return
            after = batch[-1].position

    async def claim(self, address: Address) -> LogWriter:
        """Become a context's only writer. Raises `BusyError` if it has one."""
        with self._new_token() as token:
            work = partial(leases.claim, address=address, worker=self._worker.id, token=token)
            return self._writer(await self.database.write(work))

    async def claim_idle(self, context: idle.Idle) -> LogWriter | None:
        """Become a context's only writer, unless it has had one since it was found idle."""
        with self._new_token() as token:
            work = partial(idle.claim, context=context, worker=self._worker.id, token=token)
            lease = await self.database.write(work)
            return self._writer(lease) if lease else None

    async def abandoned(self, served: Container[str]) -> AsyncIterator[list[LogWriter]]:
        """Take over the contexts whose writer has left, died, fallen silent or failed to write.

        Many go in one transaction, since on a busy server each one is a wait. One of a pipeline that is not
        served here is left for a while, to a process that does serve it.
        """
        patience_ms = self._lease_ms * _LEASES_OF_PATIENCE
        lapsed = [
            held
            for held in await self.database.read(leases.all_held)
            if (held.address.pipeline in served or held.silent_ms > patience_ms) and self._is_abandoned(held)
        ]
        for start in range(0, len(lapsed), _SEIZED_AT_ONCE):
            some = lapsed[start : start + _SEIZED_AT_ONCE]
            if writers := await self._seize(some):
                yield writers
            if len(writers) < len(some):
                await self._evict(some)

    async def ask_to_cancel(self, key: str, task_id: str) -> None:
        """For a task in another process, which sees the request when it next renews its lease."""
        await self.database.write(partial(leases.ask_to_cancel, key=key, task_id=task_id))
        self._announce([key])

    @property
    def worker_id(self) -> str:
        return self._worker.id

    def is_lost(self, worker: str, silent_ms: int) -> bool:
        """Whether a process has died, or has been silent for too long to keep what it holds."""
        return silent_ms > self._lease_ms or self._worker.knows_dead(worker)

    @contextmanager
    def vouching_for(self, token: str) -> Iterator[None]:
        """Have the heartbeat name a token that no writer renews."""
        self._vouched[token] = time.monotonic()
        try:
            yield
        finally:
            del self._vouched[token]

    def renew(self) -> None:
        self._committer.renew()

    async def close(self) -> None:
        self.tails.close()
        self.arrivals.close()
        await self._committer.idle()
        await self._heartbeat.close()
        await self.readiness.close()
        if self._wakeups:
            await self._wakeups.close()
        self._worker.close()
        await self.database.close()

    async def _seize(self, lapsed: list[HeldLease]) -> list[LogWriter]:
        def seize(connection: Connection) -> list[Lease | None]:
            return [
                leases.seize(connection, held, self._worker.id, token) for token, held in by_token.items()
            ]

        with ExitStack() as stack:
            by_token = {stack.enter_context(self._new_token()): held for held in lapsed}
            return [self._writer(lease) for lease in await self.database.write(seize) if lease]

    async def _evict(self, lapsed: list[HeldLease]) -> None:
        def evict(connection: Connection) -> None:
            for held in lapsed:
                leases.evict(connection, held, self._lease_ms)

        await self.database.read(evict)

    def _announce(self, keys: Iterable[str]) -> None:
        if self._wakeups:
            self._wakeups.announce(keys)

    def _on_news(self, key: str) -> None:
        if self.tails.is_written_here(key):
            self.renew()
        else:
            self.tails.refresh_soon(key)

    def _held(self) -> dict[str, float]:
        """For the heartbeat's thread, hence the copies."""
        others, writers = self._vouched.copy(), self._committer.writers.copy()
        return others | {token: writer.renewed_at for token, writer in writers.items()}

    def _is_abandoned(self, held: HeldLease) -> bool:
        if held.worker == self._worker.id:
            return held.token not in self._committer.writers and held.token not in self._vouched
        return held.worker == leases.NOBODY or self.is_lost(held.worker, held.silent_ms)

    @contextmanager
    def _new_token(self) -> Iterator[str]:
        # A lease is in the database a moment before it has a writer, and must not look abandoned then.
        with self.vouching_for(token := new_id()):
            yield token

    def _writer(self, lease: Lease) -> LogWriter:
        writer = LogWriter(lease, self._committer, self.tails, self._vouched[lease.token])
        self._committer.writers[lease.token] = writer
        self.on_writer(writer)
        self.arrivals.announce(lease.address, lease.context_key)
        return writer
