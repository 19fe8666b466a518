"""Reads of contexts, tasks and the log."""

import json
from typing import Any

from sqlalchemy import ColumnElement, Connection, Select, bindparam, delete, func, select

from footlights.events import Event, TaskWaiting
from footlights.store.compact import blobs
from footlights.store.databases.prepared import Prepared
from footlights.store.log import codec
from footlights.store.names import whole
from footlights.store.schema import answers, contexts, events, runs, tasks
from footlights.turns import Address, RunRecord, TaskFilter, TaskPage, TaskRecord


def at_address(address: Address) -> ColumnElement[bool]:
    return (
        (contexts.c.pipeline == address.pipeline)
        & (contexts.c.user_id == address.user)
        & (contexts.c.id == address.context_id)
    )


_IS_OWNED = (contexts.c.pipeline == bindparam("pipeline")) & (contexts.c.user_id == bindparam("user"))
_CONTEXT_KEY = Prepared(select(contexts.c.key).where(_IS_OWNED, contexts.c.id == bindparam("id")))
_HEAD = Prepared(select(func.max(events.c.position)).where(events.c.context == bindparam("key")))


def context_key(connection: Connection, address: Address) -> str | None:
    key: str | None = _CONTEXT_KEY.scalar(
        connection, pipeline=address.pipeline, user=address.user, id=address.context_id
    )
    return key


def head(connection: Connection, key: str) -> int:
    """The position of a context's latest event, or 0."""
    return _HEAD.scalar(connection, key=key) or 0


def _tasks() -> Select[*tuple[Any, ...]]:
    columns = (
        tasks.c.id,
        tasks.c.context,
        contexts.c.id,
        tasks.c.position,
        tasks.c.status,
        tasks.c.status_position,
    )
    return select(*columns).join_from(tasks, contexts, tasks.c.context == contexts.c.key)


_TASK = Prepared(_tasks().where(tasks.c.id == bindparam("id"), _IS_OWNED))


def task(connection: Connection, pipeline: str, user: str, task_id: str) -> TaskRecord | None:
    rows = _TASK.rows(connection, pipeline=pipeline, user=user, id=task_id)
    return TaskRecord(*rows[0]) if rows else None


def task_page(
    connection: Connection,
    pipeline: str,
    user: str,
    wanted: TaskFilter,
    after: tuple[int, str] | None,
    size: int,
) -> TaskPage:
    """A user's tasks, the latest change first. `after` is the time and id of the last on the page before."""
    status_event = (events.c.context == tasks.c.context) & (events.c.position == tasks.c.status_position)
    query = _tasks().add_columns(events.c.at).join(events, status_event)
    query = query.where(
        contexts.c.pipeline == pipeline, contexts.c.user_id == user, events.c.at >= wanted.changed_since
    )
    for column, value in ((contexts.c.id, wanted.context_id), (tasks.c.status, wanted.status)):
        query = query if value is None else query.where(column == value)
    if wanted.for_sign_in is not None:
        waits = connection.execute(query.with_only_columns(tasks.c.id, events.c.kind, events.c.data)).all()
        ends = map(
            codec.load, (row.kind for row in waits), blobs.restored(connection, (row.data for row in waits))
        )
        ids = [
            row.id for row, end in zip(waits, ends, strict=True) if _wants_sign_in(end) == wanted.for_sign_in
        ]
        query = query.where(tasks.c.id.in_(ids))
    total = connection.scalar(query.with_only_columns(func.count())) or 0
    if after:
        query = query.where((events.c.at < after[0]) | ((events.c.at == after[0]) & (tasks.c.id < after[1])))
    rows = connection.execute(query.order_by(events.c.at.desc(), tasks.c.id.desc()).limit(size + 1)).all()
    return TaskPage([(row[-1], TaskRecord(*row[:-1])) for row in rows[:size]], total, len(rows) > size)


def _wants_sign_in(end: Event) -> bool:
    return isinstance(end, TaskWaiting) and end.inputs[0].kind == "sign_in"


def latest_task(connection: Connection, key: str, at: int | None = None) -> TaskRecord | None:
    """The last task to have begun, or to have begun by a given position."""
    query = _tasks().where(tasks.c.context == key).order_by(tasks.c.position.desc()).limit(1)
    row = connection.execute(query if at is None else query.where(tasks.c.position <= at)).first()
    return TaskRecord(*row) if row else None


def run(connection: Connection, address: Address, run_id: str) -> RunRecord | None:
    query = (
        _tasks()
        .add_columns(runs.c.position)
        .join(runs, (runs.c.context == contexts.c.key) & (runs.c.task_id == tasks.c.id))
        .where(at_address(address), runs.c.id == run_id)
    )
    row = connection.execute(query).first()
    return RunRecord(TaskRecord(*row[:-1]), row[-1]) if row else None


_EXPIRED = Prepared(
    select(contexts.c.pipeline, contexts.c.user_id, contexts.c.id, tasks.c.id, tasks.c.status_position)
    .join_from(tasks, contexts, tasks.c.context == contexts.c.key)
    .where(tasks.c.expires_at <= bindparam("now"))
)


def expired(connection: Connection, now: int) -> list[tuple[Address, str, int]]:
    """Each task that has waited too long: its context, its id, and where its wait began."""
    return [(Address(*row[:3]), row[3], row[4]) for row in _EXPIRED.rows(connection, now=now)]


def drop_answers(connection: Connection, key: str) -> None:
    connection.execute(delete(answers).where(answers.c.context == key))


def saved_answers(connection: Connection, key: str) -> dict[str, Any]:
    query = select(whole(answers.c.input_id), answers.c.value).where(answers.c.context == key)
    return {input_id: json.loads(value) for input_id, value in connection.execute(query)}


def data_versions(connection: Connection, key: str) -> dict[str, int]:
    """The latest version of each data artifact in a context."""
    written = (events.c.context == key) & events.c.artifact.is_not(None) & (events.c.kind == "DataWritten")
    latest = select(func.max(events.c.position)).where(written).group_by(events.c.artifact)
    query = select(events.c.data).where(events.c.context == key, events.c.position.in_(latest))
    found = map(json.loads, blobs.restored(connection, connection.scalars(query)))
    return {each["artifact_id"]: each.get("version", 1) for each in found}
