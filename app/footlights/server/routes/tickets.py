"""Tickets for a browser's `EventSource`."""

import re
from urllib.parse import parse_qs, quote, unquote

from fastapi import APIRouter
from pydantic import Field

from footlights.events import Json
from footlights.hooks import Caller
from footlights.protocols.base import Body, invalid
from footlights.server import tickets
from footlights.server.calls import ThisCall

router = APIRouter(prefix="/pipelines/{name}", tags=["Service"])

_STREAM = re.compile(r"(tasks|contexts|ai-sdk)/.+/(stream|trace|artifacts/[^/]+)|agui/connect")


class TicketInput(Body):
    path: str = Field(max_length=4096, examples=["tasks/5f0c/stream"])
    """Of a stream or download, below the pipeline's own."""


@router.post("/tickets", status_code=201)
async def create_ticket(call: ThisCall) -> Json:
    """A URL for one stream or download that needs no header, and works for `ticket_seconds`."""
    base = f"/pipelines/{quote(call.engine.name, safe='')}/"
    below, _, query = (await call.body(TicketInput)).path.rpartition(base)[2].lstrip("/").partition("?")
    if not _STREAM.fullmatch(below):
        raise invalid("path: give a stream or a download, such as tasks/{id}/stream.")
    seconds = call.runtime.settings.ticket_seconds
    caller, thread_id = Caller(call.user, call.view.operator), parse_qs(query).get("threadId", [None])[-1]
    ticket = await tickets.issue(call.runtime.log.database, caller, unquote(base + below), thread_id, seconds)
    root = quote(call.request.scope.get("root_path", ""))
    url = f"{root}{base}{below}?" + "&".join(filter(None, [query, f"ticket={ticket}"]))
    return {"ticket": ticket, "url": url, "expiresIn": seconds}
