"""SQLite, in a file."""

import asyncio
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TypeVar

from sqlalchemy import URL, create_engine, event
from sqlalchemy.exc import SQLAlchemyError

from footlights.errors import ConfigError, StoreError
from footlights.store.database import Work

T = TypeVar("T")


class Sqlite:
    """One thread writes, so that writers queue here and not on SQLite's lock."""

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
            URL.create("sqlite", database=str(path)), connect_args={"timeout": 10}, hide_parameters=True
        )
        event.listen(self._engine, "connect", _prepare)
        self._writer = ThreadPoolExecutor(1, "footlights-write")
        self._readers = ThreadPoolExecutor(2, "footlights-read")

    async def read(self, work: Work[T]) -> T:
        return await asyncio.wrap_future(self._readers.submit(self._transact, work, "BEGIN"))

    async def write(self, work: Work[T]) -> T:
        return await asyncio.wrap_future(self._writer.submit(self._transact, work, "BEGIN IMMEDIATE"))

    def _transact(self, work: Work[T], begin: str) -> T:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(begin)
                return work(connection)
        except (SQLAlchemyError, sqlite3.Error) as error:
            raise StoreError from error

    async def close(self) -> None:
        for pool in (self._writer, self._readers):
            await asyncio.to_thread(pool.shutdown)
        self._engine.dispose()


def _prepare(connection: sqlite3.Connection, _: object) -> None:
    # The driver would begin a transaction only at the first write, and never for DDL.
    connection.isolation_level = None
    # Changing the journal mode ignores the busy timeout, and two processes may start together.
    for attempts_left in reversed(range(100)):
        try:
            connection.execute("PRAGMA journal_mode = WAL")
            break
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or not attempts_left:
                raise
            time.sleep(0.05)
    connection.execute("PRAGMA synchronous = FULL")
