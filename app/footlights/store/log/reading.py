"""Reads a log's entries, whether they have rows of their own or have been folded into a later one."""

from collections.abc import Collection, Iterable, Sequence
from functools import cache
from itertools import islice
from typing import Any

from sqlalchemy import Connection, Select, bindparam, func, null, select

from footlights.blocking.large import paced
from footlights.events import Entry, Event
from footlights.store.compact import blobs
from footlights.store.compact.folding import LANDMARKS, Stored, unfolded
from footlights.store.log import codec
from footlights.store.schema import events

_NO_END = 2**62


def entries(connection: Connection, key: str, after: int = 0, **which: Any) -> list[Entry]:
    """What `unparsed` finds, parsed at once."""
    return list(map(entry_of, unparsed(connection, key, after, **which)))


async def parsed(page: Iterable[Stored]) -> list[Entry]:
    """With pauses, since a page can hold several large events."""
    return [entry_of(each) async for each in paced(page)]


def entry_of(stored: Stored) -> Entry:
    position, task_id, at, kind, data = stored
    return Entry(position, task_id, at, codec.load(kind, data), codec.origin(data))


def unparsed(
    connection: Connection,
    key: str,
    after: int = 0,
    *,
    until: int | None = None,
    kinds: Collection[type[Event]] | None = None,
    artifact: str | None = None,
    limit: int | None = None,
) -> list[Stored]:
    names = None if kinds is None else frozenset(kind.__name__ for kind in kinds)
    until = _NO_END if until is None else until
    wanted = {"key": key, "after": after, "until": until, "artifact": artifact}
    query, found = _query(names, of_artifact=artifact is not None), list[Stored]()
    while True:
        rows = connection.execute(query, wanted | {"limit": limit or _NO_END}).all()
        stored = (each for row in rows for each in unfolded(row, names) if after < each.position <= until)
        found += islice(stored, limit and limit - len(found))
        # A row may hold nothing of these kinds, and a short page must mean that there is no more.
        if len(rows) != limit or len(found) == limit:
            return _restored(connection, found)
        wanted["after"] = after = rows[-1].position


def _restored(connection: Connection, stored: Sequence[Stored]) -> list[Stored]:
    texts = blobs.restored(connection, (each.data for each in stored))
    pairs = zip(stored, texts, strict=True)
    return [each if data is each.data else each._replace(data=data) for each, data in pairs]


@cache
def _query(kinds: frozenset[str] | None, *, of_artifact: bool) -> Select[*tuple[Any, ...]]:
    row, of_context = events.c, events.c.context == bindparam("key")
    may_be_folded = not (of_artifact or (kinds is not None and kinds <= LANDMARKS))
    # The entry at `until` may be in a later row.
    last = select(func.min(row.position)).where(of_context, row.position >= bindparam("until"))
    query = (
        select(
            row.position, row.task_id, row.at, row.kind, row.data, row.earlier if may_be_folded else null()
        )
        .where(of_context, row.position > bindparam("after"))
        .where(row.position <= func.coalesce(last.correlate(None).scalar_subquery(), bindparam("until")))
        .order_by(row.position)
        .limit(bindparam("limit", type_=row.position.type))
    )
    if of_artifact:
        query = query.where(row.artifact == bindparam("artifact"))
    if kinds is not None:
        is_wanted = row.kind.in_(sorted(kinds))
        query = query.where(is_wanted | row.earlier.is_not(None) if may_be_folded else is_wanted)
    return query
