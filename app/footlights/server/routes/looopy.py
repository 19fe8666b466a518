"""Looopy's routes: tasks and contexts."""

from collections.abc import AsyncGenerator, Callable, Hashable
from contextlib import aclosing
from dataclasses import replace
from functools import partial
from typing import Annotated, TypeAlias
from urllib.parse import quote

from fastapi import APIRouter, Depends, Request, Response
from fastapi.responses import JSONResponse
from pydantic import TypeAdapter, ValidationError
from starlette.datastructures import QueryParams

from footlights.errors import RequestError, not_found
from footlights.events import WHOLE_KINDS, ArtifactStored, DataWritten, Entry, Json, TaskFailed
from footlights.protocols.base import error_details, iso_time
from footlights.protocols.looopy.artifacts import listing
from footlights.protocols.looopy.encoder import LooopyEncoder
from footlights.protocols.looopy.filters import Filters
from footlights.protocols.looopy.request import AnswerInput, TaskInput
from footlights.server.bodies import read_json
from footlights.server.frames import FrameId, frames_of
from footlights.server.problems import invalid_fields
from footlights.server.requests import PipelineRequest, ThisRequest, pipeline_request
from footlights.server.sse import preceded
from footlights.tasks.deciding.decisions import Idle
from footlights.tasks.idempotency import IdempotencyKey
from footlights.tasks.service import Begun
from footlights.turns import TaskRecord, Turn

_BOOLEAN = TypeAdapter(bool)


async def _filtered(name: str, http: Request) -> PipelineRequest:
    """Refuses a bad filter before any task is started.

    The filters are not parameters here, because FastAPI would work on each one even when it is absent.
    """
    request = await pipeline_request(name, http)
    if http.query_params and _asks_for_internal(http.query_params):
        request.view.require_operator("ask for internal events")
        return replace(request, view=replace(request.view, internal=True))
    return request


def _asks_for_internal(query: QueryParams) -> bool:
    try:
        internal = _BOOLEAN.validate_python(query.get("internal", False))
    except ValidationError as error:
        raise invalid_fields({**fault, "loc": ("query", "internal")} for fault in error.errors()) from None
    return Filters.parse(query.multi_items()).asks_for_internal or internal


StreamCall: TypeAlias = Annotated[PipelineRequest, Depends(_filtered)]

router = APIRouter(prefix="/pipelines/{name}", tags=["Looopy"])


@router.post("/tasks")
async def create_task(request: StreamCall) -> Response:
    """Send a message. Streams the task, unless `Accept` asks for JSON: then 202."""
    sent = await read_json(request.http, request.runtime.settings)
    # Before the `on_request` hook, which may not give the same body twice.
    key = IdempotencyKey.of(request.http.headers.getlist("idempotency-key"), sent)
    body = await request.checked(sent, TaskInput)
    return await _respond(request, await request.begin(body.turn(), key))


@router.post("/tasks/{task_id}/inputs/{input_id}")
async def answer_input(request: StreamCall, task_id: str, input_id: str) -> Response:
    """Answer an input or a sign-in, and stream what follows. A repeat does nothing and gives the task."""
    task = await request.task(task_id)
    answer = (await request.body(AnswerInput)).answer(input_id)
    begun = await request.begin(Turn(task.context_id, answers=(answer,), task_id=task.id))
    if isinstance(begun, Begun):
        return await _respond(request, begun)
    return JSONResponse(await _summary(request, task))


@router.post("/tasks/{task_id}/retry")
async def retry_task(request: StreamCall, task_id: str) -> Response:
    """Start a new task that goes on from the node where this one failed."""
    task = await request.task(task_id)
    return await _respond(request, await request.begin(Turn(task.context_id, task_id=task.id, retry=True)))


@router.get("/tasks/{task_id}")
async def get_task(request: ThisRequest, task_id: str) -> Json:
    """A task's status, and its answer or error."""
    return await _summary(request, await request.task(task_id))


@router.get("/tasks/{task_id}/stream")
async def stream_task(request: StreamCall, task_id: str) -> Response:
    """A task from its start or after `Last-Event-ID`, until it ends or waits. 204 when nothing is left."""
    task = await request.task(task_id)
    after = await request.resume_point(task.context_key)
    follow = partial(request.contexts.follow_task, task)
    frames = _shared_frames(request, task.context_id, task.context_key, task, follow, after)
    if task.status == "working":
        return request.stream(frames)
    first = await anext(frames, None)
    return request.stream(preceded(first, frames)) if first else Response(status_code=204)


@router.post("/tasks/{task_id}/cancel")
async def cancel_task(request: ThisRequest, task_id: str) -> Json:
    """Stop a task. Cancelling it again does no harm."""
    task = await request.task(task_id)
    if task.status in ("completed", "failed"):
        raise RequestError(409, "task_ended", f"The task has already {task.status}.")
    await request.runtime.tasks.cancel(await request.address(task.context_id), task)
    return await _summary(request, await request.task(task_id))


