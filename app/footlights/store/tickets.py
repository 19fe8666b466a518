"""Tickets are stored, by digest, so that any replica honours them."""

from sqlalchemy import Connection, delete, insert, select

from footlights.hooks import Caller
from footlights.store.databases.base import Now
from footlights.store.schema import tickets


def add(connection: Connection, digest: str, caller: Caller, milliseconds: int) -> None:
    connection.execute(delete(tickets).where(tickets.c.expires_at < Now()))
    row = {"digest": digest, "user_id": caller.user, "operator": caller.operator}
    connection.execute(insert(tickets).values(**row, expires_at=Now() + milliseconds))


def drop(connection: Connection, digest: str) -> None:
    connection.execute(delete(tickets).where(tickets.c.digest == digest))


def first_with(connection: Connection, prefix: str) -> str | None:
    valid = tickets.c.digest.startswith(prefix) & (tickets.c.expires_at >= Now())
    digest: str | None = connection.scalar(select(tickets.c.digest).where(valid).limit(1))
    return digest


def find(connection: Connection, digest: str) -> Caller | None:
    valid = (tickets.c.digest == digest) & (tickets.c.expires_at >= Now())
    row = connection.execute(select(tickets.c.user_id, tickets.c.operator).where(valid)).first()
    return Caller(*row) if row else None
