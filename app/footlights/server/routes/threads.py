"""AG-UI's routes for history and state."""

from collections.abc import AsyncGenerator, Callable
from functools import partial
from typing import Annotated

from fastapi import APIRouter, Query, Response
from pydantic import RootModel

from footlights.blocking.large import aside_if, is_large
from footlights.events import Json
from footlights.protocols.agui import history
from footlights.protocols.agui.encoder import AguiEncoder
from footlights.protocols.agui.request import ConnectInput, RunInput
from footlights.protocols.agui.steps import StepsAs
from footlights.protocols.base import iso_time
from footlights.server.frames import Closing, FrameId
from footlights.server.requests import PipelineRequest, ThisRequest
from footlights.server.sse import once, preceded
from footlights.tasks import editing
from footlights.tasks.contexts import Snapshot
from footlights.turns import new_id

router = APIRouter(prefix="/pipelines/{name}", tags=["History and state"])

_Limit = Annotated[int, Query(ge=1, le=1000)]
_Offset = Annotated[int, Query(ge=0, le=10**9)]


class Patch(RootModel[list[Json]]):
    """A JSON Patch."""


@router.get("/contexts")
async def list_contexts(request: ThisRequest, limit: _Limit = 100, offset: _Offset = 0) -> list[Json]:
    """The caller's conversations, the most recently active first."""
    return await _listing(request, "contextId", limit, offset)


@router.get("/agui/thread/list")
async def list_threads(request: ThisRequest, limit: _Limit = 100, offset: _Offset = 0) -> list[Json]:
    """The same list, in AG-UI's words."""
    return await _listing(request, "threadId", limit, offset)


@router.delete("/agui/thread/{thread_id:path}")
async def delete_thread(request: ThisRequest, thread_id: str) -> Json:
    """Stop a conversation's task, and delete its log, session and artifacts."""
    await editing.delete(request.runtime.tasks, request.engine, await request.address(thread_id))
    return {"status": "deleted"}


@router.get("/agui/message_snapshot/{thread_id:path}")
async def message_snapshot(request: ThisRequest, thread_id: str) -> Json:
    """The messages as they were shown, with the same ids."""
    steps = request.steps_as("1.0")
    link = partial(request.artifact_url, thread_id)
    messages = await _messages(await _snapshot(request, thread_id), steps, link)
    return await request.outgoing(thread_id, messages) or {}


@router.get("/agui/state_snapshot/{thread_id:path}")
async def state_snapshot(request: ThisRequest, thread_id: str) -> Json:
    """The state that a client may see."""
    return await request.outgoing(thread_id, _state(await _snapshot(request, thread_id))) or {}


@router.patch("/agui/state/{thread_id:path}")
async def patch_state(request: ThisRequest, thread_id: str) -> Json:
    """Change the state with a JSON Patch, between tasks or while one waits."""
    patch = await request.body(Patch, ("value",))
    runtime = request.runtime
    await editing.patch_state(
        runtime.tasks, request.engine, await request.address(thread_id), patch.root, runtime.settings
    )
    return {"status": "updated"}


@router.post("/agui/connect")
async def connect(request: ThisRequest) -> Response:
    """The history and state, then the running task if there is one. A new thread has an empty history."""
    return request.stream(await _connection(request, await request.body(ConnectInput)))


@router.get("/agui/connect")
async def connect_by_get(
    request: ThisRequest, thread_id: Annotated[str, Query(alias="threadId", min_length=1)]
) -> Response:
    """The same, for an `EventSource`."""
    body = ConnectInput.model_construct(thread_id=thread_id, protocol_version="1.0")
    return request.stream(await _connection(request, body))


async def _listing(request: PipelineRequest, id_name: str, limit: int, offset: int) -> list[Json]:
    page = await request.contexts.page(request.engine.name, request.user, limit, offset)
    return [
        {
            id_name: each.id,
            "title": each.title,
            "createdAt": iso_time(each.created_at),
            "updatedAt": iso_time(each.updated_at),
        }
        for each in page
    ]


async def _snapshot(request: PipelineRequest, thread_id: str) -> Snapshot:
    key = await request.contexts.key(await request.address(thread_id))
    return await request.contexts.snapshot(key, request.view)


async def _messages(snapshot: Snapshot, steps: StepsAs, link: Callable[[str], str] | None) -> Json:
    messages = await aside_if(is_large(snapshot.events), history.messages, snapshot.events, steps, link)
    return {"type": "MESSAGES_SNAPSHOT", "messages": messages}


def _state(snapshot: Snapshot) -> Json:
    return {"type": "STATE_SNAPSHOT", "snapshot": snapshot.state}


def final_snapshots(request: PipelineRequest, body: ConnectInput | RunInput, key: str) -> Closing | None:
    """What gives the frames that end a run, if the pipeline has `final_snapshots`."""

    async def frames(position: int) -> list[Json]:
        snapshot = await request.contexts.snapshot_at(key, request.view, position)
        link = partial(request.artifact_url, body.thread_id) if body.protocol_version else None
        messages = await _messages(snapshot, request.steps_as(body.protocol_version), link)
        # A snapshot removes whatever it lacks, and the history has none of the client's instructions.
        sent = body.messages if isinstance(body, RunInput) else []
        own = [
            each.model_dump(mode="json", by_alias=True, exclude_none=True)
            for each in sent
            if each.role in ("system", "developer")
        ]
        return [_state(snapshot), messages | {"messages": own + messages["messages"]}]

    return frames if request.engine.plan.config.final_snapshots else None


async def _connection(request: PipelineRequest, body: ConnectInput) -> AsyncGenerator[bytes, None]:
    thread_id, steps = body.thread_id, request.steps_as(body.protocol_version)
    link = partial(request.artifact_url, thread_id)
    make_encoder = partial(
        AguiEncoder,
        thread_id,
        body.run_id or new_id(),
        request.engine.plan.config,
        body.protocol_version,
        link,
        steps,
    )
    key = await request.contexts.find_key(await request.address(thread_id))
    if key is None:
        encoder = make_encoder()
        return once(await request.frames(thread_id, [encoder.started(), encoder.finished()]))
    snapshot = await request.contexts.snapshot(key, request.view, before_running=True)
    # A 0.x client may be older than activity messages, and would reject the whole snapshot.
    earlier = await _messages(snapshot, steps, link if body.protocol_version else None)
    encoder = make_encoder(earlier["messages"])
    opening = [encoder.started(), earlier, _state(snapshot), *history.artifact_events(snapshot.events, link)]
    if run := snapshot.running:
        opening[0]["metadata"] = {"taskId": run.task.id}
        rest = request.encode(
            thread_id,
            request.contexts.follow_run(run),
            encoder,
            FrameId(run.position),
            closing=final_snapshots(request, body, key),
        )
        return preceded(await request.frames(thread_id, opening), rest)
    if failure := snapshot.failure:
        opening[0]["metadata"] = {"taskId": failure[0].task_id}  # For a retry.
        return once(await request.frames(thread_id, [*opening, *encoder.on_task_failed(*failure)]))
    return once(await request.frames(thread_id, [*opening, encoder.paused(snapshot.waiting_for)]))
