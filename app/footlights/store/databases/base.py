"""Runs plain functions in transactions, on SQLite or PostgreSQL, without blocking the event loop."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol, TypeAlias, TypeVar

from sqlalchemy import BigInteger, Connection, Table, func, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.functions import FunctionElement

T = TypeVar("T")
Work: TypeAlias = Callable[[Connection], T]


class Database(Protocol):
    """Each method raises `StoreError` when the database fails.

    Work may run in another thread, and more than once, but is committed at most once. No transaction stays
    open while the event loop is blocked.
    """

    file: Path | None
    ran_out_of_room: bool
    """Set when a write fails on a full disk."""

    async def migrate(self, work: Work[None]) -> None:
        """A write that needs none of our tables, and may take long."""

    async def read(self, work: Work[T]) -> T: ...

    async def write(self, work: Work[T]) -> T: ...

    def write_here(self, work: Work[T]) -> T:
        """A write that blocks the calling thread, needs no event loop, and does not wait out an outage."""

    async def close(self) -> None: ...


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


def take_turns(connection: Connection, *name: str) -> None:
    """Wait until no other transaction holds this name. SQLite has only one writer at a time anyway."""
    if connection.dialect.name == "postgresql":
        connection.execute(select(func.pg_advisory_xact_lock(func.hashtextextended(ascii(name), 0))))


def upsert(connection: Connection, table: Table) -> postgresql.Insert | sqlite.Insert:
    """An INSERT that has the `on_conflict_...` methods."""
    return sqlite.insert(table) if connection.dialect.name == "sqlite" else postgresql.insert(table)
