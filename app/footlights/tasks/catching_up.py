"""Remembers for a moment that a reader was given a history with an unfinished task in it.

The AI SDK asks for the history and then for the running task, and says nothing in the second request of what
it has. Without this note, a task that ended between the two would stay half said on the page.
"""

from functools import partial

from footlights.hooks import Caller
from footlights.store import tickets
from footlights.store.service import Store
from footlights.turns import TaskRecord, new_id

_MILLISECONDS = 60_000


async def note(store: Store, task: TaskRecord) -> None:
    """Each reader has a note of its own, so that two pages can reload at once."""
    name = _prefix(task) + new_id()
    await store.database.write(
        partial(tickets.add, digest=name, caller=Caller(""), milliseconds=_MILLISECONDS)
    )


async def is_due(store: Store, task: TaskRecord) -> bool:
    """Whether a reader has only part of this task. The note is used up."""
    name = await store.database.read(partial(tickets.first_with, prefix=_prefix(task)))
    if name:
        await store.database.write(partial(tickets.drop, digest=name))
    return name is not None


def _prefix(task: TaskRecord) -> str:
    """Notes are kept among the tickets, which expire. No digest looks like this, so none opens a stream."""
    return f"catch-up:{task.id}:"
