"""Reads and writes of what ADK keeps: sessions, shared state and artifacts."""

import json
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, delete, func, insert, select

from footlights.events import Json
from footlights.store import schema
from footlights.store.databases.base import upsert
from footlights.store.schema import artifacts, session_events, sessions


class SessionKey(NamedTuple):
    app: str
    user_id: str
    session_id: str


class StoredSession(NamedTuple):
    """A session as it is stored. The initial state and the events are JSON text."""

    initial_state: str
    events: list[str]
    shared_state: Json


def _of(table: Table, key: SessionKey) -> ColumnElement[bool]:
    return (
        (table.c.app == key.app) & (table.c.user_id == key.user_id) & (table.c.session_id == key.session_id)
    )


def create_session(connection: Connection, key: SessionKey, state: str) -> bool:
    statement = upsert(connection, sessions).on_conflict_do_nothing().returning(sessions.c.app)
    return connection.scalar(statement, key._asdict() | {"initial_state": state}) is not None


def session(connection: Connection, key: SessionKey) -> StoredSession | None:
    state = connection.scalar(select(sessions.c.initial_state).where(_of(sessions, key)))
    if state is None:
        return None
    query = select(session_events.c.data).where(_of(session_events, key)).order_by(session_events.c.serial)
    return StoredSession(
        state, list(connection.scalars(query)), shared_state(connection, key.app, key.user_id)
    )


def session_keys(connection: Connection, app: str, user_id: str | None) -> list[SessionKey]:
    query = select(sessions.c.app, sessions.c.user_id, sessions.c.session_id).where(sessions.c.app == app)
    query = query if user_id is None else query.where(sessions.c.user_id == user_id)
    return [SessionKey(*row) for row in connection.execute(query)]


def delete_session(connection: Connection, key: SessionKey) -> None:
    for table in (sessions, session_events):
        connection.execute(delete(table).where(_of(table, key)))


def shared_state(connection: Connection, app: str, user_id: str) -> Json:
    table = schema.shared_state
    query = select(table.c.key, table.c.value).where(table.c.app == app, table.c.user_id.in_(["", user_id]))
    return {key: json.loads(value) for key, value in connection.execute(query)}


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


def save_artifact(connection: Connection, key: SessionKey, name: str, details: str, part: bytes) -> int:
    named = _of(artifacts, key) & (artifacts.c.name == name)
    latest = connection.scalar(select(func.max(artifacts.c.version)).where(named))
    version: int = 0 if latest is None else latest + 1
    row = key._asdict() | {"name": name, "version": version, "details": details, "part": part}
    connection.execute(insert(artifacts), row)
    return version


def artifact(connection: Connection, key: SessionKey, name: str, version: int | None) -> bytes | None:
    query = select(artifacts.c.part).where(_of(artifacts, key), artifacts.c.name == name)
    query = query if version is None else query.where(artifacts.c.version == version)
    part: bytes | None = connection.scalar(query.order_by(artifacts.c.version.desc()).limit(1))
    return part


def artifact_versions(connection: Connection, key: SessionKey, name: str) -> dict[int, str]:
    query = select(artifacts.c.version, artifacts.c.details).where(
        _of(artifacts, key), artifacts.c.name == name
    )
    return dict(connection.execute(query.order_by(artifacts.c.version)).all())


def artifact_names(connection: Connection, key: SessionKey) -> list[str]:
    either = _of(artifacts, key) | _of(artifacts, key._replace(session_id=""))
    return sorted(connection.scalars(select(artifacts.c.name).where(either).distinct()))


def delete_artifact(connection: Connection, key: SessionKey, name: str) -> None:
    connection.execute(delete(artifacts).where(_of(artifacts, key), artifacts.c.name == name))
