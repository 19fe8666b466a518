"""Listing and deleting contexts."""

import sqlalchemy
from sqlalchemy import Connection, select

from footlights.events import Adopted, TaskStarted, UserMessage
from footlights.store import queries, schema
from footlights.store.compact import blobs
from footlights.store.compact.blobs import Holder
from footlights.store.log import codec, reading
from footlights.store.schema import contexts, events
from footlights.turns import Address, ContextSummary


def page(connection: Connection, pipeline: str, user: str, limit: int, offset: int) -> list[ContextSummary]:
    """A user's contexts, the most recently active first."""
    first = (
        select(events.c.data)
        .where(events.c.context == contexts.c.key, events.c.kind == "TaskStarted")
        .order_by(events.c.position)
        .limit(1)
    )
    query = (
        select(contexts.c.id, contexts.c.created_at, contexts.c.updated_at, first.scalar_subquery())
        .where(contexts.c.pipeline == pipeline, contexts.c.user_id == user)
        .order_by(contexts.c.updated_at.desc(), contexts.c.key)
    )
    rows = connection.execute(query.limit(limit).offset(offset)).all()
    return [
        ContextSummary(name, created, updated, _title(connection, start))
        for name, created, updated, start in rows
    ]


def _title(connection: Connection, first_task: str | None) -> str:
    start = codec.load("TaskStarted", *blobs.restored(connection, [first_task])) if first_task else None
    message = start.message if isinstance(start, TaskStarted) else None
    return title(message) if message else ""


def title(first: UserMessage) -> str:
    return " ".join(first.text[:400].split())[:80]


def ids(connection: Connection, pipeline: str, user: str) -> set[str]:
    owned = (contexts.c.pipeline == pipeline) & (contexts.c.user_id == user)
    return set(connection.scalars(select(contexts.c.id).where(owned)))


def adoption(connection: Connection, address: Address) -> Adopted | None:
    key = queries.context_key(connection, address)
    first = reading.entries(connection, key, until=1, kinds=(Adopted,)) if key else []
    return next((entry.event for entry in first if isinstance(entry.event, Adopted)), None)


def backdate(connection: Connection, key: str, created_at: int, updated_at: int | None) -> None:
    times = {"created_at": created_at} | ({"updated_at": updated_at} if updated_at else {})
    connection.execute(sqlalchemy.update(contexts).where(contexts.c.key == key).values(times))


def exists(connection: Connection, key: str) -> bool:
    return connection.scalar(select(contexts.c.key).where(contexts.c.key == key)) is not None


def delete(connection: Connection, key: str) -> None:
    for owner in connection.execute(select(contexts).where(contexts.c.key == key)).all():
        for holder in (Holder.log, Holder.upload):
            blobs.release(connection, holder(owner.pipeline, owner.user_id, key))
    for table in schema.metadata.tables.values():
        if "context" in table.c:
            connection.execute(sqlalchemy.delete(table).where(table.c.context == key))
    connection.execute(sqlalchemy.delete(contexts).where(contexts.c.key == key))
