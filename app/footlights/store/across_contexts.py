"""Reads entries from all of one user's contexts, for what ADK shares between sessions."""

from collections.abc import Collection

from sqlalchemy import Connection, select

from footlights.events import Entry, Event
from footlights.store.compact import blobs
from footlights.store.compact.folding import LANDMARKS
from footlights.store.compact.references import MARK
from footlights.store.log import codec
from footlights.store.schema import contexts, events


def entries(
    connection: Connection, pipeline: str, user: str, kinds: Collection[type[Event]], containing: str = ""
) -> list[tuple[str, Entry]]:
    """Each with its context's id, the oldest first. `containing` is text that its JSON must hold."""
    assert all(kind.__name__ in LANDMARKS for kind in kinds)
    columns = (events.c.position, events.c.task_id, events.c.at, events.c.kind, events.c.data)
    query = (
        select(contexts.c.id, *columns)
        .join_from(events, contexts, events.c.context == contexts.c.key)
        .where(contexts.c.pipeline == pipeline, contexts.c.user_id == user)
        .where(events.c.kind.in_([kind.__name__ for kind in kinds]))
        .order_by(events.c.at, events.c.position)
    )
    if containing:
        query = query.where(
            events.c.data.contains(containing, autoescape=True) | events.c.data.contains(MARK)
        )
    rows = connection.execute(query).all()
    texts = blobs.restored(connection, (row.data for row in rows))
    return [
        (context_id, Entry(position, task_id, at, codec.load(kind, data)))
        for (context_id, position, task_id, at, kind, _), data in zip(rows, texts, strict=True)
        if containing in data
    ]
