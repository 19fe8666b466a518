"""Remembers that a reader may have only part of a task: it loaded the history meanwhile, or lost its server.

When the AI SDK asks for the running task, it says nothing of what it has. Without a note, a task that ended
just before that request would stay half said on the page.
"""

from functools import partial

from sqlalchemy import Connection

from footlights.hooks import Caller
from footlights.store import tickets
from footlights.store.service import Store
from footlights.turns import TaskRecord, new_id

_MILLISECONDS = 60_000
_INTERRUPTED_MILLISECONDS = 24 * 3_600_000
"""Longer, because it may be a person who asks for the rest."""


async def note(store: Store, task: TaskRecord) -> None:
    """Each reader has a note of its own, so that two pages can reload at once."""
    name = _prefix(task) + new_id()
    await store.database.write(
        partial(tickets.add, digest=name, caller=Caller(""), milliseconds=_MILLISECONDS)
    )


async def note_interruption(store: Store, task: TaskRecord) -> None:
    """The task's process has gone, and its streams with it. It has one such note, however often it moves."""

    def renew(connection: Connection) -> None:
        tickets.drop(connection, _interruption(task))
        tickets.add(connection, _interruption(task), Caller(""), _INTERRUPTED_MILLISECONDS)

    await store.database.write(renew)


async def forget_interruption(store: Store, task: TaskRecord) -> None:
    """For a reader that has loaded the history instead."""
    await _use(store, _interruption(task))


async def is_due(store: Store, task: TaskRecord) -> bool:
    """Whether a reader has only part of this task. The note is used up."""
    return await _use(store, _prefix(task))


async def _use(store: Store, prefix: str) -> bool:
    name = await store.database.read(partial(tickets.first_with, prefix=prefix))
    if name:
        await store.database.write(partial(tickets.drop, digest=name))
    return name is not None


def _interruption(task: TaskRecord) -> str:
    return f"{_prefix(task)}interrupted"


def _prefix(task: TaskRecord) -> str:
    """Notes are kept among the tickets, which expire. No digest looks like this, so none opens a stream."""
    return f"catch-up:{task.id}:"
