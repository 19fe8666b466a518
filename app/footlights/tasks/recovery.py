"""Ends a task that no process is running."""

from contextlib import aclosing
from functools import partial

from footlights.errors import TaskError
from footlights.store import queries
from footlights.store.journal import Journal
from footlights.store.log import Log
from footlights.tasks.execution import failure
from footlights.tasks.ledger import Ledger
from footlights.tasks.reading import stored_entries


async def end_abandoned(log: Log) -> None:
    async for journal in log.abandoned():
        try:
            await _end(log, journal)
        except BaseException:
            journal.abandon()
            raise
        journal.close()
        await journal.stored()


async def _end(log: Log, journal: Journal) -> None:
    task = await log.database.read(partial(queries.latest_task, key=journal.lease.context_key))
    if task is None or task.status != "working":
        return
    ledger = Ledger()
    async with aclosing(stored_entries(log, task)) as entries:
        async for entry in entries:
            ledger.note(entry.event)
    lost = TaskError(
        "worker_lost",
        "The server was interrupted while answering.",
        "Its process died, fell silent or could not write to the database.",
        retryable=True,
    )
    for event in ledger.closing(failure(lost, task.id)):
        journal.append(task.id, event)
