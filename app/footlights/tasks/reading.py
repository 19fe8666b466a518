"""The stretches of a log that readers ask for."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from functools import partial

from footlights.events import Entry, Event, RunEnd
from footlights.store import queries
from footlights.store.log import Log
from footlights.store.queries import RunRecord, TaskRecord

_PAGE = 256


def run_entries(log: Log, run: RunRecord) -> AsyncGenerator[list[Entry], None]:
    """One run, live or not, from its start to its end."""
    return _until_end(log, run.task, run.position, run.position)


def task_entries(log: Log, task: TaskRecord) -> AsyncGenerator[list[Entry], None]:
    """A task from its start, through any waits that are over, until it next ends or waits."""
    return _until_end(log, task, task.position, task.status_position)


async def _until_end(
    log: Log, task: TaskRecord, start: int, at_least: int
) -> AsyncGenerator[list[Entry], None]:
    async with aclosing(log.feeds.follow(task.context_key, start - 1)) as batches:
        async for batch in batches:
            own = [entry for entry in batch if entry.task_id == task.id]
            for index, entry in enumerate(own):
                if isinstance(entry.event, RunEnd) and entry.position >= at_least:
                    yield own[: index + 1]
                    return
            yield own


async def stored_entries(
    log: Log, key: str, start: int, until: int | None = None, kinds: Collection[type[Event]] | None = None
) -> AsyncGenerator[Entry, None]:
    """What is stored so far, a page at a time, without waiting for more."""
    page = partial(queries.entries, key=key, until=until, kinds=kinds, limit=_PAGE)
    after = start - 1
    while batch := await log.database.read(partial(page, after=after)):
        for entry in batch:
            yield entry
        if len(batch) < _PAGE:
            return
        after = batch[-1].position
