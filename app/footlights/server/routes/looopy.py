"""Looopy's routes: tasks and contexts."""

from contextlib import aclosing
from functools import partial
from typing import get_args
from urllib.parse import quote

from fastapi import APIRouter, Response
from fastapi.responses import JSONResponse

from footlights.errors import RequestError
from footlights.events import Event, Json, TaskFailed, TextDelta
from footlights.protocols.base import error_details, iso_time
from footlights.protocols.looopy.encoder import LooopyEncoder
from footlights.protocols.looopy.request import TaskInput
from footlights.server.bodies import parse
from footlights.server.calls import Call, ThisCall
from footlights.server.frames import chunks, frames_of
from footlights.server.sse import preceded
from footlights.store import queries
from footlights.store.queries import TaskRecord
from footlights.tasks.reading import stored_entries, task_entries

router = APIRouter(prefix="/pipelines/{name}", tags=["Looopy"])

_ALL_BUT_DELTAS = [kind for kind in get_args(Event) if kind is not TextDelta]


@router.post("/tasks")
async def create_task(call: ThisCall) -> Response:
    """Send a message. Streams the task, unless `Accept` asks for JSON: then 202."""
    turn = (await parse(call.request, TaskInput)).turn()
    begun = await call.runtime.tasks.begin(call.engine, call.address(turn.context_id), turn)
    assert begun is not None
    task = begun.run.task
    accept = call.request.headers.get("accept", "").lower()
    if "application/json" in accept and "text/event-stream" not in accept:
        location = f"{quote(call.request.scope['path'])}/{task.id}"
        return JSONResponse(_identity(task), 202, {"Location": location})
    return call.stream(
        chunks(task_entries(call.runtime.log, task), call.view, _encoder(call, task.context_id))
    )


@router.get("/tasks/{task_id}")
async def get_task(call: ThisCall, task_id: str) -> Json:
    """A task's status, and its answer or error."""
    return await _summary(call, await call.task(task_id))


@router.get("/tasks/{task_id}/stream")
async def stream_task(call: ThisCall, task_id: str) -> Response:
    """A task from its start or after `Last-Event-ID`, until it ends or waits. 204 when nothing is left."""
    task = await call.task(task_id)
    after = await call.resume_point(task.context_key)
    frames = chunks(task_entries(call.runtime.log, task), call.view, _encoder(call, task.context_id), after)
    if task.status == "working":
        return call.stream(frames)
    first = await anext(frames, None)
    return call.stream(preceded(first, frames)) if first else Response(status_code=204)


@router.post("/tasks/{task_id}/cancel")
async def cancel_task(call: ThisCall, task_id: str) -> Json:
    """Stop a task. Cancelling it again does no harm."""
    task = await call.task(task_id)
    if task.status in ("completed", "failed"):
        raise RequestError(409, "task_ended", f"The task has already {task.status}.")
    await call.runtime.tasks.cancel(task)
    return await _summary(call, await call.task(task_id))


@router.get("/contexts/{context_id:path}/stream")
async def stream_context(call: ThisCall, context_id: str) -> Response:
    """Every task of a conversation, from the first or after `Last-Event-ID`. It stays open."""
    log = call.runtime.log
    key = await call.runtime.tasks.context_key(call.address(context_id))
    after = await call.resume_point(key)
    task = (
        await log.database.read(partial(queries.latest_task, key=key, at=after.position)) if after else None
    )
    entries = log.feeds.follow(key, task.position - 1 if task else 0)
    return call.stream(chunks(entries, call.view, _encoder(call, context_id), after))


def _encoder(call: Call, context_id: str) -> LooopyEncoder:
    return LooopyEncoder(context_id, call.engine.name)


def _identity(task: TaskRecord) -> Json:
    return {"taskId": task.id, "contextId": task.context_id, "status": task.status}


async def _summary(call: Call, task: TaskRecord) -> Json:
    summary = _identity(task)
    encoder = _encoder(call, task.context_id)
    async with aclosing(stored_entries(call.runtime.log, task, _ALL_BUT_DELTAS)) as entries:
        async for entry in entries:
            list(frames_of(entry, call.view, encoder))
            summary.setdefault("createdAt", iso_time(entry.at))
            if isinstance(entry.event, TaskFailed):
                summary["error"] = {"message": entry.event.message, **error_details(entry.event)}
    return summary | {"content": encoder.content}
