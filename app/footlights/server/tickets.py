"""Short-lived stand-ins for a credential, each for one stream: an `EventSource` sends no headers."""

import hashlib
import secrets
from functools import partial

from starlette.requests import Request

from footlights.hooks import Caller
from footlights.server.auth import unauthenticated
from footlights.store import tickets
from footlights.store.database import Database


async def issue(database: Database, caller: Caller, path: str, thread_id: str | None, seconds: float) -> str:
    ticket = secrets.token_urlsafe(24)
    digest = _digest(ticket, path, thread_id)
    await database.write(partial(tickets.add, digest=digest, caller=caller, milliseconds=int(seconds * 1000)))
    return ticket


async def redeem(request: Request, path: str) -> Caller:
    query = request.query_params
    database: Database = (await request.app.state.runtime()).log.database
    digest = _digest(query["ticket"], path, query.get("threadId"))
    if caller := await database.read(partial(tickets.find, digest=digest)):
        return caller
    raise unauthenticated()


def _digest(ticket: str, path: str, thread_id: str | None) -> str:
    """What a ticket is for is part of its key, so on any other stream it is simply unknown."""
    return hashlib.sha256(ascii((ticket, path, thread_id)).encode()).hexdigest()
