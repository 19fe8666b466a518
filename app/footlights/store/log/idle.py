"""Finding contexts that nobody has written to for a while, and claiming them if that is still so."""

from collections.abc import Collection
from dataclasses import dataclass

from sqlalchemy import BigInteger, Connection, literal, select, update

from footlights.store import queries
from footlights.store.databases.base import Now
from footlights.store.log.leases import Lease
from footlights.store.schema import contexts, queue
from footlights.turns import Address


@dataclass(frozen=True, slots=True)
class Idle:
    """A context that was found idle, and when it was last written to."""

    address: Address
    key: str
    updated_at: int


def find(
    connection: Connection, pipelines: Collection[str], idle_ms: int, limit: int, after: str = ""
) -> list[Idle]:
    """In the order of their keys, from the one that follows `after`."""
    query = select(contexts).where(
        contexts.c.updated_at < Now() - literal(idle_ms, BigInteger),
        contexts.c.lease.is_(None),
        contexts.c.pipeline.in_(pipelines),
        contexts.c.key > after,
        contexts.c.key.not_in(select(queue.c.context).where(~queue.c.behind_pause)),
    )
    rows = connection.execute(query.order_by(contexts.c.key).limit(limit))
    return [Idle(Address(row.pipeline, row.user_id, row.id), row.key, row.updated_at) for row in rows]


def claim(connection: Connection, context: Idle, worker: str, token: str) -> Lease | None:
    """`None` if it has been written to, claimed or deleted since it was found."""
    key = connection.scalar(
        update(contexts)
        .where(contexts.c.key == context.key, contexts.c.updated_at == context.updated_at)
        .where(contexts.c.lease.is_(None))
        .values(lease=token, worker=worker, updated_at=Now())
        .returning(contexts.c.key)
    )
    return Lease(context.address, key, token, queries.head(connection, key)) if key else None


def restore(connection: Connection, context: Idle) -> None:
    """Put back the time of last activity, which claiming the context changed."""
    connection.execute(
        update(contexts).where(contexts.c.key == context.key).values(updated_at=context.updated_at)
    )
