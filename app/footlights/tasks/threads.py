"""A conversation as a whole: its history, its state, and its end."""

import asyncio
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial

from footlights.adk.engine import Engine
from footlights.errors import RequestError
from footlights.events import WHOLE_KINDS, Entry, Json, RunEnd, StateSet, StateShown, ToolReturned
from footlights.settings import Settings
from footlights.store import contexts, queries
from footlights.store.journal import current_journal
from footlights.store.log import Log
from footlights.store.queries import RunRecord
from footlights.tasks.conversation import Conversation, surviving
from footlights.tasks.opening import set_state
from footlights.tasks.patches import patched
from footlights.tasks.reading import stored_entries
from footlights.tasks.service import Tasks
from footlights.tasks.state import same_json
from footlights.tasks.view import Shown, View
from footlights.turns import Address


@dataclass(frozen=True)
class Snapshot:
    """What a reader may have of a conversation."""

    events: list[tuple[Entry, Shown]]
    state: Json
    conversation: Conversation
    running: RunRecord | None


async def snapshot(log: Log, key: str, view: View, *, before_running: bool = False) -> Snapshot:
    """With `before_running`, it stops at the start of a run that is going on, so that a stream can follow."""
    head, task = await log.database.read(
        lambda connection: (queries.head(connection, key), queries.latest_task(connection, key))
    )
    running = RunRecord(task, task.status_position) if task and task.status == "working" else None
    until = running.position if running else max(head, task.status_position if task else 0)
    async with aclosing(stored_entries(log, key, 1, until, WHOLE_KINDS)) as stored:
        entries = [entry async for entry in stored]
    if running and not before_running:
        async with aclosing(stored_entries(log, key, running.position + 1)) as stored:
            entries += [entry async for entry in stored]
    elif running:
        entries += await _client_results(log, key, running)
    entries = surviving(entries)
    conversation = Conversation(entries[-1].position if entries else 0, entries)
    [state] = view(conversation.state.shown)
    assert isinstance(state, StateShown)
    events = [(entry, shown) for entry in entries for shown in view(entry.event)]
    return Snapshot(events, state.values, conversation, running)


async def _client_results(log: Log, key: str, run: RunRecord) -> list[Entry]:
    """The tool messages that resumed a run. Its stream leaves them out, because their sender has them."""
    found = []
    async with aclosing(stored_entries(log, key, run.position + 1, kinds=WHOLE_KINDS)) as stored:
        async for entry in stored:
            if isinstance(entry.event, RunEnd):
                break
            if isinstance(entry.event, ToolReturned) and entry.event.message_id:
                found.append(entry)
    return found


async def patch_state(
    log: Log, engine: Engine, address: Address, patch: list[Json], settings: Settings
) -> None:
    """Apply a JSON Patch to the state as the client sees it, whole or not at all."""
    journal = await log.claim(address)
    token = current_journal.set(journal)
    try:
        state = (await log.database.read(partial(Conversation.read, key=journal.lease.context_key))).state
        after = await asyncio.to_thread(patched, state.values, patch, settings)
        values = {
            k: v for k, v in after.items() if k not in state.values or not same_json(state.values[k], v)
        }
        removed = tuple(key for key in state.values if key not in after)
        if refused := state.unwritable([*values, *removed], engine.plan):
            raise RequestError(
                403, "state_not_writable", f"A client cannot write the key {min(refused)[:80]!r}."
            )
        if values or removed:
            await set_state(journal, await engine.open_history(address), StateSet(values, removed))
    finally:
        current_journal.reset(token)
        journal.close()
    await journal.stored()


async def delete(tasks: Tasks, engine: Engine, address: Address) -> None:
    journal = await tasks.take_over(address)
    try:
        await engine.forget(address)
        journal.run(partial(contexts.delete, key=journal.lease.context_key))
    finally:
        journal.close()
    await journal.stored()
    tasks.log.feeds.end(journal.lease.context_key)
