"""AG-UI's routes."""

from collections.abc import AsyncGenerator
from contextlib import aclosing

from fastapi import APIRouter, Response

from footlights.errors import BusyError
from footlights.events import Json, RunEnd
from footlights.protocols.agui import rejoin
from footlights.protocols.agui.encoder import AguiEncoder, run_error
from footlights.protocols.agui.request import RunInput
from footlights.server.bodies import parse
from footlights.server.calls import Call, ThisCall
from footlights.server.frames import FrameId, chunks, frame_bytes, frames_of
from footlights.server.sse import once, preceded
from footlights.store.queries import RunRecord
from footlights.tasks.reading import run_entries, stored_entries

router = APIRouter(prefix="/pipelines/{name}/agui", tags=["AG-UI"])


@router.post("")
async def run(call: ThisCall) -> Response:
    """Run a turn. The same `runId` again joins that run, after `Last-Event-ID` if given."""
    body = await parse(call.request, RunInput)
    after, on_disconnect = call.after, call.on_disconnect()
    encoder = _encoder(body)
    try:
        begun = await call.runtime.tasks.begin(call.engine, call.address(body.thread_id), body.turn())
    except BusyError as error:
        return call.stream(once(frame_bytes(run_error(error.code, error.detail))))
    if begun is None:
        return call.stream(once(frame_bytes(encoder.started()) + frame_bytes(encoder.finished())))
    if begun.joined:
        after = await call.resume_point(begun.run.task.context_key)
        return call.stream(await _rejoin(call, body, begun.run, after))
    frames = chunks(run_entries(call.runtime.log, begun.run), call.view, encoder)
    return call.stream(frames, call.stopper(begun, on_disconnect))


def _encoder(body: RunInput) -> AguiEncoder:
    return AguiEncoder(body.thread_id, body.run_id, legacy=body.protocol_version is None)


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
    rest = chunks(run_entries(call.runtime.log, run), call.view, _encoder(body), after)
    return preceded(b"".join(map(frame_bytes, opening)), rest)


async def _frames_so_far(call: Call, body: RunInput, run: RunRecord) -> dict[FrameId, Json]:
    encoder = _encoder(body)
    frames: dict[FrameId, Json] = {}
    async with aclosing(stored_entries(call.runtime.log, run.task)) as entries:
        async for entry in entries:
            if entry.position >= run.position:
                frames.update(frames_of(entry, call.view, encoder))
                if isinstance(entry.event, RunEnd):
                    break
    return frames
