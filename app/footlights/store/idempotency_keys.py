"""Which run each `Idempotency-Key` names. Keys and bodies are stored only as digests."""

from typing import NamedTuple

from sqlalchemy import Connection, delete

from footlights.store.databases.base import Now, upsert
from footlights.store.schema import idempotency_keys as keys

_DAY_MS = 24 * 3600 * 1000


class KeyUse(NamedTuple):
    """What a request sent with a key, and the run that it is to have."""

    body_digest: str
    context_id: str
    run_id: str


def first_use(connection: Connection, digest: str, use: KeyUse) -> KeyUse:
    """Store this use of a key unless it has one, and give the one that stands."""
    row = connection.execute(
        upsert(connection, keys)
        .values(digest=digest, expires_at=Now() + _DAY_MS, **use._asdict())
        .on_conflict_do_update(index_elements=["digest"], set_={"expires_at": Now() + _DAY_MS})
        .returning(keys.c.body_digest, keys.c.context_id, keys.c.run_id)
    ).one()
    return KeyUse(*row)


def drop_expired(connection: Connection) -> None:
    connection.execute(delete(keys).where(keys.c.expires_at < Now()))
