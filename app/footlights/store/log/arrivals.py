"""Lets a reader wait for a context that does not exist yet. Waiting stores nothing."""

import asyncio
from collections.abc import Sequence
from functools import partial

from sqlalchemy import Connection, or_, select

from footlights.store import queries
from footlights.store.databases.base import Database
from footlights.store.schema import contexts
from footlights.turns import Address

_BATCH = 200


class Arrivals:
    """The readers in this process whose contexts have yet to begin."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._waiters: dict[Address, set[asyncio.Future[str | None]]] = {}
        self._closed = False

    async def wait(self, address: Address) -> str | None:
        """The context's key once it has one, or `None` if the server stops first."""
        if self._closed:
            return None
        waiter: asyncio.Future[str | None] = asyncio.get_running_loop().create_future()
        waiters = self._waiters.setdefault(address, set())
        waiters.add(waiter)
        try:
            return await waiter
        finally:
            waiters.remove(waiter)
            if not waiters:
                del self._waiters[address]

    def announce(self, address: Address, key: str | None) -> None:
        for waiter in self._waiters.get(address, ()):
            if not waiter.done():
                waiter.set_result(key)

    async def poll(self) -> None:
        """Find the contexts that other processes have begun."""
        wanted = list(self._waiters)
        for start in range(0, len(wanted), _BATCH):
            found = await self._database.read(partial(_keys, addresses=wanted[start : start + _BATCH]))
            for address, key in found.items():
                self.announce(address, key)

    def close(self) -> None:
        self._closed = True
        for address in self._waiters:
            self.announce(address, None)


def _keys(connection: Connection, addresses: Sequence[Address]) -> dict[Address, str]:
    query = select(contexts.c.pipeline, contexts.c.user_id, contexts.c.id, contexts.c.key)
    rows = connection.execute(query.where(or_(*map(queries.at_address, addresses))))
    return {Address(*row[:3]): row[3] for row in rows}
