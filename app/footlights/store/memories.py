"""Reads and writes of ADK's memory. A row holds all that is remembered of one session."""

from sqlalchemy import Connection, delete, select

from footlights.store.adk_data import SessionKey, rows_of
from footlights.store.databases.base import take_turns, upsert
from footlights.store.names import whole
from footlights.store.schema import deleted_memories, memories


def lock(connection: Connection, app: str, user_id: str) -> None:
    take_turns(connection, memories.name, app, user_id)


def of_user(connection: Connection, app: str, user_id: str) -> dict[str, str]:
    """By session, in the order in which each was first remembered."""
    query = select(memories.c.session_id, memories.c.data).order_by(memories.c.serial)
    return dict(connection.execute(query.where(memories.c.app == app, memories.c.user_id == user_id)).all())


def of_session(connection: Connection, key: SessionKey) -> str | None:
    data: str | None = connection.scalar(select(memories.c.data).where(rows_of(memories, key)))
    return data


def put(connection: Connection, key: SessionKey, data: str) -> None:
    statement = upsert(connection, memories).values(key._asdict() | {"data": data})
    connection.execute(
        statement.on_conflict_do_update(index_elements=key._fields, set_={"data": statement.excluded.data})
    )


def forget(connection: Connection, key: SessionKey) -> None:
    connection.execute(delete(memories).where(rows_of(memories, key)))


def deleted_ids(connection: Connection, app: str, user_id: str) -> set[str]:
    table = deleted_memories
    query = select(whole(table.c.id)).where(table.c.app == app, table.c.user_id == user_id)
    return set(connection.scalars(query))


def note_deleted(connection: Connection, app: str, user_id: str, memory_id: str) -> None:
    row = {"app": app, "user_id": user_id, "id": memory_id}
    connection.execute(upsert(connection, deleted_memories).on_conflict_do_nothing(), row)


def revive(connection: Connection, app: str, user_id: str, ids: set[str]) -> None:
    table = deleted_memories
    connection.execute(
        delete(table).where(table.c.app == app, table.c.user_id == user_id, table.c.id.in_(ids))
    )
