"""Keeps a process that has lost a context's lease from writing what ADK stores for that context's task."""

import asyncio
from collections.abc import Iterable
from functools import partial
from typing import TypeVar

from sqlalchemy import Connection

from footlights.blocking.large import pause
from footlights.errors import StoreError
from footlights.store import contexts
from footlights.store.compact import blobs
from footlights.store.compact.blobs import Holder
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


async def cut(holder: Holder, data: str, recurring: Iterable[object] = ()) -> tuple[str, dict[str, bytes]]:
    """JSON as it is stored, and the blobs that it then refers to."""
    cutter = holder.cutter()
    work = partial(cutter.cut, data, recurring)
    return await asyncio.to_thread(work) if len(data) > blobs.HEAVY_BYTES else work(), cutter.blobs


async def write_with_file(database: Database, work: Work[T], owner: Holder, file: dict[str, bytes]) -> T:
    """As `write`, for work that keeps these blobs. A task's big file goes ahead, in short transactions."""
    writer, portions = current_writer.get(), list(blobs.portions(file))
    if writer is None or len(portions) < 2:
        return await write(database, work)
    address = writer.lease.address
    if (owner.pipeline, owner.user) != (address.pipeline, address.user):
        return await write(database, work)
    upload = Holder.upload(address.pipeline, address.user, writer.lease.context_key)
    for portion in portions:
        await write(database, partial(blobs.keep, holder=upload, wanted=portion))
        await pause()

    def finish(connection: Connection) -> T:
        result = work(connection)
        blobs.release(connection, upload)
        return result

    return await write(database, finish)


def _may_write(connection: Connection, writer: LogWriter) -> bool:
    if leases.check(connection, [writer.lease.token], renew=False):
        return True
    # Work that a task left in the background may finish, but must not bring back a deleted context's data.
    return writer.closed and not writer.lost and contexts.exists(connection, writer.lease.context_key)
