"""SQLite, in a file.

Statements run on the event loop. They take microseconds, whereas a thread would queue for the GIL after
every row, for milliseconds each time under load. So does the commit while the disk is quick. On a slow
disk it moves to a thread, and the writes that pile up meanwhile share the next.
"""

import asyncio
import sqlite3
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

from sqlalchemy import URL, Connection, NullPool, create_engine
from sqlalchemy.exc import SQLAlchemyError

from footlights.blocking.large import give_way
from footlights.errors import ConfigError, StoreError
from footlights.store.databases.base import Work

T = TypeVar("T")

_Write: TypeAlias = tuple[Work[Any], asyncio.Future[Any]]
_ERRORS = (SQLAlchemyError, sqlite3.Error)
_LOCK_SECONDS = 10
_QUICK_SECONDS = 0.001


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
        self._timings: deque[float] = deque(maxlen=32)
        """How long recent commits took. The shortest is the disk's speed, as the rest include other waits."""
        self.ran_out_of_room = False
        self._changes = 0
        self._waiting: list[_Write] = []
        self._draining: asyncio.Task[None] | None = None

    @cached_property
    def _reader(self) -> Connection:
        return self._engine.connect()

    @cached_property
    def _writer(self) -> Connection:
        return self._engine.connect()

    @cached_property
    def _raw(self) -> sqlite3.Connection:
        raw: sqlite3.Connection | None = self._writer.connection.driver_connection
        assert raw is not None
        raw.execute("PRAGMA busy_timeout = 0")
        return raw

    async def migrate(self, work: Work[None]) -> None:
        await self.write(work)

    async def read(self, work: Work[T]) -> T:
        await asyncio.sleep(0)  # A long replay must let others have their turn.
        began = time.perf_counter()
        try:
            found = work(self._reader)
        except _ERRORS as error:
            raise StoreError from error
        await give_way(began)
        return found

    async def write(self, work: Work[T]) -> T:
        if (
            self._draining is None
            and min(self._timings, default=0) < _QUICK_SECONDS
            and self._begin_if_free()
        ):
            try:
                result = work(self._writer)
                self._commit()
            except _ERRORS as error:
                raise self._failure(error) from error
            finally:
                self._raw.rollback()  # After a commit there is nothing to undo.
            return result
        done: asyncio.Future[T] = asyncio.get_running_loop().create_future()
        self._waiting.append((work, done))
        self._draining = self._draining or asyncio.create_task(self._drain())
        return await done

    def write_here(self, work: Work[T]) -> T:
        try:
            with self._engine.connect() as connection:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                result = work(connection)
                connection.exec_driver_sql("COMMIT")
        except _ERRORS as error:
            raise self._failure(error) from error
        return result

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
                except (*_ERRORS, StoreError) as error:
                    endings = [partial(done.set_exception, self._as_ours(error)) for _, done in writes]
                for (_, done), end in zip(writes, endings, strict=True):
                    if not done.done():
                        end()
        finally:
            self._draining = None

    async def _transact(self, writes: list[_Write]) -> list[Callable[[], None]]:
        # Another process's lock is waited for here, where it holds up nothing else.
        for _ in range(_LOCK_SECONDS * 500):
            if self._begin_if_free():
                break
            await asyncio.sleep(0.002)
        else:
            self._raw.execute("BEGIN IMMEDIATE")
        try:
            endings = [self._attempt(*write) for write in writes]
            await asyncio.get_running_loop().run_in_executor(self._thread, self._commit)
        except _ERRORS:
            self._raw.rollback()
            raise
        return endings

    def _begin_if_free(self) -> bool:
        try:
            self._raw.execute("BEGIN IMMEDIATE")
        except _ERRORS as error:
            if _is_busy(error):
                return False
            raise StoreError from error
        return True

    def _attempt(self, work: Work[Any], done: asyncio.Future[Any]) -> Callable[[], None]:
        self._raw.execute("SAVEPOINT write")
        try:
            return partial(done.set_result, work(self._writer))
        except Exception as error:
            if not self._raw.in_transaction:
                raise self._failure(error) from error  # A full disk undoes the others too.
            self._raw.execute("ROLLBACK TO write")
            return partial(done.set_exception, self._as_ours(error))

    def _commit(self) -> None:
        began = time.perf_counter()
        try:
            self._raw.commit()
        except _ERRORS:
            self._raw.rollback()  # Here, so that others need not wait for our event loop to free the lock.
            raise
        if self._raw.total_changes != self._changes:  # Otherwise it never touched the disk.
            self._changes = self._raw.total_changes
            self._timings.append(time.perf_counter() - began)

    def _as_ours(self, error: Exception) -> Exception:
        return self._failure(error) if isinstance(error, _ERRORS) else error

    def _failure(self, error: Exception) -> StoreError:
        # A quota or a limit on file size shows as an I/O error.
        self.ran_out_of_room |= _code(error) in (sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR)
        failure = StoreError()
        failure.__cause__ = error
        return failure


def _connect(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, timeout=_LOCK_SECONDS, isolation_level=None, check_same_thread=False)
    deadline = time.monotonic() + _LOCK_SECONDS
    # Changing the journal mode ignores the timeout, and two processes may start together.
    while True:
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            connection.execute("PRAGMA synchronous = FULL")
            connection.execute("PRAGMA temp_store = MEMORY")  # Or a large savepoint makes a file.
            return connection
        except sqlite3.Error as error:
            if not _is_busy(error) or time.monotonic() > deadline:
                connection.close()
                raise
        time.sleep(0.01)


def _is_busy(error: Exception) -> bool:
    return _code(error) == sqlite3.SQLITE_BUSY


def _code(error: Exception) -> int:
    return getattr(getattr(error, "orig", error), "sqlite_errorcode", 0) & 0xFF
