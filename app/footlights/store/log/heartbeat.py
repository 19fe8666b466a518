"""Keeps a process's leases while its event loop is blocked, or its commits are held up.

A timer on the loop renews the leases. When one is overdue, a thread vouches for it in a table of its
own, where no lock that a task's transaction holds can get in the way.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from functools import partial

from sqlalchemy import Connection, delete, insert

from footlights.blocking.threads import in_thread
from footlights.blocking.watchdog import Watchdog
from footlights.errors import StoreError
from footlights.settings import Settings
from footlights.store.databases.base import Database, Now
from footlights.store.schema import heartbeats, receipts

logger = logging.getLogger(__name__)

_DAY_MS = 86_400_000


class Heartbeat:
    """The thread. `held` gives each lease's token, with the monotonic time of its last renewal."""

    def __init__(
        self, database: Database, worker: str, held: Callable[[], Mapping[str, float]], settings: Settings
    ) -> None:
        self._database = database
        self._worker = worker
        self._held = held
        self._seconds = max(settings.lease_seconds / 10, 0.01)
        self._stuck_seconds = settings.stuck_seconds
        self._loop = asyncio.get_running_loop()
        self._watchdog = Watchdog()
        self._gave_up = False
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="footlights-heartbeat", daemon=True)
        self._thread.start()

    async def close(self) -> None:
        self._closing.set()
        self._watchdog.close()
        await in_thread(self._thread.join)

    def _run(self) -> None:
        while not self._closing.wait(self._seconds) and not self._loop.is_closed():
            since = time.monotonic() - 2 * self._seconds
            overdue = [token for token, renewed_at in self._held().items() if renewed_at < since]
            if not self._is_stuck() and overdue:
                with suppress(StoreError):  # The writers report an outage.
                    self._database.write_here(partial(_vouch, worker=self._worker, tokens=overdue))

    def _is_stuck(self) -> bool:
        gave_up, self._gave_up = self._gave_up, self._watchdog.stuck_seconds > self._stuck_seconds
        if self._gave_up and not gave_up:
            logger.error(
                "The event loop has been blocked for %g seconds, so this process gives up its tasks. "
                "FOOTLIGHTS_STUCK_SECONDS sets that limit.",
                self._stuck_seconds,
            )
        return self._gave_up


def _vouch(connection: Connection, worker: str, tokens: Collection[str]) -> None:
    connection.execute(delete(heartbeats).where(heartbeats.c.worker == worker))
    connection.execute(insert(heartbeats).values(worker=worker, at=Now(), leases=" ".join(tokens)))


def tidy(connection: Connection) -> None:
    """Delete what processes that are long gone have left."""
    for table in (heartbeats, receipts):
        connection.execute(delete(table).where(table.c.at < Now() - _DAY_MS))
