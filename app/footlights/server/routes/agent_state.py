"""ag-ui-adk's route for a thread's history and state."""

from fastapi import APIRouter, Request

from footlights.errors import RequestError
from footlights.events import Json
from footlights.protocols.agui import history
from footlights.protocols.agui.request import StateInput
from footlights.server.bodies import read_json, validate
from footlights.server.requests import PipelineRequest, ThisRequest, pipeline_request, runtime_of

router = APIRouter(tags=["History and state"])


@router.post("/pipelines/{name}/agui/agents/state")
async def thread_state(request: ThisRequest) -> Json:
    """A thread's messages and state, as ag-ui-adk gives them. It is the caller's, whatever `userId` says."""
    return await _thread(request, await request.body(StateInput))


@router.post("/agents/state")
async def any_thread_state(http: Request) -> Json:
    """The same at ag-ui-adk's own path. If there are several pipelines, `appName` or `name` names one."""
    runtime = await runtime_of(http)
    value = await read_json(http, runtime.settings)
    body, served = validate(value, StateInput), list(runtime.engines)
    only = served[0] if len(served) == 1 else None
    name = only or next((each for each in (body.app_name, body.name) if each in served), None)
    if name is None:
        detail = "Give a pipeline's name as appName, or post to /pipelines/{name}/agui/agents/state."
        raise RequestError(404, "pipeline_not_found", detail)
    request = await pipeline_request(name, http)
    return await _thread(request, await request.checked(value, StateInput))


async def _thread(request: PipelineRequest, body: StateInput) -> Json:
    thread_id = body.thread_id
    key = await request.contexts.find_key(await request.address(thread_id))
    found: Json = {"threadId": thread_id, "threadExists": key is not None, "state": {}, "messages": []}
    if key is None:
        return found
    snapshot = await request.contexts.snapshot(key, request.view)
    # As frames, because the `on_frame` hook may be a redactor.
    frames: dict[str, Json] = {
        "state": {"type": "STATE_SNAPSHOT", "snapshot": snapshot.state},
        "messages": {
            "type": "MESSAGES_SNAPSHOT",
            "messages": history.messages(snapshot.events, "none", None),
        },
    }
    for name, field in (("state", "snapshot"), ("messages", "messages")):
        found[name] = (await request.outgoing(thread_id, frames[name]) or {}).get(field, found[name])
    return found
