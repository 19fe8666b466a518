"""ADK's sessions, kept in our database.

A task's ADK events are written in the same transactions as its log, each of which checks the lease. So a
process that has lost its lease cannot write here either, and no event costs a transaction of its own.
"""

import json
from collections.abc import Iterable
from functools import partial
from typing import Any
from weakref import WeakSet

from google.adk.errors.already_exists_error import AlreadyExistsError
from google.adk.events import Event as AdkEvent
from google.adk.sessions import BaseSessionService, Session
from google.adk.sessions.base_session_service import GetSessionConfig, ListSessionsResponse
from pydantic_core import PydanticSerializationError
from sqlalchemy import insert

from footlights.events import Json
from footlights.store import adk_data, schema
from footlights.store.adk_data import SessionKey
from footlights.store.databases.base import Database, Work
from footlights.store.log.writer import LogWriter, current_writer
from footlights.text import json_safe
from footlights.turns import new_id

ERASED = "footlights.erased"
_SHARED = ("app:", "user:")


class StoredSessions(BaseSessionService):
    """ADK's session service, on the gateway's database."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._written: WeakSet[LogWriter] = WeakSet()

    async def create_session(
        self, *, app_name: str, user_id: str, state: Json | None = None, session_id: str | None = None
    ) -> Session:
        key = SessionKey(app_name, user_id, session_id or new_id())
        values = json_safe(
            {name: value for name, value in (state or {}).items() if not name.startswith("temp:")}
        )
        own = {name: value for name, value in values.items() if not name.startswith(_SHARED)}
        writer = current_writer.get()
        if writer and _is_own(writer, key) and writer not in self._written:
            # ADK has just looked for it, and the lease keeps everyone else from making it.
            await self._write(partial(adk_data.create_session, key=key, state=json.dumps(own)))
        elif not await self._database.write(partial(adk_data.create_session, key=key, state=json.dumps(own))):
            raise AlreadyExistsError(f"Session {key.session_id} already exists.")
        shared = await self._database.read(partial(adk_data.shared_state, app=app_name, user_id=user_id))
        await self._share(key, values)
        return Session(app_name=app_name, user_id=user_id, id=key.session_id, state=shared | values)

    async def get_session(
        self, *, app_name: str, user_id: str, session_id: str, config: GetSessionConfig | None = None
    ) -> Session | None:
        await self.flush()
        found = await self._database.read(
            partial(adk_data.session, key=SessionKey(app_name, user_id, session_id))
        )
        if found is None:
            return None
        events = [AdkEvent.model_validate_json(data) for data in found.events]
        state = json.loads(found.initial_state)
        for event in events:
            state.update((k, v) for k, v in event.actions.state_delta.items() if not k.startswith(_SHARED))
            drop_erased(state, event)
        return Session(
            app_name=app_name,
            user_id=user_id,
            id=session_id,
            state=state | found.shared_state,
            events=_limited(events, config or GetSessionConfig()),
            last_update_time=events[-1].timestamp if events else 0,
        )

    async def list_sessions(self, *, app_name: str, user_id: str | None = None) -> ListSessionsResponse:
        await self.flush()
        keys = await self._database.read(partial(adk_data.session_keys, app=app_name, user_id=user_id))
        return ListSessionsResponse(
            sessions=[Session(app_name=key.app, user_id=key.user_id, id=key.session_id) for key in keys]
        )

    async def delete_session(self, *, app_name: str, user_id: str, session_id: str) -> None:
        await self._write(partial(adk_data.delete_session, key=SessionKey(app_name, user_id, session_id)))

    async def get_user_state(self, *, app_name: str, user_id: str) -> Json:
        await self.flush()
        shared = await self._database.read(partial(adk_data.shared_state, app=app_name, user_id=user_id))
        return {key.removeprefix("user:"): value for key, value in shared.items() if key.startswith("user:")}

    async def append_event(self, session: Session, event: AdkEvent) -> AdkEvent:
        if event.partial:
            return event
        event = await super().append_event(session, event)
        session.last_update_time = event.timestamp
        key = SessionKey(session.app_name, session.user_id, session.id)
        row = key._asdict() | {"data": _dump(event)}
        if writer := current_writer.get():
            self._written.add(writer)
            writer.insert(schema.session_events, row)
        else:
            await self._database.write(
                lambda connection: connection.execute(insert(schema.session_events), row)
            )
        await self._share(key, event.actions.state_delta)
        return event

    async def flush(self) -> None:
        writer = current_writer.get()
        if writer and writer in self._written:
            await writer.stored()

    async def _share(self, key: SessionKey, values: Json) -> None:
        if shared := {name: json_safe(value) for name, value in values.items() if name.startswith(_SHARED)}:
            await self._write(partial(adk_data.share_state, app=key.app, user_id=key.user_id, values=shared))

    async def _write(self, work: Work[object]) -> None:
        if writer := current_writer.get():
            self._written.add(writer)
            writer.run(work)
        else:
            await self._database.write(work)


def drop_erased(state: Json, event: AdkEvent) -> None:
    """ADK can only set a key to `None`. After a rewind or a client's `remove`, it should be gone."""
    erased = (event.custom_metadata or {}).get(ERASED, ())
    for key in event.actions.state_delta if event.actions.rewind_before_invocation_id else erased:
        if key in state and state[key] is None:
            del state[key]


def _is_own(writer: LogWriter, key: SessionKey) -> bool:
    address = writer.lease.address
    return key == (address.pipeline, address.user, address.context_id)


def _dump(event: AdkEvent) -> str:
    """Converts a copy, so that later steps of this run still get the Python values."""
    update: dict[str, Any] = {}
    if event.actions.state_delta:
        update["actions"] = event.actions.model_copy(
            update={"state_delta": json_safe(event.actions.state_delta)}
        )
    if event.output is not None:
        update["output"] = json_safe(event.output)
    event = event.model_copy(update=update) if update else event
    try:
        return event.model_dump_json(exclude_none=True)
    except PydanticSerializationError:
        return json.dumps(json_safe(event.model_dump(exclude_none=True, warnings=False)))


def _limited(events: Iterable[AdkEvent], config: GetSessionConfig) -> list[AdkEvent]:
    kept = [event for event in events if event.timestamp >= (config.after_timestamp or 0)]
    count = config.num_recent_events
    return kept if count is None else kept[max(0, len(kept) - count) :]
