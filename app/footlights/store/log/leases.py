"""A lease is the right to write to a context. Its token is checked in every transaction that does."""

from collections.abc import Collection
from dataclasses import dataclass, replace

from sqlalchemy import ColumnElement, Connection, false, select, text, update

from footlights.errors import BusyError
from footlights.store import queries
from footlights.store.databases.base import Now, upsert
from footlights.store.databases.prepared import Prepared, Statement, among
from footlights.store.schema import contexts, heartbeats, tasks
from footlights.turns import Address, new_id

APPLICATION = "footlights"
"""What our sessions are called in PostgreSQL, unless the URL names them."""
NOBODY = "nobody"
"""The worker of a lease that has been handed over."""


def _is_named(connection: Connection) -> ColumnElement[bool]:
    return among(connection, contexts.c.lease, "tokens")


def _claiming(connection: Connection) -> Statement:
    statement = upsert(connection, contexts).values(created_at=Now(), updated_at=Now(), cancel=false())
    held = {name: statement.excluded[name] for name in ("lease", "worker", "updated_at", "cancel")}
    return statement.on_conflict_do_update(
        index_elements=["pipeline", "user_id", "id"], set_=held, where=contexts.c.lease.is_(None)
    ).returning(contexts.c.key)


_HOLDING = (contexts.c.lease, contexts.c.cancel)
_CLAIM = Prepared(_claiming)
_CHECK = Prepared(lambda connection: select(*_HOLDING).where(_is_named(connection)).with_for_update())
_RENEW = Prepared(
    lambda connection: (
        update(contexts).where(_is_named(connection)).values(updated_at=Now()).returning(*_HOLDING)
    )
)
_RELEASE = Prepared(
    lambda connection: (
        update(contexts).where(_is_named(connection)).values(lease=None, worker=None, cancel=False)
    )
)
_ALL_HELD = Prepared(
    select(
        *contexts.c["pipeline", "user_id", "id", "key", "lease", "worker", "updated_at"],
        Now() - contexts.c.updated_at,
    ).where(contexts.c.lease.is_not(None))
)
_VOUCHED = Prepared(
    lambda connection: select(heartbeats.c.leases, Now() - heartbeats.c.at).where(
        among(connection, heartbeats.c.worker, "workers")
    )
)
# A row's xmax is the transaction that has it locked.
_EVICT = text(f"""
    SELECT pg_terminate_backend(pid) FROM pg_stat_activity
    WHERE backend_xid = (SELECT xmax FROM {contexts.name} WHERE lease = :token)
    AND application_name IN ('{APPLICATION}', current_setting('application_name'))
    AND usename = session_user AND wait_event_type = 'Client'
    AND extract(epoch FROM now() - xact_start) * 1000 > :lease_ms
""")


@dataclass(frozen=True, slots=True)
class Lease:
    """A lease that this process holds. `head` is the log's last position when it was taken."""

    address: Address
    context_key: str
    token: str
    head: int
    cancel: bool = False
    """Its last holder was asked to cancel, and never did."""
    handed_over: bool = False
    silent_ms: int = 0
    """For how long nobody had been at work under it."""


@dataclass(frozen=True, slots=True)
class HeldLease:
    """A lease as another process sees it."""

    address: Address
    context_key: str
    token: str
    worker: str
    updated_at: int
    silent_ms: int


def claim(connection: Connection, address: Address, worker: str, token: str) -> Lease:
    """Take a context's lease, creating the context if need be. Raises `BusyError` if it is held."""
    fresh = new_id()
    place = {"pipeline": address.pipeline, "user_id": address.user, "id": address.context_id}
    key = _CLAIM.scalar(connection, key=fresh, lease=token, worker=worker, **place)
    if key is None:
        raise BusyError
    return Lease(address, key, token, 0 if key == fresh else queries.head(connection, key))


def seize(connection: Connection, lapsed: HeldLease, worker: str, token: str) -> Lease | None:
    """Take over a lease, unless it is locked, has just been renewed, or another process was first."""
    key = lapsed.context_key
    cancel = connection.scalar(
        select(contexts.c.cancel)
        .where(contexts.c.lease == lapsed.token, contexts.c.updated_at == lapsed.updated_at)
        .with_for_update(skip_locked=True)
    )
    if cancel is None:
        return None
    held = {"lease": token, "worker": worker, "updated_at": Now()}
    connection.execute(update(contexts).where(contexts.c.key == key).values(held))
    return Lease(
        lapsed.address,
        key,
        token,
        queries.head(connection, key),
        cancel,
        lapsed.worker == NOBODY,
        lapsed.silent_ms,
    )


def hand_over(connection: Connection, token: str) -> None:
    """Leave the context busy, under a lease that any process may take at once."""
    connection.execute(
        update(contexts).where(contexts.c.lease == token).values(lease=new_id(), worker=NOBODY)
    )


def evict(connection: Connection, lapsed: HeldLease, lease_ms: float) -> None:
    """End the session of a process that froze with a lease's row locked.

    PostgreSQL does so itself between a transaction's statements, but not halfway through one.
    """
    if connection.dialect.name == "postgresql":
        connection.execute(_EVICT, {"token": lapsed.token, "lease_ms": lease_ms})


def check(connection: Connection, tokens: Collection[str], *, renew: bool) -> dict[str, bool]:
    """The leases that still hold, and whether each has been asked to cancel. Locks them until the commit."""
    rows = (_RENEW if renew else _CHECK).rows(connection, tokens=list(tokens))
    return {row[0]: row[1] for row in rows}


def release(connection: Connection, tokens: Collection[str]) -> None:
    _RELEASE.rows(connection, tokens=list(tokens))


def ask_to_cancel(connection: Connection, key: str, task_id: str) -> None:
    # Lock the context first, so that the task cannot end and another begin in between.
    connection.execute(select(contexts.c.key).where(contexts.c.key == key).with_for_update())
    working = select(tasks.c.id).where(tasks.c.id == task_id, tasks.c.status == "working").exists()
    leased = (contexts.c.key == key) & contexts.c.lease.is_not(None) & working
    connection.execute(update(contexts).where(leased).values(cancel=True))


def all_held(connection: Connection) -> list[HeldLease]:
    held = [HeldLease(Address(*row[:3]), *row[3:]) for row in _ALL_HELD.rows(connection)]
    vouched = vouched_for(connection, {each.worker for each in held}) if held else {}
    return [
        replace(each, silent_ms=min(each.silent_ms, vouched[each.token])) if each.token in vouched else each
        for each in held
    ]


def vouched_for(connection: Connection, workers: Collection[str]) -> dict[str, int]:
    """How many milliseconds ago a heartbeat named each token."""
    rows = _VOUCHED.rows(connection, workers=list(workers))
    return {token: silent for tokens, silent in rows for token in tokens.split()}
