"""Ends tasks that no process is running: those that lost theirs, and those that wait in vain."""

import time
from contextlib import aclosing, suppress
from functools import partial

from footlights import logs
from footlights.errors import BusyError, StoreError, TaskError
from footlights.events import RunEnd, TaskCanceled
from footlights.store import queries
from footlights.store.journal import Journal
from footlights.store.log import Log
from footlights.store.queries import Status, TaskRecord
from footlights.tasks.execution import failure
from footlights.tasks.ledger import Ledger
from footlights.tasks.reading import stored_entries
from footlights.turns import Address


async def end_abandoned(log: Log) -> list[tuple[Address, TaskRecord]]:
    """Gives the tasks that failed. One whose cancel never reached its process ends as canceled."""
    lost = TaskError(
        "worker_lost",
        "The server was interrupted while answering.",
        "Its process died, fell silent or could not write to the database.",
        retryable=True,
    )
    failed = []
    async for journal in log.abandoned():
        error = None if journal.lease.cancel else lost
        with suppress(StoreError):  # It is found again next time, and must not hold up the rest.
            if (task := await _end_latest(log, journal, "working", error)) and error:
                failed.append((journal.lease.address, task))
    return failed


async def end_expired(log: Log) -> None:
    expired = TaskError("input_expired", "The request for input was not answered in time.")
    for address, task_id, position in await log.database.read(
        partial(queries.expired, now=int(time.time() * 1000))
    ):
        with suppress(BusyError):
            await _end_latest(log, await log.claim(address), "waiting", expired, task_id, position)


async def cancel_waiting(log: Log, address: Address, task: TaskRecord) -> None:
    """Raises `BusyError` if the task has just been answered."""
    await _end_latest(log, await log.claim(address), "waiting", None, task.id)


async def _end_latest(
    log: Log, journal: Journal, status: Status, error: TaskError | None, task_id: str = "", since: int = 0
) -> TaskRecord | None:
    """End a context's task if it still is as the caller found it, and free the context."""
    key = journal.lease.context_key
    try:
        task = await log.database.read(partial(queries.latest_task, key=key))
        if task and task.status == status and task_id in ("", task.id) and since in (0, task.status_position):
            with logs.about(journal.lease.address, task.id):
                await _write_end(log, journal, task, failure(error, task.id) if error else TaskCanceled())
        else:
            task = None
    except BaseException:
        journal.abandon()
        raise
    journal.close()
    await journal.stored()
    return task


async def _write_end(log: Log, journal: Journal, task: TaskRecord, end: RunEnd) -> None:
    ledger = Ledger()
    async with aclosing(stored_entries(log, task.context_key, task.position)) as entries:
        async for entry in entries:
            ledger.note(entry.event)
    for event in ledger.closing(end):
        journal.append(task.id, event)
        ledger.note(event)
    journal.run(partial(queries.drop_answers, key=task.context_key))
