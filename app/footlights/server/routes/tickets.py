"""Tickets for a browser's `EventSource`."""

import re
from urllib.parse import parse_qsl, quote, unquote, urlencode

from fastapi import APIRouter
from pydantic import Field

from footlights.events import Json
from footlights.hooks import Caller
from footlights.protocols.base import Body, invalid
from footlights.server import tickets
from footlights.server.requests import PipelineRequest, ThisRequest

router = APIRouter(prefix="/pipelines/{name}", tags=["Service"])

_STREAM = re.compile(r"(tasks|contexts|ai-sdk)/.+/(stream|trace|artifacts/[^/]+)|agui/connect")
_CONTEXT = re.compile(r"(contexts|ai-sdk)/(.+)/(stream|trace|artifacts/[^/]+)")


class TicketInput(Body):
    path: str = Field(max_length=4096, examples=["tasks/5f0c/stream"])
    """Of a stream or download, with its query: below the pipeline's own path, or whole."""


@router.post("/tickets", status_code=201)
async def create_ticket(request: ThisRequest) -> Json:
    """A URL for one stream or download that needs no header, and works for `ticket_seconds`."""
    base = f"/pipelines/{request.engine.name}/"
    path, _, query_text = (await request.body(TicketInput)).path.strip().partition("?")
    below = unquote(path).split(base, 1)[-1].lstrip("/")
    if not _STREAM.fullmatch(below):
        raise invalid("path: give a stream or a download, such as tasks/{id}/stream.")
    query = [pair for pair in parse_qsl(query_text, keep_blank_values=True) if pair[0] != "ticket"]
    if request.engine.hooks.session_id:
        below, query = await _with_chosen_id(request, below, query)
    seconds = request.runtime.settings.ticket_seconds
    caller = Caller(request.user, request.view.operator)
    ticket = await tickets.issue(request.runtime, caller, base + below, query, seconds)
    url = quote(request.http.scope.get("root_path", "") + base + below)
    return {"ticket": ticket, "url": f"{url}?{urlencode([*query, ('ticket', ticket)])}", "expiresIn": seconds}


async def _with_chosen_id(
    request: PipelineRequest, below: str, query: list[tuple[str, str]]
) -> tuple[str, list[tuple[str, str]]]:
    """The `session_id` hook is asked now, because a request with a ticket has no headers for it to read."""

    async def chosen(context_id: str) -> str:
        return (await request.address(context_id)).context_id

    if found := _CONTEXT.fullmatch(below):
        below = f"{found[1]}/{await chosen(found[2])}/{found[3]}"
    return below, [(key, await chosen(value) if key == "threadId" else value) for key, value in query]
