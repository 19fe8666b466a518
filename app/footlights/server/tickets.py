"""Short-lived stand-ins for a credential, each for one stream: an `EventSource` sends no headers."""

import hashlib
import secrets
from collections.abc import Iterable
from functools import partial
from typing import TypeAlias

from starlette.requests import Request

from footlights.hooks import Caller
from footlights.server.auth import unauthenticated
from footlights.server.runtime import Runtime
from footlights.store import tickets
from footlights.store.databases.base import Database

Query: TypeAlias = Iterable[tuple[str, str]]


async def issue(runtime: Runtime, caller: Caller, path: str, query: Query, seconds: float) -> str:
    ticket = secrets.token_urlsafe(24)
    digest = _digest(ticket, path, query)
    await runtime.store.database.write(
        partial(tickets.add, digest=digest, caller=caller, milliseconds=int(seconds * 1000))
    )
    return ticket


async def redeem(request: Request, path: str) -> Caller:
    query = request.query_params
    database: Database = (await request.app.state.runtime()).store.database
    digest = _digest(query["ticket"], path, query.multi_items())
    if caller := await database.read(partial(tickets.find, digest=digest)):
        return caller
    raise unauthenticated()


def _digest(ticket: str, path: str, query: Query) -> str:
    """The digest covers the ticket's URL, so that the ticket is unknown at any other."""
    # The query too, or an operator's ticket could be turned to another `view` or `user`.
    bound = [pair for pair in query if pair[0] not in ("ticket", "lastEventId")]
    bound.sort(key=lambda pair: pair[0])
    return hashlib.sha256(ascii((ticket, path, bound)).encode()).hexdigest()
