"""ADK's sessions, kept in our database.

A task's ADK events are written in the same transactions as its log, each of which checks the lease. So a
process that has lost its lease cannot write here either, and no event costs a transaction of its own.
"""

import json
import time
from functools import partial
from typing import Any, TypeVar
from weakref import WeakSet

from google.adk.errors import StaleSessionError
from google.adk.errors.already_exists_error import AlreadyExistsError
from google.adk.errors.session_not_found_error import SessionNotFoundError
from google.adk.events import Event as AdkEvent
from google.adk.sessions import BaseSessionService, Session
from google.adk.sessions.base_session_service import GetSessionConfig, ListSessionsResponse
from pydantic_core import PydanticSerializationError

from footlights.adk.private import loaded_session
from footlights.adk.services.parsed import SHARED, ParsedSession, size_of, state_after
from footlights.adk.services.writing import cut, write
from footlights.blocking.large import aside_if, is_large
from footlights.events import Json
from footlights.store import adk_data
from footlights.store.adk_data import SessionKey, StoredSession
from footlights.store.cache import Cache
from footlights.store.compact.blobs import Holder
from footlights.store.databases.base import Database, Work
from footlights.store.log.writer import LogWriter, current_writer
from footlights.text import json_safe
from footlights.turns import new_id

T = TypeVar("T")


class StoredSessions(BaseSessionService):
    """ADK's session service, on the gateway's database."""

    def __init__(self, database: Database, cache: Cache) -> None:
        self._cache = cache
        self._database = database
        self._written: WeakSet[LogWriter] = WeakSet()
        self._deleted: WeakSet[LogWriter] = WeakSet()
        """The writers that have deleted their own context's session."""

    async def create_session(
        self, *, app_name: str, user_id: str, state: Json | None = None, session_id: str | None = None
    ) -> Session:
        key, now = SessionKey(app_name, user_id, session_id or new_id()), time.time()
        values = json_safe(
            {name: value for name, value in (state or {}).items() if not name.startswith("temp:")}
        )
        own = json.dumps({name: value for name, value in values.items() if not name.startswith(SHARED)})
        writer = self._writer_of(key)
        if writer and not writer.lease.head and writer not in self._written:
            # The context is new, ADK has just looked for its session, and the lease keeps others away.
            self._written.add(writer)
            writer.run(partial(adk_data.create_session, key=key, state=own, now=now))
        elif not await self._write(partial(adk_data.create_empty_session, key=key, state=own, now=now)):
            raise AlreadyExistsError(f"Session {key.session_id} already exists.")
        if shared := _shared(values):
            await self._write(partial(adk_data.share_state, app=app_name, user_id=user_id, values=shared))
        shared = await self._database.read(partial(adk_data.shared_state, app=app_name, user_id=user_id))
        return _session(key, StoredSession(own, now, [], shared))

    async def get_session(
        self, *, app_name: str, user_id: str, session_id: str, config: GetSessionConfig | None = None
    ) -> Session | None:
        await self.flush()
        key, config = SessionKey(app_name, user_id, session_id), config or GetSessionConfig()
        if writer := self._writer_of(key):
            last = None if config.after_timestamp else config.num_recent_events
            session = await self._borrow(key, writer.lease.token, last)
        else:
            session = await self._read(key)
        if session:
            session.events = _limited(session.events, config)
        return session

    async def list_sessions(self, *, app_name: str, user_id: str | None = None) -> ListSessionsResponse:
        await self.flush()
        found = await self._database.read(partial(adk_data.session_outlines, app=app_name, user_id=user_id))
        sessions = [_session(*each).model_copy(update={"events": []}) for each in found.items()]
        sessions.sort(key=lambda each: (each.last_update_time, each.user_id, each.id))
        return ListSessionsResponse(sessions=sessions)

    async def delete_session(self, *, app_name: str, user_id: str, session_id: str) -> None:
        key = SessionKey(app_name, user_id, session_id)
        self._cache.take(ParsedSession, key)
        delete = partial(adk_data.delete_session, key=key)
        if writer := self._writer_of(key):
            self._written.add(writer)
            self._deleted.add(writer)
            writer.run(delete)
        else:
            await self._write(delete)

    async def get_user_state(self, *, app_name: str, user_id: str) -> Json:
        await self.flush()
        shared = await self._database.read(partial(adk_data.shared_state, app=app_name, user_id=user_id))
        return {key.removeprefix("user:"): value for key, value in shared.items() if key.startswith("user:")}

    async def append_event(self, session: Session, event: AdkEvent) -> AdkEvent:
        if event.partial:
            return event
        key = SessionKey(session.app_name, session.user_id, session.id)
        # An agent may go on changing what it wrote, so only a client's state is read in a thread.
        is_sent_state = event.author == "user" and is_large(event.actions.state_delta)
        data, written = await aside_if(is_sent_state, _dump, event)
        shared = _shared(event.actions.state_delta)
        if writer := self._writer_of(key):
            self._written.add(writer)
            writer.add_session_event(data, written)
            if shared:
                writer.run(partial(adk_data.share_state, app=key.app, user_id=key.user_id, values=shared))
        elif session is loaded_session.get() and (ended := current_writer.get()) and ended.closed:
            # What a stopped run goes on to say was never shown, and must not reach a later turn.
            raise StaleSessionError("This session's run has ended. Get the session again to add to it.")
        elif not await self._append_alone(key, data, written, shared):
            raise SessionNotFoundError(f"Session {session.id} not found.")
        session.last_update_time = event.timestamp
        return await super().append_event(session, event)

    async def flush(self) -> None:
        writer = current_writer.get()
        if writer and writer in self._written:
            await writer.stored()

    async def _append_alone(self, key: SessionKey, data: str, written: Json, shared: Json) -> bool:
        data, its_blobs = await cut(Holder.session(*key), data, [written])
        return await self._write(
            partial(adk_data.append_event, key=key, data=data, its_blobs=its_blobs, shared=shared)
        )

    async def _read(self, key: SessionKey) -> Session | None:
        found = await self._database.read(partial(adk_data.session, key=key))
        return _session(key, found) if found else None

    async def _borrow(self, key: SessionKey, lease: str, last: int | None) -> Session | None:
        """Only the first read under a lease gets the cached events, so no two sessions in use share any."""
        parsed = self._cache.take(ParsedSession, key)
        if parsed and parsed.borrower == lease:
            self._cache.put(key, parsed, parsed.size)
            return await self._read(key)
        since = parsed.mark if parsed else None
        found = await self._database.read(partial(adk_data.session, key=key, since=since))
        if found is None:
            return None
        if parsed is None or found.is_whole:
            if size_of(found.events) >= self._cache.limit:
                return _session(key, found)
            parsed = ParsedSession(found.initial_state)
        events, state = await parsed.lend(found, last)
        parsed.borrower = lease
        if events:
            self._cache.put(key, parsed, parsed.size)
        return _assembled(key, found, events, state)

    def _writer_of(self, key: SessionKey) -> LogWriter | None:
        """The calling task's writer, if this is its context's session and can go in its commits unchecked."""
        writer = current_writer.get()
        if writer is None or writer.closed or writer in self._deleted:
            return None
        address = writer.lease.address
        return writer if key == (address.pipeline, address.user, address.context_id) else None

    async def _write(self, work: Work[T]) -> T:
        await self.flush()
        return await write(self._database, work)


