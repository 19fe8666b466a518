"""Finds out whether the database can be written, by writing to it."""

import asyncio
import secrets
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from sqlalchemy import Connection, delete, insert

from footlights.errors import StoreError
from footlights.store.databases.base import Database, Now
from footlights.store.schema import heartbeats
from footlights.turns import new_id

_FRESH_SECONDS = 1
_BALLAST_BYTES = 256 * 1024


class Readiness:
    """Anyone may ask, so callers share one write, and its outcome stands for a second."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._id = new_id()
        self._thread = ThreadPoolExecutor(1, "footlights-readiness")
        self._latest: asyncio.Future[StoreError | None] | None = None
        self._finished_at = 0.0

    async def check(self) -> None:
        """Raises `StoreError` if it cannot."""
        is_old = time.monotonic() - self._finished_at > _FRESH_SECONDS
        if self._latest is None or (self._latest.done() and is_old):
            self._latest = asyncio.wrap_future(self._thread.submit(self._probe))
        if failure := await asyncio.shield(self._latest):
            raise StoreError from failure.__cause__

    async def close(self) -> None:
        await asyncio.to_thread(self._thread.shutdown)

    def _probe(self) -> StoreError | None:
        # On a full disk a small row may still fit, where a task's rows did not.
        was_full, self._database.ran_out_of_room = self._database.ran_out_of_room, False
        ballast = secrets.token_urlsafe(_BALLAST_BYTES) if was_full else ""
        try:
            self._database.write_here(partial(_write, name=self._id, ballast=ballast))
        except StoreError as error:
            return error
        finally:
            self._finished_at = time.monotonic()
        return None


def _write(connection: Connection, name: str, ballast: str) -> None:
    connection.execute(insert(heartbeats).values(worker=name, at=Now(), leases=ballast))
    connection.execute(delete(heartbeats).where(heartbeats.c.worker == name))
