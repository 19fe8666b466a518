"""Keeps a process that has lost a context's lease from writing what ADK stores for that context's task."""

from typing import TypeVar

from sqlalchemy import Connection

from footlights.errors import StoreError
from footlights.store import contexts
from footlights.store.databases.base import Database, Work
from footlights.store.log import leases
from footlights.store.log.writer import LogWriter, current_writer

T = TypeVar("T")


async def write(database: Database, work: Work[T]) -> T:
    """Write in a transaction of its own. Raises `StoreError` if the calling task may no longer write."""
    writer = current_writer.get()

    def checked(connection: Connection) -> T:
        if writer and not _may_write(connection, writer):
            raise StoreError
        return work(connection)

    return await database.write(checked)


def _may_write(connection: Connection, writer: LogWriter) -> bool:
    if leases.check(connection, [writer.lease.token], renew=False):
        return True
    # Work that a task left in the background may finish, but must not bring back a deleted context's data.
    return writer.closed and not writer.lost and contexts.exists(connection, writer.lease.context_key)
