"""AG-UI's routes for history and state."""

from collections.abc import AsyncGenerator
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import RootModel

from footlights.events import Json, TaskStarted, TaskWaiting
from footlights.protocols.agui import history
from footlights.protocols.agui.encoder import AguiEncoder
from footlights.protocols.agui.request import ConnectInput
from footlights.protocols.agui.steps import StepsAs
from footlights.protocols.base import iso_time
from footlights.server.calls import Call, ThisCall
from footlights.server.frames import FrameId
from footlights.server.sse import once, preceded
from footlights.store import codec, contexts, queries
from footlights.tasks import threads
from footlights.tasks.reading import run_entries
from footlights.tasks.threads import Snapshot
from footlights.turns import new_id

router = APIRouter(prefix="/pipelines/{name}", tags=["History and state"])

_Limit = Annotated[int, Query(ge=1, le=1000)]
_Offset = Annotated[int, Query(ge=0, le=10**9)]


class Patch(RootModel[list[Json]]):
    """A JSON Patch."""


@router.get("/contexts")
async def list_contexts(call: ThisCall, limit: _Limit = 100, offset: _Offset = 0) -> list[Json]:
    """The caller's conversations, the most recently active first."""
    return await _listing(call, "contextId", limit, offset)


@router.get("/agui/thread/list")
async def list_threads(call: ThisCall, limit: _Limit = 100, offset: _Offset = 0) -> list[Json]:
    """The same list, in AG-UI's words."""
    return await _listing(call, "threadId", limit, offset)


@router.delete("/agui/thread/{thread_id:path}")
async def delete_thread(call: ThisCall, thread_id: str) -> Json:
    """Stop a conversation's task, and delete its log, session and artifacts."""
    address = call.address(thread_id)
    await call.runtime.tasks.context_key(address)
    await threads.delete(call.runtime.tasks, call.engine, address)
    return {"status": "deleted"}


@router.get("/agui/message_snapshot/{thread_id:path}")
async def message_snapshot(call: ThisCall, thread_id: str) -> Json:
    """The messages as they were shown, with the same ids."""
    steps = call.steps_as("1.0")
    return call.outgoing(thread_id, _messages(await _snapshot(call, thread_id), steps)) or {}


@router.get("/agui/state_snapshot/{thread_id:path}")
async def state_snapshot(call: ThisCall, thread_id: str) -> Json:
    """The state that a client may see."""
    return call.outgoing(thread_id, _state(await _snapshot(call, thread_id))) or {}


@router.patch("/agui/state/{thread_id:path}")
async def patch_state(call: ThisCall, thread_id: str) -> Json:
    """Change the state with a JSON Patch, between tasks or while one waits."""
    patch = await call.body(Patch)
    address = call.address(thread_id)
    await call.runtime.tasks.context_key(address)
    await threads.patch_state(call.runtime.log, call.engine, address, patch.root, call.runtime.settings)
    return {"status": "updated"}


@router.post("/agui/connect")
async def connect(call: ThisCall) -> Response:
    """The history and state, then the running task if there is one. A new thread has an empty history."""
    return call.stream(await _connection(call, await call.body(ConnectInput)))


@router.get("/agui/connect")
async def connect_by_get(
    call: ThisCall, thread_id: Annotated[str, Query(alias="threadId", min_length=1)]
) -> Response:
    """The same, for an `EventSource`."""
    body = ConnectInput.model_construct(thread_id=thread_id, protocol_version="1.0")
    return call.stream(await _connection(call, body))


async def _listing(call: Call, id_name: str, limit: int, offset: int) -> list[Json]:
    page = partial(contexts.page, pipeline=call.engine.name, user=call.user, limit=limit, offset=offset)
    return [
        {
            id_name: each.id,
            "title": _title(each),
            "createdAt": iso_time(each.created_at),
            "updatedAt": iso_time(each.updated_at),
        }
        for each in await call.runtime.log.database.read(page)
    ]


def _title(summary: contexts.Summary) -> str:
    start = codec.load("TaskStarted", summary.opening) if summary.opening else None
    return (
        " ".join(start.message.text[:400].split())[:80]
        if isinstance(start, TaskStarted) and start.message
        else ""
    )


async def _snapshot(call: Call, thread_id: str) -> Snapshot:
    key = await call.runtime.tasks.context_key(call.address(thread_id))
    return await threads.snapshot(call.runtime.log, key, call.view)


def _messages(snapshot: Snapshot, steps: StepsAs) -> Json:
    return {"type": "MESSAGES_SNAPSHOT", "messages": history.messages(snapshot.events, steps)}


def _state(snapshot: Snapshot) -> Json:
    return {"type": "STATE_SNAPSHOT", "snapshot": snapshot.state}


async def _connection(call: Call, body: ConnectInput) -> AsyncGenerator[bytes, None]:
    log, thread_id, steps = call.runtime.log, body.thread_id, call.steps_as(body.protocol_version)
    encoder = AguiEncoder(
        thread_id,
        body.run_id or new_id(),
        call.engine.plan.config,
        body.protocol_version,
        partial(call.artifact_url, thread_id),
        steps,
    )
    key = await log.database.read(partial(queries.context_key, address=call.address(thread_id)))
    if key is None:
        return once(call.frames(thread_id, [encoder.started(), encoder.finished()]))
    snapshot = await threads.snapshot(log, key, call.view, before_running=True)
    opening = [encoder.started(), _messages(snapshot, steps), _state(snapshot)]
    if run := snapshot.running:
        opening[0]["metadata"] = {"taskId": run.task.id}
        rest = call.encode(thread_id, run_entries(log, run), encoder, FrameId(run.position))
        return preceded(call.frames(thread_id, opening), rest)
    [waiting] = call.view(TaskWaiting(tuple(snapshot.conversation.waiting_for)))
    assert isinstance(waiting, TaskWaiting)
    return once(call.frames(thread_id, [*opening, encoder.paused(waiting.inputs)]))
