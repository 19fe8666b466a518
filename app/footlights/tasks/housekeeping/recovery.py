"""Finds and ends tasks that no process is running: their process has gone, or their pause has expired."""

import time
from collections.abc import AsyncIterator, Container
from contextlib import suppress
from functools import partial

from footlights import logs
from footlights.errors import BusyError, StoreError, TaskError
from footlights.events import RunEnd, TaskCanceled
from footlights.store import queries
from footlights.store.log.writer import LogWriter
from footlights.store.service import Store
from footlights.tasks.running.open_work import OpenWork
from footlights.tasks.running.task_run import failure
from footlights.turns import Address, Status, TaskRecord


async def lost_tasks(store: Store, served: Container[str]) -> AsyncIterator[tuple[LogWriter, TaskRecord]]:
    """Each task whose process has gone, with its context's lease. One that was asked to cancel just ends."""
    async for writers in store.abandoned(served):
        over = []
        for writer, task in zip(writers, await _latest(store, *writers), strict=True):
            if task and task.status == "working" and not writer.lease.cancel:
                yield writer, task
            else:
                over.append(writer)
        for writer in over:
            with suppress(StoreError):  # It is found again next time, and must not hold up the rest.
                await end_latest(store, writer, "working", None)


async def end_expired(store: Store) -> None:
    expired = TaskError("input_expired", "The request for input was not answered in time.")
    for address, task_id, position in await store.database.read(
        partial(queries.expired, now=int(time.time() * 1000))
    ):
        with suppress(BusyError):
            await end_latest(store, await store.claim(address), "waiting", expired, task_id, position)


async def cancel_waiting(store: Store, address: Address, task: TaskRecord) -> None:
    """Raises `BusyError` if the task has just been answered."""
    await end_latest(store, await store.claim(address), "waiting", None, task.id)


async def end_latest(
    store: Store,
    writer: LogWriter,
    status: Status,
    error: TaskError | None,
    task_id: str = "",
    since: int = 0,
) -> None:
    """End a context's task if it still is as the caller found it, and free the context."""
    [task] = await _latest(store, writer)
    try:
        if task and task.status == status and task_id in ("", task.id) and since in (0, task.status_position):
            with logs.about(writer.lease.address, task.id):
                await _write_end(store, writer, task, failure(error, task.id) if error else TaskCanceled())
    except BaseException:
        writer.abandon()
        raise
    writer.close()
    await writer.stored()


async def _latest(store: Store, *writers: LogWriter) -> list[TaskRecord | None]:
    keys = [writer.lease.context_key for writer in writers]
    try:
        return await store.database.read(
            lambda connection: [queries.latest_task(connection, key) for key in keys]
        )
    except BaseException:
        for writer in writers:
            writer.abandon()
        raise


async def _write_end(store: Store, writer: LogWriter, task: TaskRecord, end: RunEnd) -> None:
    open_work = OpenWork()
    async for entry in store.entries(task.context_key, task.position):
        open_work.note(entry.event)
    for event in open_work.closing(end):
        writer.append(task.id, event)
        open_work.note(event)
    if task.status == "waiting" or isinstance(end, TaskCanceled):  # A retry needs a lost task's notes.
        writer.run(partial(queries.drop_answers, key=task.context_key))
