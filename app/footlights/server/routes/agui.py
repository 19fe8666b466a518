"""AG-UI's routes."""

from collections.abc import AsyncGenerator
from functools import partial

from fastapi import APIRouter, Response

from footlights.errors import LimitError, RequestError
from footlights.events import Json
from footlights.protocols.agui import rejoin
from footlights.protocols.agui.encoder import AguiEncoder, run_error
from footlights.protocols.agui.request import RunInput
from footlights.server.follow_up import FollowUp
from footlights.server.frames import FrameId, frame_bytes, frames_of, parts_of
from footlights.server.requests import PipelineRequest, ThisRequest
from footlights.server.routes.threads import final_snapshots
from footlights.server.sse import once, preceded
from footlights.tasks.deciding.decisions import Idle
from footlights.tasks.service import Begun
from footlights.turns import RunRecord, Turn

router = APIRouter(prefix="/pipelines/{name}/agui", tags=["AG-UI"])


@router.post("", summary="Run a Turn")
async def run(request: ThisRequest) -> Response:
    """Run a turn. The same `runId` again joins that run, after `Last-Event-ID` if given."""
    body = await request.body(RunInput, ("state",))
    with_actions = request.engine.plan.config.wants_a2ui
    turn = await request.digest(partial(body.turn, request.file_prefixes, with_actions=with_actions))
    after, on_disconnect = request.after, request.on_disconnect()
    encoder = _encoder(request, body)
    try:
        begun = await request.begin(turn)
    except RequestError as error:
        if isinstance(error, LimitError) or error.status == 503:
            raise
        # A person should read why, and a client shows an HTTP error only as its raw body.
        return request.stream(
            once(await request.frames(body.thread_id, [run_error(error.code, error.detail)]))
        )
    if isinstance(begun, Idle):
        waiting = request.view.inputs(begun.waiting_for)
        nothing_new = [encoder.started(), *await _snapshots_now(request, body), encoder.paused(waiting)]
        return request.stream(once(await request.frames(body.thread_id, nothing_new)))
    if begun.joined:
        after = await request.resume_point(begun.run.task.context_key)
        return request.stream(await _rejoin(request, body, begun.run, after))

    def encode(each: Begun, part: Turn) -> AsyncGenerator[bytes, None]:
        named = _encoder(request, body.model_copy(update={"run_id": part.run_id}))
        return _follow(request, body, each.run, named)

    runs = FollowUp(request, turn, begun, on_disconnect, encode, lambda why: run_error(why.code, why.detail))
    return request.stream(runs.chunks(), runs.stop)


@router.get("/capabilities")
async def capabilities(request: ThisRequest) -> Json:
    """What this pipeline supports, as AG-UI's `AgentCapabilities`."""
    return {
        "identity": {
            "name": request.engine.name,
            "description": request.engine.description,
            "provider": "Footlights",
        },
        "transport": {"streaming": True, "resumable": True},
        "tools": {"supported": True, "parallelCalls": True, "clientProvided": True},
        "state": {"snapshots": True, "deltas": True, "persistentState": True},
        "reasoning": {"supported": True, "streaming": True},
        "multiAgent": {"supported": len(request.engine.plan.places) > 1},
        "multimodal": {"input": dict.fromkeys(("image", "audio", "video", "pdf", "file"), True)},
        "humanInTheLoop": {"supported": True, "approvals": True, "interrupts": True},
    }


def _encoder(request: PipelineRequest, body: RunInput) -> AguiEncoder:
    return AguiEncoder(
        body.thread_id,
        body.run_id,
        request.engine.plan.config,
        body.protocol_version,
        partial(request.artifact_url, body.thread_id),
        request.steps_as(body.protocol_version),
        body.messages,
    )


def _follow(
    request: PipelineRequest,
    body: RunInput,
    run: RunRecord,
    encoder: AguiEncoder,
    after: FrameId | None = None,
) -> AsyncGenerator[bytes, None]:
    closing = final_snapshots(request, body, run.task.context_key)
    return request.encode(body.thread_id, request.contexts.follow_run(run), encoder, after, closing=closing)


async def _snapshots_now(request: PipelineRequest, body: RunInput) -> list[Json]:
    """For a run that had nothing to do. With no conversation yet, what the client sent stands."""
    if not request.engine.plan.config.final_snapshots:
        return []
    key = await request.contexts.find_key(await request.address(body.thread_id))
    if key and (closing := final_snapshots(request, body, key)):
        return await closing(await request.contexts.head(key))
    return [{"type": "STATE_SNAPSHOT", "snapshot": body.state or {}}, rejoin.without(body.messages, set())]


async def _rejoin(
    request: PipelineRequest, body: RunInput, run: RunRecord, after: FrameId | None
) -> AsyncGenerator[bytes, None]:
    so_far = await _frames_so_far(request, body, run)
    held = {message.id for message in body.messages}
    made = rejoin.message_ids(list(so_far.values()))
    opening = b""
    if after and held & made:
        opening = b"".join(
            map(frame_bytes, rejoin.reopening(await _sent(request, body, so_far, after), held))
        )
    elif held & made:
        # The client would add the replay to what it has, so take that back first.
        after = min(so_far)
        opening = await request.frames(body.thread_id, [so_far[after], rejoin.without(body.messages, made)])
    before = body.model_copy(update={"messages": [each for each in body.messages if each.id not in made]})
    return preceded(opening, _follow(request, body, run, _encoder(request, before), after))


async def _sent(
    request: PipelineRequest, body: RunInput, so_far: dict[FrameId, Json], after: FrameId
) -> list[Json]:
    """The frames that the client has had, as the `on_frame` hook left them."""
    edit = request.editor(body.thread_id)
    begun = [pair for pair in so_far.items() if pair[0][:2] <= after[:2]]
    return [part for pair in begun for at, part in await parts_of(*pair, edit) if at <= after]


async def _frames_so_far(request: PipelineRequest, body: RunInput, run: RunRecord) -> dict[FrameId, Json]:
    encoder = _encoder(request, body)
    entries = await request.contexts.run_so_far(run)
    return dict(pair for entry in entries for pair in frames_of(entry, request.view, encoder))