@router.get("/contexts/{context_id:path}/stream")
async def stream_context(request: StreamCall, context_id: str) -> Response:
    """Every task of a conversation, from the first or after `Last-Event-ID`. It stays open.

    It may be opened before the first message, which stores nothing.
    """
    address = await request.address(context_id)
    key = await request.contexts.find_key(address)
    if key is None and not (request.after and request.after.position):
        entries = request.contexts.follow_when_begun(address)
        return request.stream(_frames(request, context_id, entries, None))
    if key is None:  # The client has frames of a conversation that has since been deleted.
        raise not_found("context", context_id)
    after = await request.resume_point(key)
    task = await request.contexts.latest_task(key, at=after.position) if after else None
    start = task.position - 1 if task else 0
    follow = partial(request.contexts.follow, key, start)
    return request.stream(_shared_frames(request, context_id, key, start, follow, after))


async def _respond(request: PipelineRequest, begun: Begun | Idle) -> Response:
    assert isinstance(begun, Begun)
    task = await request.task(begun.run.task.id) if begun.resumed else begun.run.task
    accept = request.http.headers.get("accept", "").lower()
    if "application/json" in accept and "text/event-stream" not in accept:
        base = quote(request.http.scope["path"].rpartition("/tasks")[0])
        return JSONResponse(_identity(task), 202, {"Location": f"{base}/tasks/{task.id}"})
    # The encoder needs the task from its start, but the client only this run.
    after = FrameId(begun.run.position, -1)
    if begun.joined:
        after = max(after, await request.resume_point(task.context_key) or after)
    entries = request.contexts.follow_task(replace(task, status_position=begun.run.position))
    return request.stream(_frames(request, task.context_id, entries, after))


def _shared_frames(
    request: PipelineRequest,
    context_id: str,
    context_key: str,
    extent: Hashable,
    follow: Callable[[], AsyncGenerator[list[Entry], None]],
    after: FrameId | None,
) -> AsyncGenerator[bytes, None]:
    """`extent` is what `follow` covers."""

    def source(after: FrameId | None) -> AsyncGenerator[bytes, None]:
        return _frames(request, context_id, follow(), after)

    wanted = Filters.parse(request.http.query_params.multi_items()).wanted
    filters = frozenset((name, value) for name, values in wanted.items() for value in values)
    return request.shared(context_id, context_key, ("looopy", extent, filters), source, after)


def _frames(
    request: PipelineRequest,
    context_id: str,
    entries: AsyncGenerator[list[Entry], None],
    after: FrameId | None,
) -> AsyncGenerator[bytes, None]:
    filters = Filters.parse(request.http.query_params.multi_items())
    return request.encode(
        context_id, entries, _encoder(request, context_id), after, filters if filters.wanted else None
    )


def _encoder(request: PipelineRequest, context_id: str) -> LooopyEncoder:
    return LooopyEncoder(context_id, request.engine.name, partial(request.artifact_url, context_id))


def _identity(task: TaskRecord) -> Json:
    return {"taskId": task.id, "contextId": task.context_id, "status": task.status}


async def _summary(request: PipelineRequest, task: TaskRecord) -> Json:
    summary = _identity(task)
    encoder = _encoder(request, task.context_id)
    inputs: dict[str, Json] = {}
    artifacts: dict[str, Json] = {}
    until = None if task.status == "working" else task.status_position
    async with aclosing(
        request.contexts.entries(task.context_key, task.position, until, WHOLE_KINDS)
    ) as entries:
        async for entry in entries:
            summary.setdefault("createdAt", iso_time(entry.at))
            for shown in request.view(entry.event) if entry.task_id == task.id else ():
                if isinstance(shown, DataWritten | ArtifactStored):
                    about = listing(shown, partial(request.artifact_url, task.context_id))
                    artifacts[about["artifactId"]] = about
            if isinstance(entry.event, TaskFailed):
                summary["error"] = {"message": entry.event.message, **error_details(entry.event)}
            for _, frame in frames_of(entry, request.view, encoder) if entry.task_id == task.id else ():
                if frame["kind"] in ("input-required", "auth-required"):
                    inputs[frame["inputId"]] = frame
                elif (
                    frame["kind"] == "task-status"
                    and "inputIds" in frame.get("metadata", {})
                    and entry.position == until
                ):
                    summary |= {
                        "status": frame["status"],
                        "inputs": [inputs[each] for each in frame["metadata"]["inputIds"]],
                    }
    summary |= {"content": encoder.content, "artifacts": [*artifacts.values()]}
    return await request.outgoing(task.context_id, summary) or {}
