"""ADK's `/run` and `/run_sse`."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic_core import to_json

from footlights.errors import RequestError, TaskError
from footlights.events import Entry, Json, RunEnd
from footlights.protocols.adk_api import history
from footlights.protocols.adk_api.encoder import AdkEncoder, stream_error
from footlights.protocols.adk_api.parts import invocation_of
from footlights.protocols.adk_api.request import RunAgentRequest
from footlights.protocols.base import invalid
from footlights.server.frames import frame_bytes
from footlights.server.requests import PipelineRequest
from footlights.server.routes.adk_requests import TAGS, RunRequest, as_user, check_state, find_session
from footlights.server.sse import once
from footlights.tasks.deciding.decisions import Idle
from footlights.turns import TaskRecord

router = APIRouter(tags=TAGS)

_Replay = Annotated[bool, Query(description="Only give the events of `invocationId` again, from its start.")]
_PAGE = 64
"""A batch this long may be a page of the log, which can end in the middle of one of ADK's events."""
_BLOCKED = "model_blocked"
"""ADK reports a blocked reply in an event, and does not fail the request."""


@dataclass
class _Followed:
    """The task whose events a request gets, from a position on."""

    task: TaskRecord
    start: int
    on_drop: Callable[[], object] | None = None
    has_ended: bool = False
    """Its end has been read."""


@router.post("/run", summary="Run an Agent")
async def run(request: RunRequest, replay: _Replay = False) -> Response:
    """Run a turn, or go on with one that was waiting, and give its events when it ends."""
    body = await request.body(RunAgentRequest)
    request = as_user(request, body.user_id)
    followed = await _begin(request, body, replay)
    sent: list[Json] = []
    if followed:
        with request.runtime.streams.hold(request.user):
            sent = await _unless_dropped(request, followed, _encoder(request, body))
        if request.runtime.tasks.draining and not followed.has_ended:
            raise RequestError(503, "task_moved", _moved(followed.task))
    if sent and (code := sent[-1].get("errorCode")) and code != _BLOCKED:
        error_id = sent[-1]["customMetadata"]["footlights"]["errorId"]
        raise RequestError(500, code, f"{sent[-1]['errorMessage']} (error {error_id})")
    events = await request.edited(body.session_id, history.settled(sent))
    return Response(to_json(events), media_type="application/json")


@router.post("/run_sse", summary="Run an Agent as a Stream")
async def run_sse(request: RunRequest, replay: _Replay = False) -> Response:
    """The same, with each event as it happens. With `streaming`, text also comes in partial events."""
    body = await request.body(RunAgentRequest)
    request = as_user(request, body.user_id)
    if not (followed := await _begin(request, body, replay)):
        return request.stream(once(b""))
    encoder = _encoder(
        request, body, partials=body.streaming, split_artifacts=not body.function_call_event_id
    )
    return request.stream(_chunks(request, body.session_id, followed, encoder), followed.on_drop)


def _encoder(request: PipelineRequest, body: RunAgentRequest, **options: bool) -> AdkEncoder:
    url = partial(request.artifact_url, body.session_id)
    return AdkEncoder(url, custom_metadata=body.custom_metadata, **options)


async def _begin(request: PipelineRequest, body: RunAgentRequest, replay: bool) -> _Followed | None:
    turn = await request.digest(partial(body.turn, request.file_prefixes))
    on_disconnect = request.on_disconnect()
    if body.service_tier and not request.engine.hooks.run_config:
        raise invalid("serviceTier: a client cannot choose it, unless a `run_config` hook passes it on.")
    if body.new_message and replay:
        raise invalid("newMessage: a replay takes none.")
    if body.state_delta and not body.new_message:
        raise invalid("stateDelta: it needs a newMessage. To change only the state, PATCH the session.")
    address, key = await find_session(request, body.session_id, f"Session not found: {body.session_id}")
    if not body.new_message:
        task = await request.task((body.invocation_id or "").removeprefix(invocation_of("")))
        if task.context_key != key:
            raise RequestError(404, "task_not_found", "That invocation is not in this session.")
        if replay or task.status == "working":
            return _Followed(task, task.position)
        if task.status != "failed":
            return None
        turn = replace(turn, task_id=task.id, retry=True)
    await check_state(request, address, key, turn.state_delta)
    begun = await request.begin(turn)
    if isinstance(begun, Idle):
        return None
    run = begun.run
    # The encoder must know what earlier runs asked for, so it reads the task from its start.
    task = (
        replace(await request.task(run.task.id), status_position=run.position) if begun.resumed else run.task
    )
    return _Followed(task, run.position, request.stopper(begun, on_disconnect))


async def _events(
    request: PipelineRequest, followed: _Followed, encoder: AdkEncoder, *, live: bool = False
) -> AsyncGenerator[list[Json], None]:
    async with aclosing(request.contexts.follow_task(followed.task)) as batches:
        async for batch in batches:
            due: list[Json] = []
            for entry in batch:
                made = [each for event in request.view(entry.event) for each in encoder.encode(entry, event)]
                due += made if entry.position >= followed.start else []
            followed.has_ended = bool(batch) and isinstance(batch[-1].event, RunEnd)
            yield due
            if live and batch and await _is_caught_up(request, followed.task, batch):
                yield encoder.flush()


async def _is_caught_up(request: PipelineRequest, task: TaskRecord, batch: list[Entry]) -> bool:
    return len(batch) < _PAGE or batch[-1].position >= await request.contexts.head(task.context_key)


async def _chunks(
    request: PipelineRequest, session_id: str, followed: _Followed, encoder: AdkEncoder
) -> AsyncGenerator[bytes, None]:
    async with aclosing(_events(request, followed, encoder, live=True)) as batches:
        async for due in batches:
            if due and due[-1].get("errorCode") not in (None, _BLOCKED):
                due.append(stream_error(due[-1]))
            try:
                chunk = await request.frames(session_id, due)
            except TaskError as error:
                # The hook may be a redactor, so send only the error from here on.
                failed = request.fail(followed.task.id, error)
                frame = {"errorCode": failed.code, "errorMessage": failed.message, "timestamp": time.time()}
                yield frame_bytes(stream_error(frame))
                return
            if chunk:
                yield chunk
    if request.runtime.tasks.draining and not followed.has_ended:  # ADK's streams have no last frame to miss.
        moved = {"errorCode": "task_moved", "errorMessage": _moved(followed.task), "timestamp": time.time()}
        yield frame_bytes(stream_error(moved))


def _moved(task: TaskRecord) -> str:
    again = f"send invocationId {invocation_of(task.id)!r} with no newMessage, and ?replay=true"
    return f"The server is stopping, and the task goes on elsewhere. For its events, {again}."


async def _unless_dropped(request: PipelineRequest, followed: _Followed, encoder: AdkEncoder) -> list[Json]:
    """All of a run's events. Nothing but a read of the connection tells that the client has gone."""

    async def collect() -> list[Json]:
        return [event async for due in _events(request, followed, encoder) for event in due]

    async def dropped() -> None:
        while (await request.http.receive())["type"] != "http.disconnect":
            pass

    reading, watching = asyncio.create_task(collect()), asyncio.create_task(dropped())
    try:
        await asyncio.wait([reading, watching], return_when=asyncio.FIRST_COMPLETED)
        if reading.done():
            return reading.result()
        if followed.on_drop:
            followed.on_drop()
        raise RequestError(499, "client_gone", "The connection was closed.")
    finally:
        reading.cancel()
        watching.cancel()
