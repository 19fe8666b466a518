"""Reads and writes of what ADK keeps: sessions, shared state and artifacts."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, bindparam, delete, func, insert, or_, select, true

from footlights.events import Json
from footlights.store import schema
from footlights.store.compact import blobs, deflate
from footlights.store.compact.blobs import Holder
from footlights.store.compact.references import MARK
from footlights.store.databases.base import take_turns, upsert
from footlights.store.databases.prepared import Prepared
from footlights.store.names import whole
from footlights.store.schema import artifacts, session_events, sessions

_MAX_INTEGER = 2**31 - 1
_LONGEST_TO_COMPRESS = 64 * 1024
# An event is written with or without spaces, depending on which serializer could take it.
_STATE_WRITES = ('"state_delta":{"', '"state_delta": {"', f'"state_delta":{{{MARK}')


class SessionKey(NamedTuple):
    app: str
    user_id: str
    session_id: str


class Mark(NamedTuple):
    """How far a session has been read: when it was made, how many events it had, and the last of them."""

    created_at: float
    total: int
    serial: int
    data: str


class StoredSession(NamedTuple):
    """A session as it is stored. The initial state and the events are JSON text."""

    initial_state: str
    created_at: float
    events: list[str]
    shared_state: Json
    mark: Mark | None = None
    is_whole: bool = True
    """Otherwise it has only the events after the mark that was asked for."""


def rows_of(table: Table, key: SessionKey) -> ColumnElement[bool]:
    return (
        (table.c.app == key.app) & (table.c.user_id == key.user_id) & (table.c.session_id == key.session_id)
    )


_CREATE_SESSION = Prepared(
    lambda connection: upsert(connection, sessions).on_conflict_do_nothing().returning(sessions.c.app)
)
_OF_SESSION = [session_events.c[name] == bindparam(name) for name in SessionKey._fields]
# PostgreSQL may commit a lower serial after a higher one, which only this count shows.
_TOTAL = select(func.count()).where(*_OF_SESSION, session_events.c.serial <= bindparam("start"))
_SESSION = Prepared(
    select(sessions.c.initial_state, sessions.c.created_at, _TOTAL.scalar_subquery()).where(
        *(sessions.c[name] == bindparam(name) for name in SessionKey._fields)
    )
)
_EVENTS = Prepared(
    select(session_events.c.serial, session_events.c.data, session_events.c.compressed)
    .where(*_OF_SESSION, session_events.c.serial >= bindparam("start"))
    .order_by(session_events.c.serial)
)
_SHARED_STATE = Prepared(
    select(whole(schema.shared_state.c.key), schema.shared_state.c.value).where(
        schema.shared_state.c.app == bindparam("app"),
        schema.shared_state.c.user_id.in_([bindparam("nobody", ""), bindparam("user_id")]),
    )
)


def create_session(connection: Connection, key: SessionKey, state: str, now: float) -> bool:
    return bool(_CREATE_SESSION.rows(connection, **key._asdict(), initial_state=state, created_at=now))


def create_empty_session(connection: Connection, key: SessionKey, state: str, now: float) -> bool:
    """Also drops any events that a running task added after an earlier session of this name was deleted."""
    if created := create_session(connection, key, state, now):
        connection.execute(delete(session_events).where(rows_of(session_events, key)))
    return created


def event_columns(data: str) -> dict[str, Any]:
    """How a session's event is stored, given its JSON."""
    compressed = deflate.compress(data) if len(data) <= _LONGEST_TO_COMPRESS else None
    writes_state = any(each in data for each in _STATE_WRITES)
    return {"data": "" if compressed else data, "compressed": compressed, "writes_state": writes_state}


def _event_texts(connection: Connection, rows: Iterable[Sequence[Any]]) -> list[str]:
    return blobs.restored(connection, (data or deflate.decompress(compressed) for data, compressed in rows))


def append_event(
    connection: Connection, key: SessionKey, data: str, its_blobs: Mapping[str, bytes], shared: Json
) -> bool:
    """Gives false, and writes nothing, if there is no such session."""
    if connection.scalar(select(sessions.c.app).where(rows_of(sessions, key)).with_for_update()) is None:
        return False
    blobs.keep(connection, Holder.session(*key), its_blobs)
    connection.execute(insert(session_events), key._asdict() | event_columns(data))
    if shared:
        share_state(connection, key.app, key.user_id, shared)
    return True


