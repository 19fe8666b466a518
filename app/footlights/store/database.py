"""Runs plain functions in transactions, on SQLite or PostgreSQL, without blocking the event loop."""

import asyncio
import sqlite3
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

from sqlalchemy import URL, BigInteger, Connection, Table, create_engine, event, make_url
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.exc import ArgumentError, SQLAlchemyError
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

from footlights.errors import ConfigError, StoreError

T = TypeVar("T")
Work: TypeAlias = Callable[[Connection], T]


class Database(Protocol):
    """Both methods raise `StoreError` when the database fails."""

    file: Path | None

    async def read(self, work: Work[T]) -> T: ...

    async def write(self, work: Work[T]) -> T: ...

    async def close(self) -> None: ...


def connect(address: str) -> Database:
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        raise ConfigError("FOOTLIGHTS_DATABASE_URL is not a URL. Try sqlite:///footlights.db.") from None
    if url.get_backend_name().lower() == "sqlite":
        return _Sqlite(url)
    raise ConfigError(f"FOOTLIGHTS_DATABASE_URL: {url.get_backend_name()!r} is not supported. Use sqlite.")


class _Sqlite:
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
        event.listen(self._engine, "connect", _prepare_sqlite)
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


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    # The driver would begin a transaction only at the first write, and never for DDL.
    connection.isolation_level = None
    connection.execute("PRAGMA journal_mode = WAL")
    connection.execute("PRAGMA synchronous = FULL")


class Now(FunctionElement[int]):
    """The database's clock in milliseconds, which every replica shares."""

    type = BigInteger()
    inherit_cache = True


@compiles(Now, "sqlite")
def _sqlite_now(*_: Any, **__: Any) -> str:
    return "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)"


@compiles(Now, "postgresql")
def _postgresql_now(*_: Any, **__: Any) -> str:
    return "CAST(extract(epoch FROM statement_timestamp()) * 1000 AS BIGINT)"


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that has the `on_conflict_...` methods."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
