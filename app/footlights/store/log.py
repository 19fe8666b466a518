"""The store as the rest of the server uses it."""

from collections.abc import AsyncIterator, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Self

from footlights.errors import ConfigError, StoreError
from footlights.settings import Settings
from footlights.store import leases
from footlights.store.database import Database, connect
from footlights.store.feeds import Feeds
from footlights.store.journal import Committer, Journal
from footlights.store.leases import Holding, Lease
from footlights.store.migrations import migrate
from footlights.store.workers import Worker
from footlights.turns import Address, new_id


class Log:
    def __init__(self, database: Database, lease_seconds: float) -> None:
        self.database = database
        self.feeds = Feeds(database)
        self._committer = Committer(database)
        self._worker = Worker(database.file)
        self._lease_ms = lease_seconds * 1000
        self._claiming: set[str] = set()

    @classmethod
    async def open(cls, settings: Settings) -> Self:
        database = connect(settings.database_url)
        try:
            await database.write(migrate)
        except (ConfigError, StoreError) as error:
            await database.close()
            if isinstance(error, ConfigError):
                raise
            cause = getattr(error.__cause__, "orig", error.__cause__)
            raise ConfigError(f"Cannot open the database {database.file or 'server'}: {cause}") from error
        return cls(database, settings.lease_seconds)

    async def claim(self, address: Address) -> Journal:
        """Become a context's only writer. Raises `BusyError` if it has one."""
        with self._new_token() as token:
            work = partial(leases.claim, address=address, worker=self._worker.id, token=token)
            return self._journal(await self.database.write(work))

    async def abandoned(self) -> AsyncIterator[Journal]:
        """Take over each context whose writer has died, fallen silent or lost its journal."""
        for holding in await self.database.read(leases.holdings):
            if self._is_abandoned(holding):
                with self._new_token() as token:
                    work = partial(leases.seize, lapsed=holding, worker=self._worker.id, token=token)
                    lease = await self.database.write(work)
                    journal = lease and self._journal(lease)
                if journal:
                    yield journal

    def renew(self) -> None:
        self._committer.renew()

    async def close(self) -> None:
        self.feeds.close()
        await self._committer.idle()
        self._worker.close()
        await self.database.close()

    def _is_abandoned(self, holding: Holding) -> bool:
        if holding.worker == self._worker.id:
            return holding.token not in self._committer.journals and holding.token not in self._claiming
        return holding.silent_ms > self._lease_ms or self._worker.knows_dead(holding.worker)

    @contextmanager
    def _new_token(self) -> Iterator[str]:
        # A lease is in the database a moment before it has a journal, and must not look abandoned then.
        self._claiming.add(token := new_id())
        try:
            yield token
        finally:
            self._claiming.remove(token)

    def _journal(self, lease: Lease) -> Journal:
        journal = self._committer.journals[lease.token] = Journal(lease, self._committer, self.feeds)
        return journal
