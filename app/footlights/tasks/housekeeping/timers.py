"""Renews this process's leases, and looks for other processes' new events and lost tasks."""

import asyncio
import contextvars
import logging
from collections.abc import Awaitable, Callable

from footlights.settings import Settings
from footlights.store.service import Store
from footlights.tasks.housekeeping import recovery

logger = logging.getLogger("footlights.tasks")


def tick_seconds(settings: Settings) -> float:
    """How often to look for work: at each poll, and at least four times in a lease."""
    return min(settings.poll_seconds, settings.lease_seconds / 4)


class Timers:
    """Two loops that run for as long as the gateway does."""

    def __init__(self, store: Store, settings: Settings, recover: Callable[[], Awaitable[None]]) -> None:
        self._store = store
        self._recover = recover
        self._seconds = tick_seconds(settings)
        self._loops = [
            asyncio.create_task(keep(), context=contextvars.Context())
            for keep in (self._keep_leases, self._keep_house)
        ]

    async def close(self) -> None:
        for loop in self._loops:
            loop.cancel()
        await asyncio.wait(self._loops)

    async def _keep_leases(self) -> None:
        """Apart from housekeeping, so that clearing up after a dead replica cannot cost us our leases."""
        while True:
            await asyncio.sleep(self._seconds)
            self._store.renew()

    async def _keep_house(self) -> None:
        healthy = True
        while True:
            await asyncio.sleep(self._seconds)
            try:
                await self._store.tails.poll()
                await self._store.arrivals.poll()
                await self._recover()
                await recovery.end_expired(self._store)
            except Exception as error:  # noqa: BLE001 - it must outlive any outage.
                if healthy:
                    logger.error("Housekeeping failed, and will keep trying: %r", error.__cause__ or error)
                healthy = False
            else:
                healthy = True