def session(connection: Connection, key: SessionKey, since: Mark | None = None) -> StoredSession | None:
    """With only the events after `since`, if all before that is as it was."""
    wanted = key._asdict() | {"start": since.serial if since else 0}
    if not (found := _SESSION.rows(connection, **wanted)):
        return None
    initial_state, created_at, total = found[0][0], found[0][1] or 0, found[0][2]
    rows = _EVENTS.rows(connection, **wanted)
    texts = _event_texts(connection, (row[1:] for row in rows))
    # SQLite gives a deleted row's serial to a new one, so the event itself is compared.
    if since and not (rows and Mark(created_at, total, rows[0][0], texts.pop(0)) == since):
        return session(connection, key)
    mark = Mark(created_at, total + len(texts), rows[-1][0], texts[-1]) if texts else since
    shared = shared_state(connection, key.app, key.user_id)
    return StoredSession(initial_state, created_at, texts, shared, mark, is_whole=since is None)


def session_outlines(
    connection: Connection, app: str, user_id: str | None
) -> dict[SessionKey, StoredSession]:
    """Each session, with only its last event and those that write state."""

    def within(table: Table) -> ColumnElement[bool]:
        return (table.c.app == app) & (true() if user_id is None else table.c.user_id == user_id)

    rows = connection.execute(select(sessions).where(within(sessions))).all()
    shared = {user: shared_state(connection, app, user) for user in {row.user_id for row in rows}}
    found = {
        SessionKey(app, row.user_id, row.session_id): StoredSession(
            row.initial_state, row.created_at or 0, [], shared[row.user_id]
        )
        for row in rows
    }
    event = session_events.c
    last = (
        select(func.max(event.serial)).where(within(session_events)).group_by(event.user_id, event.session_id)
    )
    writes = or_(event.writes_state, *map(event.data.contains, _STATE_WRITES))
    query = select(session_events).where(
        within(session_events), writes | event.serial.in_(last.correlate(None))
    )
    rows = connection.execute(query.order_by(event.serial)).all()
    texts = _event_texts(connection, ((row.data, row.compressed) for row in rows))
    for row, data in zip(rows, texts, strict=True):
        if outline := found.get(SessionKey(app, row.user_id, row.session_id)):
            outline.events.append(data)
    return found


def delete_session(connection: Connection, key: SessionKey) -> None:
    connection.execute(delete(sessions).where(rows_of(sessions, key)))
    blobs.release(connection, Holder.session(*key))
    connection.execute(delete(session_events).where(rows_of(session_events, key)))


def shared_state(connection: Connection, app: str, user_id: str) -> Json:
    rows = _SHARED_STATE.rows(connection, app=app, user_id=user_id)
    return {key: json.loads(value) for key, value in rows}


def share_state(connection: Connection, app: str, user_id: str, values: Json) -> None:
    statement = upsert(connection, schema.shared_state)
    rows = [
        {
            "app": app,
            "user_id": user_id if key.startswith("user:") else "",
            "key": key,
            "value": json.dumps(value),
        }
        for key, value in sorted(values.items())
    ]
    replace = statement.on_conflict_do_update(
        index_elements=["app", "user_id", "key"], set_={"value": statement.excluded.value}
    )
    connection.execute(replace, rows)


def save_artifact(
    connection: Connection,
    key: SessionKey,
    name: str,
    details: str,
    part: str,
    its_blobs: Mapping[str, bytes],
) -> int:
    take_turns(connection, artifacts.name, *key, name)
    blobs.keep(connection, Holder.artifact(*key, name), its_blobs)
    named = rows_of(artifacts, key) & (artifacts.c.name == name)
    latest = connection.scalar(select(func.max(artifacts.c.version)).where(named))
    version: int = 0 if latest is None else latest + 1
    row = key._asdict() | {"name": name, "version": version, "details": details, "part": part.encode()}
    connection.execute(insert(artifacts), row)
    return version


def artifact(connection: Connection, key: SessionKey, name: str, version: int | None) -> str | None:
    query = select(artifacts.c.part).where(rows_of(artifacts, key), artifacts.c.name == name)
    query = (
        query if version is None else query.where(artifacts.c.version == min(max(version, -1), _MAX_INTEGER))
    )
    part: bytes | None = connection.scalar(query.order_by(artifacts.c.version.desc()).limit(1))
    return blobs.restored(connection, [part.decode()])[0] if part else None


def artifact_versions(connection: Connection, key: SessionKey, name: str) -> dict[int, str]:
    query = select(artifacts.c.version, artifacts.c.details).where(
        rows_of(artifacts, key), artifacts.c.name == name
    )
    return dict(connection.execute(query.order_by(artifacts.c.version)).all())


def artifact_names(connection: Connection, key: SessionKey) -> list[str]:
    either = rows_of(artifacts, key) | rows_of(artifacts, key._replace(session_id=""))
    return sorted(connection.scalars(select(whole(artifacts.c.name)).where(either).distinct()))


def delete_artifact(connection: Connection, key: SessionKey, name: str) -> None:
    blobs.release(connection, Holder.artifact(*key, name))
    connection.execute(delete(artifacts).where(rows_of(artifacts, key), artifacts.c.name == name))
