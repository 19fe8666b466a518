"""The messages that wait for a busy context.

A message has started exactly when its run is stored. So its row may be deleted later, or twice, and no crash
can lose it or start it again.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

from pydantic import TypeAdapter
from sqlalchemy import ColumnElement, Connection, FromClause, delete, func, insert, select, update

from footlights.errors import LimitError
from footlights.store.databases.base import Now
from footlights.store.databases.prepared import Prepared
from footlights.store.log import leases
from footlights.store.schema import contexts, queue, runs, tasks
from footlights.turns import Address, Turn

_RESEND_MS = 30_000
"""For how long a started message is still recognised, if its request was cut off."""
_TURN = TypeAdapter(Turn)
_ANY = Prepared(select(queue.c.number).limit(1))


@dataclass(frozen=True, slots=True)
class Hold:
    """One claim to be who starts a message: a waiting request's, or a process's in place of one."""

    context_key: str
    run_id: str
    token: str
    worker: str


@dataclass(frozen=True, slots=True)
class Queued:
    """How a stored message stands."""

    address: Address
    context_key: str
    run_id: str
    needs_request: bool
    holder: str | None
    worker: str | None
    silent_ms: int
    cut_off: bool
    has_started: bool
    is_due: bool
    """It is the first in line, and its context is free."""


def _has_started(row: FromClause) -> ColumnElement[bool]:
    found = select(runs.c.id).where(runs.c.context == row.c.context, runs.c.id == row.c.run_id)
    return found.correlate(row).exists()


def _has_task(row: FromClause, status: str) -> ColumnElement[bool]:
    found = select(tasks.c.id).where(tasks.c.context == row.c.context, tasks.c.status == status)
    return found.correlate(row).exists()


def _is_in_line(row: FromClause) -> ColumnElement[bool]:
    return ~_has_started(row) & ~(row.c.behind_pause & _has_task(row, "waiting"))


_other = queue.alias("other")
_AHEAD = select(_other.c.run_id).where(
    _other.c.context == queue.c.context, _other.c.number < queue.c.number, _is_in_line(_other)
)
_IS_DUE = contexts.c.lease.is_(None) & _is_in_line(queue) & ~_has_task(queue, "working") & ~_AHEAD.exists()
_IS_SPENT = _has_started(queue) & (queue.c.held_at < Now() - _RESEND_MS)
_ROWS = (
    select(contexts.c.pipeline, contexts.c.user_id, contexts.c.id, queue.c.context, queue.c.run_id)
    .add_columns(queue.c.needs_request, queue.c.holder, queue.c.worker, Now() - queue.c.held_at)
    .add_columns(queue.c.cut_off, _has_started(queue), _IS_DUE)
    .join_from(queue, contexts, queue.c.context == contexts.c.key)
    .order_by(queue.c.number)
)


def _rows(connection: Connection, *conditions: ColumnElement[bool]) -> list[Queued]:
    found = [Queued(Address(*row[:3]), *row[3:]) for row in connection.execute(_ROWS.where(*conditions))]
    workers = {each.worker for each in found if each.worker}
    vouched = leases.vouched_for(connection, workers) if workers else {}
    return [
        replace(each, silent_ms=min(each.silent_ms, vouched[each.holder])) if each.holder in vouched else each
        for each in found
    ]


def _at(key: str, run_id: str) -> ColumnElement[bool]:
    return (queue.c.context == key) & (queue.c.run_id == run_id)


def _held_by(hold: Hold) -> ColumnElement[bool]:
    return _at(hold.context_key, hold.run_id) & (queue.c.holder == hold.token)


def _holding(hold: Hold) -> dict[str, Any]:
    return {"holder": hold.token, "worker": hold.worker, "held_at": Now()}


def find(connection: Connection, key: str, run_id: str) -> Queued | None:
    return next(iter(_rows(connection, _at(key, run_id))), None)


def alike(connection: Connection, key: str, run_id: str | None, fingerprint: str) -> list[Queued]:
    """Those that may be a message which has now been sent again."""
    same = (queue.c.run_id == run_id) | (queue.c.fingerprint == fingerprint)
    return _rows(connection, queue.c.context == key, same, ~_IS_SPENT)


def length(connection: Connection, key: str) -> int:
    return connection.scalar(select(func.count()).where(queue.c.context == key, _is_in_line(queue))) or 0


def due(connection: Connection, pipelines: Collection[str]) -> list[Queued]:
    return _rows(connection, contexts.c.pipeline.in_(pipelines), _IS_DUE)


def turn(connection: Connection, hold: Hold) -> Turn | None:
    data = connection.scalar(select(queue.c.turn).where(_held_by(hold)))
    return _TURN.validate_json(data) if data else None


def add(
    connection: Connection, hold: Hold, turn: Turn, fingerprint: str, *, needs_request: bool, limit: int
) -> bool:
    """Put a message last. False if the context is gone, or another request has just added this run."""
    key = hold.context_key
    # The lock makes the order of numbers that of commits.
    locked = connection.scalar(select(contexts.c.key).where(contexts.c.key == key).with_for_update())
    if not locked or find(connection, key, hold.run_id):
        return False
    waiting = select(func.count()).where(queue.c.context == key, ~_has_started(queue))
    if (connection.scalar(waiting) or 0) >= limit:
        detail = f"This conversation has {limit} messages waiting already. Try again shortly."
        raise LimitError(429, "too_many_queued", detail)
    last = connection.scalar(select(func.max(queue.c.number)).where(queue.c.context == key)) or 0
    data = _TURN.dump_json(turn, exclude_defaults=True).decode()
    connection.execute(
        insert(queue)
        .values(context=key, run_id=hold.run_id, number=last + 1, turn=data, fingerprint=fingerprint)
        .values(needs_request=needs_request, cut_off=False, behind_pause=False, **_holding(hold))
    )
    return True


def take(connection: Connection, hold: Hold, found: Queued, *, by_request: bool) -> bool:
    """Become a message's holder, unless it has had another since it was found."""
    change = {"cut_off": False, "behind_pause": False} if by_request else {"cut_off": True}
    unchanged = _at(hold.context_key, hold.run_id) & (queue.c.holder == found.holder)
    return bool(connection.execute(update(queue).where(unchanged).values(_holding(hold) | change)).rowcount)


def renew(connection: Connection, hold: Hold) -> None:
    connection.execute(update(queue).where(_held_by(hold)).values(held_at=Now()))


def let_go(connection: Connection, hold: Hold, *, behind_pause: bool = False) -> None:
    """Leave a message for any process to start."""
    change = {"holder": None, "worker": None, "cut_off": True, "behind_pause": behind_pause}
    connection.execute(update(queue).where(_held_by(hold)).values(change))


def withdraw(connection: Connection, hold: Hold) -> bool:
    """False if it has another holder by now, who may be starting it."""
    return bool(connection.execute(delete(queue).where(_held_by(hold))).rowcount)


def finish(connection: Connection, hold: Hold) -> None:
    """For a message that has started."""
    connection.execute(delete(queue).where(_held_by(hold), ~queue.c.cut_off))


def is_empty(connection: Connection) -> bool:
    return _ANY.scalar(connection) is None


def has_spent(connection: Connection) -> bool:
    return connection.scalar(select(queue.c.number).where(_IS_SPENT).limit(1)) is not None


def drop_spent(connection: Connection) -> None:
    connection.execute(delete(queue).where(_IS_SPENT))


def clear(connection: Connection, key: str) -> None:
    connection.execute(delete(queue).where(queue.c.context == key))
