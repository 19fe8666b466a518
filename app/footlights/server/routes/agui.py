"""AG-UI's routes."""

from collections.abc import AsyncGenerator
from contextlib import aclosing
from functools import partial

from fastapi import APIRouter, Response

from footlights.errors import LimitError, RequestError
from footlights.events import Json, RunEnd, TaskWaiting
from footlights.protocols.agui import rejoin
from footlights.protocols.agui.encoder import AguiEncoder, run_error
from footlights.protocols.agui.request import RunInput
from footlights.server.calls import Call, ThisCall
from footlights.server.frames import FrameId, frames_of
from footlights.server.sse import once, preceded
from footlights.store.queries import RunRecord
from footlights.tasks.decisions import Idle
from footlights.tasks.reading import run_entries, stored_entries

router = APIRouter(prefix="/pipelines/{name}/agui", tags=["AG-UI"])


@router.post("", summary="Run a Turn")
async def run(call: ThisCall) -> Response:
    """Run a turn. The same `runId` again joins that run, after `Last-Event-ID` if given."""
    body = await call.body(RunInput)
    turn, after, on_disconnect = body.turn(), call.after, call.on_disconnect()
    encoder = _encoder(call, body)
    try:
        begun = await call.begin(turn)
    except RequestError as error:
        if isinstance(error, LimitError) or error.status == 503:
            raise
        # A person should read why, and a client shows an HTTP error only as its raw body.
        return call.stream(once(call.frames(body.thread_id, [run_error(error.code, error.detail)])))
    if isinstance(begun, Idle):
        [waiting] = call.view(TaskWaiting(begun.waiting_for))
        assert isinstance(waiting, TaskWaiting)
        return call.stream(
            once(call.frames(body.thread_id, [encoder.started(), encoder.paused(waiting.inputs)]))
        )
    if begun.joined:
        after = await call.resume_point(begun.run.task.context_key)
        return call.stream(await _rejoin(call, body, begun.run, after))
    frames = call.encode(body.thread_id, run_entries(call.runtime.log, begun.run), encoder)
    return call.stream(frames, call.stopper(begun, on_disconnect))


@router.get("/capabilities")
async def capabilities(call: ThisCall) -> Json:
    """What this pipeline supports, as AG-UI's `AgentCapabilities`."""
    return {
        "identity": {
            "name": call.engine.name,
            "description": call.engine.description,
            "provider": "Footlights",
        },
        "transport": {"streaming": True, "resumable": True},
        "tools": {"supported": True, "parallelCalls": True, "clientProvided": True},
        "state": {"snapshots": True, "deltas": True, "persistentState": True},
        "reasoning": {"supported": True, "streaming": True},
        "multiAgent": {"supported": len(call.engine.plan.places) > 1},
        "multimodal": {"input": dict.fromkeys(("image", "audio", "video", "pdf", "file"), True)},
        "humanInTheLoop": {"supported": True, "approvals": True, "interrupts": True},
    }


def _encoder(call: Call, body: RunInput) -> AguiEncoder:
    return AguiEncoder(
        body.thread_id,
        body.run_id,
        call.engine.plan.config,
        body.protocol_version,
        partial(call.artifact_url, body.thread_id),
        call.steps_as(body.protocol_version),
    )


async def _rejoin(
    call: Call, body: RunInput, run: RunRecord, after: FrameId | None
) -> AsyncGenerator[bytes, None]:
    so_far = await _frames_so_far(call, body, run)
    held = {message.id for message in body.messages}
    made = rejoin.message_ids(list(so_far.values()))
    opening: list[Json] = []
    if after:
        opening = rejoin.reopening([frame for frame_id, frame in so_far.items() if frame_id <= after], held)
    elif held & made:
        # The client would add the replay to what it has, so take that back first.
        after = min(so_far)
        opening = [so_far[after], rejoin.without(body.messages, made)]
    rest = call.encode(body.thread_id, run_entries(call.runtime.log, run), _encoder(call, body), after)
    return preceded(call.frames(body.thread_id, opening), rest)


async def _frames_so_far(call: Call, body: RunInput, run: RunRecord) -> dict[FrameId, Json]:
    encoder = _encoder(call, body)
    frames: dict[FrameId, Json] = {}
    async with aclosing(stored_entries(call.runtime.log, run.task.context_key, run.position)) as entries:
        async for entry in entries:
            frames.update(frames_of(entry, call.view, encoder))
            if isinstance(entry.event, RunEnd):
                break
    return frames
