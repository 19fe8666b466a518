"""ADK's memory, kept in our database. ADK's own in-memory service does the searching, so the two agree."""

import asyncio
import json
from collections.abc import Callable, Mapping, Sequence
from datetime import datetime
from functools import partial

from google.adk.events import Event as AdkEvent
from google.adk.events import get_active_events
from google.adk.memory import BaseMemoryService, InMemoryMemoryService
from google.adk.memory.base_memory_service import SearchMemoryResponse
from google.adk.memory.memory_entry import MemoryEntry
from google.adk.sessions import Session
from google.genai import types
from pydantic import BaseModel, TypeAdapter
from sqlalchemy import Connection

from footlights.adk.services.writing import write
from footlights.blocking.threads import in_thread
from footlights.store import memories as rows
from footlights.store.adk_data import SessionKey
from footlights.store.databases.base import Database
from footlights.text import json_safe
from footlights.turns import new_id


class _Memory(BaseModel):
    """One event, or one entry that was added directly."""

    invocation_id: str = ""
    entry: MemoryEntry | None = None
    """Without one, this only marks where its invocation began, for a later rewind."""


_MEMORIES = TypeAdapter(list[_Memory])


class StoredMemory(BaseMemoryService):
    """ADK's memory service, on the gateway's database."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def add_session_to_memory(self, session: Session) -> None:
        found = _with_events([], session.events, {})
        await self._change(SessionKey(session.app_name, session.user_id, session.id), lambda _: found)

    async def add_events_to_memory(
        self,
        *,
        app_name: str,
        user_id: str,
        events: Sequence[AdkEvent],
        session_id: str | None = None,
        custom_metadata: Mapping[str, object] | None = None,
    ) -> None:
        add = partial(_with_events, events=list(events), metadata=custom_metadata or {})
        await self._change(SessionKey(app_name, user_id, session_id or ""), add)

    async def add_memory(
        self,
        *,
        app_name: str,
        user_id: str,
        memories: Sequence[MemoryEntry],
        custom_metadata: Mapping[str, object] | None = None,
    ) -> None:
        """An entry with the id of an earlier one replaces it."""
        added = {}
        for entry in memories:
            memory_id, metadata = entry.id or new_id(), {**(custom_metadata or {}), **entry.custom_metadata}
            update = {"id": memory_id, "custom_metadata": metadata}
            added[memory_id] = _Memory(entry=entry.model_copy(update=update))

        def add(old: list[_Memory]) -> list[_Memory]:
            return [*(_without(each, set(added)) for each in old), *added.values()]

        await self._change(SessionKey(app_name, user_id, ""), add, revives=set(added))

    async def search_memory(self, *, app_name: str, user_id: str, query: str) -> SearchMemoryResponse:
        stored = await self._database.read(partial(rows.of_user, app=app_name, user_id=user_id))
        if not stored:
            return SearchMemoryResponse()
        # It reads every word that the user has stored, which must not hold up other streams.
        return await in_thread(lambda: asyncio.run(_search(list(stored.values()), query)))

    async def delete_memory(self, *, app_name: str, user_id: str, memory_id: str | None = None) -> None:
        def delete(connection: Connection, memory_id: str) -> None:
            rows.lock(connection, app_name, user_id)
            for session_id, data in rows.of_user(connection, app_name, user_id).items():
                old = _MEMORIES.validate_json(data)
                if (new := [_without(each, {memory_id}) for each in old]) != old:
                    rows.put(connection, SessionKey(app_name, user_id, session_id), _dump(new, set()))
                    rows.note_deleted(connection, app_name, user_id, memory_id)

        if memory_id:
            await write(self._database, partial(delete, memory_id=memory_id))

    async def forget(self, *, app_name: str, user_id: str, session_id: str) -> None:
        """Delete all that was remembered of one session."""
        await write(self._database, partial(rows.forget, key=SessionKey(app_name, user_id, session_id)))

    async def _change(
        self,
        key: SessionKey,
        change: Callable[[list[_Memory]], list[_Memory]],
        revives: set[str] | None = None,
    ) -> None:
        def work(connection: Connection) -> None:
            rows.lock(connection, key.app, key.user_id)
            if revives:
                rows.revive(connection, key.app, key.user_id, revives)
            new = change(_MEMORIES.validate_json(rows.of_session(connection, key) or "[]"))
            rows.put(connection, key, _dump(new, rows.deleted_ids(connection, key.app, key.user_id)))

        await write(self._database, work)


def _with_events(
    old: list[_Memory], events: Sequence[AdkEvent], metadata: Mapping[str, object]
) -> list[_Memory]:
    """Adds some events, and drops whatever a rewind among them takes back."""
    every = [*old, *(_of_event(event, metadata) for event in events)]
    if not any(event.actions.rewind_before_invocation_id for event in events):
        return every
    stand_ins = [AdkEvent(invocation_id=each.invocation_id) for each in old] + list(events)
    active = set(map(id, get_active_events(stand_ins)))
    return [each for each, event in zip(every, stand_ins, strict=True) if id(event) in active]


def _of_event(event: AdkEvent, metadata: Mapping[str, object]) -> _Memory:
    """Only what a search can return is kept: an event that has words, without its thoughts."""
    parts = [part for part in (event.content and event.content.parts) or [] if not part.thought]
    if not (event.content and any(part.text for part in parts)):
        return _Memory(invocation_id=event.invocation_id)
    entry = MemoryEntry(
        id=event.id,
        content=types.Content(role=event.content.role, parts=parts),
        author=event.author,
        timestamp=datetime.fromtimestamp(event.timestamp).isoformat(),
        custom_metadata=dict(metadata),
    )
    return _Memory(invocation_id=event.invocation_id, entry=entry)


def _without(memory: _Memory, ids: set[str]) -> _Memory:
    return _Memory(invocation_id=memory.invocation_id) if memory.entry and memory.entry.id in ids else memory


def _dump(memories: list[_Memory], deleted: set[str]) -> str:
    """Leaves out repeats, what was deleted, and marks that no rewind could need."""
    kept, ids, invocations = [], set(deleted), {""}
    for each in memories:
        memory = _without(each, ids)
        if memory.entry or memory.invocation_id not in invocations:
            kept.append(memory.model_dump(exclude_none=True, warnings=False))
        ids.add((memory.entry and memory.entry.id) or "")
        invocations.add(memory.invocation_id)
    return json.dumps(json_safe(kept))


async def _search(stored: list[str], query: str) -> SearchMemoryResponse:
    entries = [each.entry for data in stored for each in _MEMORIES.validate_json(data) if each.entry]
    events = [AdkEvent(id=str(index), content=entry.content) for index, entry in enumerate(entries)]
    searcher = InMemoryMemoryService()
    await searcher.add_events_to_memory(app_name="", user_id="", events=events)
    found = await searcher.search_memory(app_name="", user_id="", query=query)
    return SearchMemoryResponse(memories=[entries[int(each.id or 0)] for each in found.memories])
