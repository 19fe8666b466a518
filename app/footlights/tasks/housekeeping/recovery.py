"""Ends tasks that no process is running: those whose process died, and those whose pause has expired."""

import time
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


async def end_abandoned(store: Store) -> list[tuple[Address, TaskRecord]]:
    """Gives the tasks that failed. One whose cancel never reached its process ends as canceled."""
    lost = TaskError(
        "worker_lost",
        "The server was interrupted while answering.",
        "Its process died, fell silent or could not write to the database.",
        retryable=True,
    )
    failed = []
    async for writer in store.abandoned():
        error = None if writer.lease.cancel else lost
        with suppress(StoreError):  # It is found again next time, and must not hold up the rest.
            if (task := await _end_latest(store, writer, "working", error)) and error:
                failed.append((writer.lease.address, task))
    return failed


async def end_expired(store: Store) -> None:
    expired = TaskError("input_expired", "The request for input was not answered in time.")
    for address, task_id, position in await store.database.read(
        partial(queries.expired, now=int(time.time() * 1000))
    ):
        with suppress(BusyError):
            await _end_latest(store, await store.claim(address), "waiting", expired, task_id, position)


async def cancel_waiting(store: Store, address: Address, task: TaskRecord) -> None:
    """Raises `BusyError` if the task has just been answered."""
    await _end_latest(store, await store.claim(address), "waiting", None, task.id)


async def _end_latest(
    store: Store,
    writer: LogWriter,
    status: Status,
    error: TaskError | None,
    task_id: str = "",
    since: int = 0,
) -> TaskRecord | None:
    """End a context's task if it still is as the caller found it, and free the context."""
    key = writer.lease.context_key
    try:
        task = await store.database.read(partial(queries.latest_task, key=key))
        if task and task.status == status and task_id in ("", task.id) and since in (0, task.status_position):
            with logs.about(writer.lease.address, task.id):
                await _write_end(store, writer, task, failure(error, task.id) if error else TaskCanceled())
        else:
            task = None
    except BaseException:
        writer.abandon()
        raise
    writer.close()
    await writer.stored()
    return task


async def _write_end(store: Store, writer: LogWriter, task: TaskRecord, end: RunEnd) -> None:
    open_work = OpenWork()
    async for entry in store.entries(task.context_key, task.position):
        open_work.note(entry.event)
    for event in open_work.closing(end):
        writer.append(task.id, event)
        open_work.note(event)
    writer.run(partial(queries.drop_answers, key=task.context_key))
