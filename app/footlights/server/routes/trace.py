"""The operator's view of a conversation: everything, hidden or not."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from dataclasses import replace
from typing import Annotated

from fastapi import APIRouter, Query, Response
from fastapi.responses import JSONResponse, StreamingResponse
from pydantic_core import to_json, to_jsonable_python

from footlights.errors import RequestError, not_found
from footlights.events import Entry, Json, TextDelta
from footlights.protocols.base import iso_time
from footlights.server.frames import FrameId, frame_bytes
from footlights.server.requests import PipelineRequest, ThisRequest
from footlights.tasks.origins import Origins
from footlights.view.events import View

router = APIRouter(prefix="/pipelines/{name}", tags=["Operators"])


@router.get("/contexts/{context_id:path}/trace")
async def trace(
    request: ThisRequest,
    context_id: str,
    user: str | None = None,
    frame: Annotated[str | None, Query(description="The id of a frame, in any protocol.")] = None,
) -> Response:
    """Every stored event, with the node that it came from and whether the user got it. Operators only.

    Gives JSON, in which each message is whole. With `Accept: text/event-stream` it follows the log live.
    `user` names whose conversation it is, if not the caller's own. With `frame`, it gives just the record
    behind that frame, and ADK's own event as `adkEvent`.
    """
    request.view.require_operator("read a trace")
    request = replace(request, user=user) if user and user.isprintable() else request
    key = await request.contexts.key(await request.address(context_id))
    if frame is not None:
        return JSONResponse(await _behind(request, context_id, key, frame))
    after = await request.resume_point(key)
    start = after.position if after else 0
    # The head comes first, so that the index covers all that the document holds.
    head = await request.contexts.head(key)
    origins = await request.contexts.origins(key, start)
    if "text/event-stream" in request.http.headers.get("accept", "").lower():
        return request.stream(_live(request.contexts.follow(key, start), origins))
    return StreamingResponse(
        _document(context_id, request.contexts.follow(key, start, head), origins),
        media_type="application/json",
    )


async def _behind(request: PipelineRequest, context_id: str, key: str, frame: str) -> Json:
    try:
        frame_id = FrameId.parse(frame)
    except RequestError:
        frame_id = None
    if frame_id is None:
        raise RequestError(422, "invalid_request", f"frame: {frame[:40]!r} is not an id such as 12 or 12.1.")
    found = [entry async for entry in request.contexts.entries(key, frame_id.position, frame_id.position)]
    if not found:
        raise not_found("frame", str(frame_id))
    record = _record(found[0], await request.contexts.origins(key, frame_id.position))
    address, event_id = await request.address(context_id), record["eventId"]
    return record | {"adkEvent": await request.engine.stored_event(address, event_id) if event_id else None}


def _record(entry: Entry, origins: Origins) -> Json:
    origin = origins.of(entry)
    return {
        "position": entry.position,
        "taskId": entry.task_id,
        "timestamp": iso_time(entry.at),
        "type": type(entry.event).__name__,
        "shown": bool(View()(entry.event)),
        "invocationId": origin.invocation_id or None,
        "eventId": origin.event_id or None,
        "event": to_jsonable_python(entry.event),
    }


async def _live(batches: AsyncGenerator[list[Entry], None], origins: Origins) -> AsyncGenerator[bytes, None]:
    async with aclosing(batches):
        async for batch in batches:
            for entry in batch:
                origins.note(entry)
            yield b"".join(frame_bytes(_record(entry, origins), FrameId(entry.position)) for entry in batch)


async def _document(
    context_id: str, batches: AsyncGenerator[list[Entry], None], origins: Origins
) -> AsyncGenerator[bytes, None]:
    yield b'{"contextId":%b,"events":[' % to_json(context_id)
    separator = b""
    async with aclosing(batches):
        async for batch in batches:
            if records := [
                to_json(_record(entry, origins)) for entry in batch if not isinstance(entry.event, TextDelta)
            ]:
                yield separator + b",".join(records)
                separator = b","
    yield b"]}"
