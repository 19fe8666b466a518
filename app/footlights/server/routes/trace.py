"""The operator's view of a conversation: everything, hidden or not."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace

from fastapi import APIRouter, Response
from fastapi.responses import StreamingResponse
from pydantic_core import to_json, to_jsonable_python

from footlights.events import Entry, Json, TextDelta
from footlights.protocols.base import iso_time
from footlights.server.frames import FrameId, frame_bytes
from footlights.server.requests import ThisRequest
from footlights.view.events import View

router = APIRouter(prefix="/pipelines/{name}", tags=["Operators"])


@router.get("/contexts/{context_id:path}/trace")
async def trace(request: ThisRequest, context_id: str, user: str | None = None) -> Response:
    """Every stored event, with the node that it came from and whether the user got it. Operators only.

    Gives JSON, in which each message is whole. With `Accept: text/event-stream` it follows the log live.
    `user` names whose conversation it is, if not the caller's own.
    """
    request.view.require_operator("read a trace")
    request = replace(request, user=user) if user and user.isprintable() else request
    key = await request.contexts.key(await request.address(context_id))
    after = await request.resume_point(key)
    start = after.position if after else 0
    if "text/event-stream" in request.http.headers.get("accept", "").lower():
        return request.stream(_live(request.contexts.follow(key, start)))
    head = await request.contexts.head(key)
    return StreamingResponse(
        _document(context_id, request.contexts.follow(key, start, head)), media_type="application/json"
    )


def _record(entry: Entry) -> Json:
    return {
        "position": entry.position,
        "taskId": entry.task_id,
        "timestamp": iso_time(entry.at),
        "type": type(entry.event).__name__,
        "shown": bool(View()(entry.event)),
        "event": to_jsonable_python(entry.event),
    }


async def _live(batches: AsyncGenerator[list[Entry], None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(batches):
        async for batch in batches:
            yield b"".join(frame_bytes(_record(entry), FrameId(entry.position)) for entry in batch)


async def _document(
    context_id: str, batches: AsyncGenerator[list[Entry], None]
) -> AsyncGenerator[bytes, None]:
    yield b'{"contextId":%b,"events":[' % to_json(context_id)
    separator = b""
    async with aclosing(batches):
        async for batch in batches:
            if records := [
                to_json(_record(entry)) for entry in batch if not isinstance(entry.event, TextDelta)
            ]:
                yield separator + b",".join(records)
                separator = b","
    yield b"]}"
