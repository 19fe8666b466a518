"""ADK's routes for sessions and memory."""

from collections.abc import Sequence
from functools import partial

from fastapi import APIRouter, Response
from pydantic_core import to_json

from footlights.adk.services.access import SessionServices
from footlights.blocking.large import aside_if, is_large
from footlights.errors import LimitError, RequestError
from footlights.events import WHOLE_KINDS, ArtifactChunk, Entry, Json, Recalled
from footlights.protocols.adk_api.encoder import AdkEncoder
from footlights.protocols.adk_api.history import History
from footlights.protocols.adk_api.request import (
    CreateSessionRequest,
    InitialState,
    RewindSessionRequest,
    UpdateMemoryRequest,
    UpdateSessionRequest,
)
from footlights.protocols.base import invalid
from footlights.server.requests import PipelineRequest
from footlights.server.routes.adk_requests import STATE_DELTA, TAGS, UserRequest, check_state, find_session
from footlights.tasks import editing, limits
from footlights.tasks.sessions import changes, state
from footlights.turns import new_id
from footlights.view.state import SharedState

router = APIRouter(prefix="/apps/{app_name}/users/{user_id}", tags=TAGS)

_ALL = 10**6


@router.get("/sessions")
async def list_sessions(request: UserRequest) -> Response:
    """The user's sessions with their state and no events, the most recently active last."""
    name, user = request.engine.name, request.user
    page = await request.contexts.page(name, user, _ALL, 0)
    states = await state.of_each(request.runtime.tasks, name, user, [each.id for each in page])
    return _json(
        [await _session(request, each.id, states[each.id], [], each.updated_at) for each in page[::-1]]
    )


@router.post("/sessions")
async def create_session(request: UserRequest) -> Response:
    """Begin a session, with any state and earlier events."""
    body, settings = await request.body(CreateSessionRequest, ("state",)), request.runtime.settings
    if len(body.events or ()) > settings.max_messages:
        raise LimitError(
            422, "too_many_messages", f"A request may have at most {settings.max_messages} events."
        )
    history = await request.digest(partial(body.history, settings.file_prefixes))
    return await _create(request, body.session_id or new_id(), body.state, history)


@router.post("/sessions/{session_id}")
async def create_session_with_id(request: UserRequest, session_id: str) -> Response:
    """Begin a session under this id. The body, if there is one, is its state."""
    return await _create(request, session_id, (await request.body(InitialState, ())).root, [])


@router.get("/sessions/{session_id}")
async def get_session(request: UserRequest, session_id: str) -> Response:
    """A session's state and events, as they were shown."""
    return await _read(request, session_id)


@router.patch("/sessions/{session_id}")
async def update_session(request: UserRequest, session_id: str) -> Response:
    """Change the state, between tasks or while one waits."""
    body = await request.body(UpdateSessionRequest, *STATE_DELTA)
    address, key = await find_session(request, session_id)
    await check_state(request, address, key, body.state_delta)
    await changes.set_state(request.runtime.tasks, request.engine, address, body.state_delta)
    return await _read(request, session_id)


@router.delete("/sessions/{session_id}")
async def delete_session(request: UserRequest, session_id: str) -> None:
    """Stop a session's task, and delete its events and artifacts. It need not exist."""
    address = await request.address(session_id)
    if await request.contexts.find_key(address):
        await editing.delete(request.runtime.tasks, request.engine, address)


@router.post("/sessions/{session_id}/rewind")
async def rewind_session(request: UserRequest, session_id: str) -> Response:
    """Go back to before an invocation, stopping it if it is running."""
    invocation = (await request.body(RewindSessionRequest)).rewind_before_invocation_id
    address, key = await find_session(request, session_id)
    position = (await _history(request, session_id, await _entries(request, key))).starts.get(invocation)
    if position is None:
        raise RequestError(404, "invocation_not_found", f"Invocation ID not found: {invocation[:256]}")
    await changes.rewind(request.runtime.tasks, request.engine, address, position)
    return await _read(request, session_id)


@router.patch("/memory")
async def patch_memory(request: UserRequest) -> None:
    """Add a session to the memory service, where the user's later sessions can search it."""
    address, _ = await find_session(request, (await request.body(UpdateMemoryRequest)).session_id)
    await SessionServices(request.engine.services, address).add_to_memory()


async def _create(
    request: PipelineRequest, session_id: str, values: Json | None, history: Sequence[Recalled]
) -> Response:
    if "/" in session_id or not session_id.strip():
        raise invalid("sessionId: it must be one segment of a URL's path.")
    for message in history:
        limits.check_id(message.id, request.runtime.settings)
    address = await request.address(session_id)
    await check_state(request, address, None, values or {})
    await changes.create(request.runtime.tasks, request.engine, address, values or {}, history)
    return await _read(request, session_id)


async def _entries(request: PipelineRequest, key: str) -> list[Entry]:
    """Without the bytes of saved artifacts, which have routes of their own."""
    return [
        entry
        async for entry in request.contexts.entries(key, 1, kinds=(*WHOLE_KINDS, ArtifactChunk))
        if not (isinstance(entry.event, ArtifactChunk) and entry.event.artifact.saved_as is not None)
    ]


async def _history(request: PipelineRequest, session_id: str, entries: list[Entry]) -> History:
    shown = ((entry, event) for entry in entries for event in request.view(entry.event))
    encoder = AdkEncoder(partial(request.artifact_url, session_id))
    return await aside_if(is_large(entries), History, shown, encoder)


async def _read(request: PipelineRequest, session_id: str) -> Response:
    address, key = await find_session(request, session_id)
    entries = await _entries(request, key)
    now = state.state_of(entries, await state.shared_writes(request.runtime.tasks, request.engine, address))
    events = (await _history(request, session_id, entries)).events
    return _json(await _session(request, session_id, now, events, entries[-1].at if entries else 0))


async def _session(
    request: PipelineRequest, session_id: str, now: SharedState, events: list[Json], updated_at: int
) -> Json:
    """The `on_frame` hook may be a redactor, so it gets each event, and the state as one event's delta."""
    edited = await request.edited(
        session_id, [{"actions": {"stateDelta": request.view.state(now.shown).values}}]
    )
    return {
        "id": session_id,
        "appName": request.engine.name,
        "userId": request.user,
        "state": edited[0].get("actions", {}).get("stateDelta", {}) if edited else {},
        "events": await request.edited(session_id, events),
        "lastUpdateTime": updated_at / 1000,
    }


def _json(value: object) -> Response:
    return Response(to_json(value), media_type="application/json")
