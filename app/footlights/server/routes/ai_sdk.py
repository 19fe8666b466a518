"""The Vercel AI SDK's routes."""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import replace
from functools import partial

from fastapi import APIRouter, Response

from footlights.errors import LimitError, RequestError
from footlights.events import InputAnswered, Json
from footlights.protocols.ai_sdk import history
from footlights.protocols.ai_sdk.encoder import AiSdkEncoder, error_chunk, nothing_new
from footlights.protocols.ai_sdk.request import ChatRequest
from footlights.server.follow_up import FollowUp
from footlights.server.frames import FrameId
from footlights.server.requests import PipelineRequest, ThisRequest
from footlights.server.sse import EventStream, once
from footlights.tasks import catching_up
from footlights.tasks.deciding.decisions import Idle
from footlights.tasks.service import Begun
from footlights.turns import TaskRecord, Turn, new_id

router = APIRouter(prefix="/pipelines/{name}/ai-sdk", tags=["Vercel AI SDK"])


@router.post("", summary="Run a Turn")
async def chat(request: ThisRequest) -> Response:
    """Run a turn, or go on with one that was waiting."""
    body = await request.body(ChatRequest, ("state",))
    turn = await request.digest(partial(body.turn, request.file_prefixes))
    on_disconnect = request.on_disconnect()
    message_id = body.continued.id if body.continued else None
    try:
        begun = await request.begin(turn)
    except RequestError as error:
        if isinstance(error, LimitError) or error.status == 503:
            raise
        # A person should read why, and a client shows an HTTP error only as its raw body.
        return _stream(request, once(await request.frames(body.id, [error_chunk(error.detail)])))
    if isinstance(begun, Idle):
        return _stream(request, once(await request.frames(body.id, nothing_new(answered=bool(turn.answers)))))
    if begun.message_waits:
        encode = partial(_in_one_message, request, new_id())
        runs = FollowUp(request, turn, begun, on_disconnect, encode, lambda why: error_chunk(why.detail))
        return _stream(request, runs.chunks(), runs.stop)
    run = begun.run
    # The encoder must know the calls that earlier runs left open, so it reads the task from its start.
    task = (
        replace(await request.task(run.task.id), status_position=run.position) if begun.resumed else run.task
    )
    encoder = AiSdkEncoder(partial(request.artifact_url, body.id), message_id)
    chunks = request.encode(body.id, request.contexts.follow_task(task), encoder, FrameId(run.position, -1))
    return _stream(request, chunks, request.stopper(begun, on_disconnect))


@router.get("/{chat_id:path}/messages", summary="Get the History")
async def messages(request: ThisRequest, chat_id: str) -> list[Json]:
    """The chat as a list of `UIMessage`, with a running turn as far as it has got. A new chat has none."""
    key = await request.contexts.find_key(await request.address(chat_id))
    if key is None:
        return []
    snapshot = await request.contexts.snapshot(key, request.view)
    if snapshot.running:
        await catching_up.note(request.runtime.store, snapshot.running.task)
    elif task := await request.contexts.latest_task(key):
        await catching_up.forget_interruption(request.runtime.store, task)
    link = partial(request.artifact_url, chat_id)
    return await history.messages(snapshot.events, link, partial(request.outgoing, chat_id))


@router.get("/{chat_id:path}/stream", summary="Resume a Turn")
async def resume(request: ThisRequest, chat_id: str) -> Response:
    """The running turn from its start, or any turn's rest after `Last-Event-ID`. 204 if there is none."""
    key = await request.contexts.find_key(await request.address(chat_id))
    after = await request.resume_point(key) if key else None
    at = after.position if after and after.position else None
    task = await request.contexts.latest_task(key, at) if key else None
    if task is None:
        return Response(status_code=204)
    is_due = after is None and await catching_up.is_due(request.runtime.store, task)
    if not (is_due or task.status == "working" or (after and after.position <= task.status_position)):
        return Response(status_code=204)
    answered = frozenset(await _answered(request, task))

    def source(after: FrameId | None) -> AsyncGenerator[bytes, None]:
        encoder = AiSdkEncoder(partial(request.artifact_url, chat_id), answered=answered)
        return request.encode(chat_id, request.contexts.follow_task(task), encoder, after)

    chunks = request.shared(chat_id, task.context_key, ("ai-sdk", task, answered), source, after)
    return _stream(request, chunks)


def _in_one_message(
    request: PipelineRequest, message_id: str, begun: Begun, turn: Turn
) -> AsyncGenerator[bytes, None]:
    """The client adds a whole response to the message after the user's, and expects it to finish once."""
    encoder = AiSdkEncoder(partial(request.artifact_url, turn.context_id), message_id)
    entries = request.contexts.follow_run(begun.run)
    keep = (lambda chunk: chunk.get("type") != "finish") if begun.message_waits else None
    return request.encode(turn.context_id, entries, encoder, keep=keep)


async def _answered(request: PipelineRequest, task: TaskRecord) -> set[str]:
    stored = request.contexts.entries(task.context_key, task.position, kinds=[InputAnswered])
    return {entry.event.input_id async for entry in stored if isinstance(entry.event, InputAnswered)}


def _stream(
    request: PipelineRequest, chunks: AsyncGenerator[bytes, None], on_drop: Callable[[], object] | None = None
) -> EventStream:
    response = request.stream(_then_done(chunks), on_drop)
    response.headers["x-vercel-ai-ui-message-stream"] = "v1"
    return response


async def _then_done(chunks: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(chunks):
        async for chunk in chunks:
            yield chunk
    yield b"data: [DONE]\n\n"