def _session(key: SessionKey, stored: StoredSession) -> Session:
    events = [AdkEvent.model_validate_json(data) for data in stored.events]
    return _assembled(key, stored, events, state_after(stored.initial_state, events))


def _assembled(key: SessionKey, stored: StoredSession, events: list[AdkEvent], state: Json) -> Session:
    return Session(
        app_name=key.app,
        user_id=key.user_id,
        id=key.session_id,
        state=state | stored.shared_state,
        events=events,
        last_update_time=events[-1].timestamp if events else stored.created_at,
    )


def _shared(values: Json) -> Json:
    return {name: json_safe(value) for name, value in values.items() if name.startswith(SHARED)}


def _dump(event: AdkEvent) -> tuple[str, Json]:
    """Its JSON, and the state in that. Converts a copy, so that later steps still get the Python values."""
    update: dict[str, Any] = {}
    if event.actions.state_delta:
        lasting = {k: v for k, v in event.actions.state_delta.items() if not k.startswith("temp:")}
        update["actions"] = event.actions.model_copy(update={"state_delta": json_safe(lasting)})
    if event.output is not None:
        update["output"] = json_safe(event.output)
    event = event.model_copy(update=update) if update else event
    try:
        data = event.model_dump_json(exclude_none=True)
    except PydanticSerializationError:
        data = json.dumps(json_safe(event.model_dump(exclude_none=True, warnings=False)))
    return data, dict(event.actions.state_delta)


def _limited(events: list[AdkEvent], config: GetSessionConfig) -> list[AdkEvent]:
    since, count = config.after_timestamp, config.num_recent_events
    kept = [event for event in events if event.timestamp >= since] if since else events
    return kept if count is None else kept[max(0, len(kept) - count) :]
