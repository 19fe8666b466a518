"""Listing and deleting contexts."""

from dataclasses import dataclass

import sqlalchemy
from sqlalchemy import Connection, select

from footlights.store import schema
from footlights.store.schema import contexts, events


@dataclass(frozen=True, slots=True)
class Summary:
    id: str
    created_at: int
    updated_at: int
    opening: str | None
    """Its first `TaskStarted`, as stored."""


def page(connection: Connection, pipeline: str, user: str, limit: int, offset: int) -> list[Summary]:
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
    return [Summary(*row) for row in connection.execute(query.limit(limit).offset(offset))]


def delete(connection: Connection, key: str) -> None:
    for table in schema.metadata.tables.values():
        if "context" in table.c:
            connection.execute(sqlalchemy.delete(table).where(table.c.context == key))
    connection.execute(sqlalchemy.delete(contexts).where(contexts.c.key == key))
