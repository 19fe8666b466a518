"""What a task keeps in order to go on, such as a result that no guardrail has yet seen.

Like held answers, notes are not for the log, and last only as long as their task. They share that table.
"""

import json
from hashlib import sha256

from sqlalchemy import Connection, delete, select

from footlights.events import Json
from footlights.store.databases.base import upsert
from footlights.store.schema import answers

_PREFIX = "note:"


def keep(connection: Connection, key: str, name: str, value: Json) -> None:
    data = json.dumps([name, value])
    row = upsert(connection, answers).values(context=key, input_id=_row_id(name), value=data)
    connection.execute(
        row.on_conflict_do_update(index_elements=["context", "input_id"], set_={"value": data})
    )


def kept(connection: Connection, key: str) -> Json:
    query = select(answers.c.value).where(answers.c.context == key, answers.c.input_id.startswith(_PREFIX))
    return dict(map(json.loads, connection.scalars(query)))


def drop(connection: Connection, key: str) -> None:
    connection.execute(
        delete(answers).where(answers.c.context == key, answers.c.input_id.startswith(_PREFIX))
    )


def _row_id(name: str) -> str:
    """A name holds a model's id for a call, which may be too long or odd for an index."""
    return _PREFIX + sha256(name.encode(errors="replace")).hexdigest()
