"""What a SQLite database holds, with nothing compressed or left in a blob."""

import json
from contextlib import contextmanager

from sqlalchemy import NullPool, create_engine, select

from footlights.store import schema
from footlights.store.compact import blobs, deflate


@contextmanager
def opened(path):
    with create_engine(f"sqlite:///{path}", poolclass=NullPool).connect() as connection:
        yield connection


def session_events(path):
    with opened(path) as connection:
        rows = connection.execute(select(schema.session_events.c.compressed)).scalars().all()
        return [json.loads(text) for text in blobs.restored(connection, map(deflate.decompress, rows))]


def everything(path):
    """For a search: the bytes of the database's files, and what its compressed columns say."""
    with opened(path) as connection:
        columns = (schema.events.c.earlier, schema.session_events.c.compressed)
        packed = [each for column in columns for each in connection.scalars(select(column)) if each]
    files = [file.read_bytes() for file in path.parent.glob(f"{path.name}*") if file.is_file()]
    return b"".join([*files, *(deflate.decompress(each).encode() for each in packed)])
