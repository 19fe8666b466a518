"""PostgreSQL, through asyncpg."""

import asyncio
from pathlib import Path
from typing import Any, TypeVar

from sqlalchemy import URL, event
from sqlalchemy.exc import DisconnectionError, SQLAlchemyError
from sqlalchemy.ext.asyncio import AsyncEngine, create_async_engine

from footlights.errors import ConfigError, StoreError
from footlights.store.databases.base import Work
from footlights.store.log.leases import APPLICATION

T = TypeVar("T")


class Postgres:
    file: Path | None = None

    def __init__(self, url: URL, lease_seconds: float) -> None:
        try:
            import asyncpg
        except ImportError:
            raise ConfigError("PostgreSQL needs more packages. Install footlights[cluster].") from None
        self._errors = (
            SQLAlchemyError,
            OSError,
            asyncpg.PostgresError,
            asyncpg.InterfaceError,
            asyncpg.InternalClientError,
        )
        # asyncpg reads libpq's options, such as sslmode, only from a URL of its own.
        address = url.set(drivername="postgresql").render_as_string(hide_password=False)
        # A frozen process must not keep its rows locked for longer than it keeps its leases,
        # and others must not wait for those rows until their own leases lapse.
        lease_ms = int(max(2, lease_seconds) * 1000)
        session = {
            "application_name": APPLICATION,
            "idle_in_transaction_session_timeout": str(lease_ms),
            "lock_timeout": str(lease_ms // 2),
        }

        async def connect() -> Any:
            return await asyncpg.connect(address, timeout=5, command_timeout=30, server_settings=session)

        def engine(**options: Any) -> AsyncEngine:
            pool = {"pool_size": 4, "max_overflow": 4, "pool_timeout": 10}
            made = create_async_engine(
                "postgresql+asyncpg://", async_creator=connect, hide_parameters=True, **pool, **options
            )
            event.listen(made.sync_engine, "checkout", _refuse_closed)
            return made

        # Separate pools, so that a crowd of readers cannot keep a lease from being renewed.
        self._writing, self._reading = engine(), engine(isolation_level="AUTOCOMMIT")
        self._open: set[asyncio.Task[Any]] = set()

    async def read(self, work: Work[T]) -> T:
        return await self._detached(self._reading, work)

    async def write(self, work: Work[T]) -> T:
        return await self._detached(self._writing, work)

    async def _detached(self, engine: AsyncEngine, work: Work[T]) -> T:
        """A client that leaves in mid-query must not cost the pool a connection."""
        task = asyncio.create_task(self._transact(engine, work))
        self._open.add(task)
        task.add_done_callback(self._forget)
        return await asyncio.shield(task)

    def _forget(self, task: asyncio.Task[Any]) -> None:
        self._open.remove(task)
        if not task.cancelled():
            task.exception()

    async def _transact(self, engine: AsyncEngine, work: Work[T]) -> T:
        try:
            async with engine.begin() as connection:
                return await connection.run_sync(work)
        except self._errors as error:
            raise StoreError from error

    async def close(self) -> None:
        if self._open:
            await asyncio.wait(self._open)
        for engine in (self._writing, self._reading):
            await engine.dispose()


def _refuse_closed(connection: Any, *_: object) -> None:
    """Has the pool replace a connection that the server closed. Unlike a ping, it costs no round trip."""
    if connection.driver_connection.is_closed():
        raise DisconnectionError
