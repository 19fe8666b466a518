"""SQLite, in a file.

Statements run on the event loop and only the commit, which waits for the disk, runs in a thread. They take
microseconds, whereas a thread would queue for the GIL after every row, for milliseconds each time under load.
"""

import asyncio
import sqlite3
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from sqlalchemy import URL, Connection, NullPool, create_engine
from sqlalchemy.exc import SQLAlchemyError

from footlights.errors import ConfigError, StoreError
from footlights.store.database import Work

T = TypeVar("T")

_Write: TypeAlias = tuple[Work[Any], asyncio.Future[Any]]
_ERRORS = (SQLAlchemyError, sqlite3.Error)
_LOCK_SECONDS = 10


class Sqlite:
    def __init__(self, url: URL) -> None:
        if url.database in (None, "", ":memory:"):
            raise ConfigError("FOOTLIGHTS_DATABASE_URL must name a file, as in sqlite:///footlights.db.")
        path = Path(str(url.database)).expanduser().resolve()
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise ConfigError(f"Cannot create the data folder {path.parent}: {error.strerror}.") from None
        self.file: Path | None = path
        self._engine = create_engine(
            "sqlite://", creator=partial(_connect, path), poolclass=NullPool, hide_parameters=True
        ).execution_options(isolation_level="AUTOCOMMIT")
        self._thread = ThreadPoolExecutor(1, "footlights-commit")
        self._waiting: list[_Write] = []
        self._draining: asyncio.Task[None] | None = None

    @cached_property
    def _reader(self) -> Connection:
        return self._engine.connect()

    @cached_property
    def _writer(self) -> Connection:
        return self._engine.connect()

    async def read(self, work: Work[T]) -> T:
        await asyncio.sleep(0)  # A long replay must let others have their turn.
        try:
            return work(self._reader)
        except _ERRORS as error:
            raise StoreError from error

    async def write(self, work: Work[T]) -> T:
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((work, done))
        self._draining = self._draining or asyncio.create_task(self._drain())
        return await done

    async def close(self) -> None:
        if self._draining:
            await asyncio.wait([self._draining])
        for name in ("_reader", "_writer"):
            if connection := vars(self).pop(name, None):
                connection.close()
        self._thread.shutdown()

    async def _drain(self) -> None:
        """All the writes that are waiting share one commit. Each has a savepoint, so it fails alone."""
        try:
            while self._waiting:
                writes, self._waiting = self._waiting, []
                try:
                    endings = await self._transact(writes)
                except _ERRORS as error:
                    endings = [partial(done.set_exception, _as_ours(error)) for _, done in writes]
                for (_, done), end in zip(writes, endings, strict=True):
                    if not done.done():
                        end()
        finally:
            self._draining = None

    async def _transact(self, writes: list[_Write]) -> list[Callable[[], None]]:
        raw = self._writer.connection.driver_connection
        assert isinstance(raw, sqlite3.Connection)
        await _begin(raw)
        try:
            endings = [self._attempt(raw, *write) for write in writes]
            await asyncio.get_running_loop().run_in_executor(self._thread, raw.commit)
        except _ERRORS:
            raw.rollback()
            raise
        return endings

    def _attempt(
        self, raw: sqlite3.Connection, work: Work[Any], done: asyncio.Future[Any]
    ) -> Callable[[], None]:
        raw.execute("SAVEPOINT write")
        try:
            return partial(done.set_result, work(self._writer))
        except Exception as error:
            if not raw.in_transaction:
                raise sqlite3.OperationalError(str(error)) from error  # A full disk undoes the others too.
            raw.execute("ROLLBACK TO write")
            return partial(done.set_exception, _as_ours(error))


def _as_ours(error: Exception) -> Exception:
    if not isinstance(error, _ERRORS):
        return error
    failure = StoreError()
    failure.__cause__ = error
    return failure


async def _begin(raw: sqlite3.Connection) -> None:
    """Wait for another process's lock here, where it holds up nothing else."""
    deadline = time.monotonic() + _LOCK_SECONDS
    while True:
        try:
            raw.execute("PRAGMA busy_timeout = 0")
            raw.execute("BEGIN IMMEDIATE")
            return
        except sqlite3.OperationalError as error:
            if not _may_retry(error, deadline):
                raise
        await asyncio.sleep(0.002)


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False)
    deadline = time.monotonic() + _LOCK_SECONDS
    # Changing the journal mode ignores the timeout, and two processes may start together.
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            return connection
        except sqlite3.Error as error:
            if not _may_retry(error, deadline):
                connection.close()
                raise
        time.sleep(0.01)


def _may_retry(error: sqlite3.Error, deadline: float) -> bool:
    return error.sqlite_errorcode & 0xFF == sqlite3.SQLITE_BUSY and time.monotonic() < deadline
