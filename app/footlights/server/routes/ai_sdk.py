"""The Vercel AI SDK's routes."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace
from functools import partial

from fastapi import APIRouter, Response

from footlights.errors import LimitError, RequestError
from footlights.events import InputAnswered
from footlights.protocols.ai_sdk.encoder import AiSdkEncoder, error_chunk, nothing_new
from footlights.protocols.ai_sdk.request import ChatRequest
from footlights.server.calls import Call, ThisCall
from footlights.server.frames import FrameId
from footlights.server.sse import EventStream, once
from footlights.store import queries
from footlights.store.queries import TaskRecord
from footlights.tasks.decisions import Idle
from footlights.tasks.reading import stored_entries, task_entries

router = APIRouter(prefix="/pipelines/{name}/ai-sdk", tags=["Vercel AI SDK"])


@router.post("", summary="Run a Turn")
async def chat(call: ThisCall) -> Response:
    """Run a turn, or go on with one that was waiting."""
    body = await call.body(ChatRequest)
    turn, on_disconnect = body.turn(), call.on_disconnect()
    message_id = body.continued.id if body.continued else None
    try:
        begun = await call.begin(turn)
    except RequestError as error:
        if isinstance(error, LimitError) or error.status == 503:
            raise
        # A person should read why, and a client shows an HTTP error only as its raw body.
        return _stream(call, once(call.frames(body.id, [error_chunk(error.detail)])))
    if isinstance(begun, Idle):
        return _stream(call, once(call.frames(body.id, nothing_new(answered=bool(turn.answers)))))
    run = begun.run
    # The encoder must know the calls that earlier runs left open, so it reads the task from its start.
    task = replace(await call.task(run.task.id), status_position=run.position) if begun.resumed else run.task
    encoder = AiSdkEncoder(partial(call.artifact_url, body.id), message_id)
    chunks = call.encode(body.id, task_entries(call.runtime.log, task), encoder, FrameId(run.position, -1))
    return _stream(call, chunks, call.stopper(begun, on_disconnect))


@router.get("/{chat_id:path}/stream", summary="Resume a Turn")
async def resume(call: ThisCall, chat_id: str) -> Response:
    """The running turn from its start, or any turn's rest after `Last-Event-ID`. 204 if there is none."""
    read = call.runtime.log.database.read
    key = await read(partial(queries.context_key, address=call.address(chat_id)))
    after = await call.resume_point(key) if key else None
    at = after.position if after and after.position else None
    task = await read(partial(queries.latest_task, key=key, at=at)) if key else None
    if task is None or not (task.status == "working" or (after and after.position <= task.status_position)):
        return Response(status_code=204)
    encoder = AiSdkEncoder(partial(call.artifact_url, chat_id), answered=await _answered(call, task))
    return _stream(call, call.encode(chat_id, task_entries(call.runtime.log, task), encoder, after))


async def _answered(call: Call, task: TaskRecord) -> set[str]:
    stored = stored_entries(call.runtime.log, task.context_key, task.position, kinds=[InputAnswered])
    return {entry.event.input_id async for entry in stored if isinstance(entry.event, InputAnswered)}


def _stream(
    call: Call, chunks: AsyncGenerator[bytes, None], on_drop: Callable[[], object] | None = None
) -> EventStream:
    response = call.stream(_then_done(chunks), on_drop)
    response.headers["x-vercel-ai-ui-message-stream"] = "v1"
    return response


async def _then_done(chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(chunks):
        async for chunk in chunks:
            yield chunk
    yield b"data: [DONE]\n\n"
