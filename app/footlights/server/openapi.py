"""Adds to the OpenAPI document what FastAPI cannot see, because routes read their own requests."""

from typing import Annotated, Any, NamedTuple

from fastapi import FastAPI
from pydantic import BaseModel, Field, TypeAdapter
from pydantic.json_schema import models_json_schema

from footlights.events import Json, Policy
from footlights.protocols.a2a.request import SendParams, TaskParams
from footlights.protocols.a2a.rpc import Envelope
from footlights.protocols.adk_api import request as adk
from footlights.protocols.agui.request import ConnectInput, RunInput, StateInput
from footlights.protocols.agui.steps import StepsAs
from footlights.protocols.ai_sdk.request import ChatRequest
from footlights.protocols.looopy.request import AnswerInput, TaskInput
from footlights.server.guard import is_open
from footlights.server.problems import Problem
from footlights.server.routes.threads import Patch
from footlights.server.routes.tickets import TicketInput
from footlights.topology.config import OnDisconnect
from footlights.topology.overrides import Overrides


class A2aRequest(Envelope):
    """A JSON-RPC request."""

    params: SendParams | TaskParams


class _Body(NamedTuple):
    model: type[BaseModel]
    example: Any


_PIPELINE = "/pipelines/{name}"
_ADK_USER = "/apps/{app_name}/users/{user_id}"
_SCHEMAS = "#/components/schemas/"
_FRAME_ID = Annotated[str, Field(pattern=r"^[0-9]{1,18}(\.[0-9]{1,6})?$")]
_USER = {"id": "m1", "role": "user"}
_A2A_MESSAGE = {"messageId": "m1", "role": "ROLE_USER", "parts": [{"text": "Hello"}]}
_ADK_TURN = {
    "appName": "main",
    "userId": "user",
    "sessionId": "s1",
    "newMessage": {"role": "user", "parts": [{"text": "Hello"}]},
}

# Keyed by an operation's method and its path below the pipeline's own, or in ADK's API below the user's.
_BODIES = {
    "post /tasks": _Body(TaskInput, {"contextId": "c1", "message": {"role": "user", "content": "Hello"}}),
    "post /tasks/{task_id}/inputs/{input_id}": _Body(AnswerInput, {"value": {"approved": True}}),
    "post /agui": _Body(
        RunInput, {"threadId": "c2", "runId": "r1", "messages": [_USER | {"content": "Hello"}]}
    ),
    "post /agui/connect": _Body(ConnectInput, {"threadId": "c2"}),
    "post /agui/agents/state": _Body(StateInput, {"threadId": "c2"}),
    "post /agents/state": _Body(StateInput, {"threadId": "c2"}),
    "patch /agui/state/{thread_id}": _Body(Patch, [{"op": "add", "path": "/theme", "value": "dark"}]),
    "post /ai-sdk": _Body(
        ChatRequest, {"id": "c3", "messages": [_USER | {"parts": [{"type": "text", "text": "Hello"}]}]}
    ),
    "post /a2a": _Body(
        A2aRequest, {"jsonrpc": "2.0", "id": 1, "method": "SendMessage", "params": {"message": _A2A_MESSAGE}}
    ),
    "put /overrides": _Body(Overrides, {"policy": "progressive", "nodes": {}}),
    "post /tickets": _Body(TicketInput, {"path": "contexts/c1/stream"}),
    "post /run": _Body(adk.RunAgentRequest, _ADK_TURN),
    "post /run_sse": _Body(adk.RunAgentRequest, _ADK_TURN | {"streaming": True}),
    "post /sessions": _Body(adk.CreateSessionRequest, {"sessionId": "s2", "state": {"theme": "dark"}}),
    "post /sessions/{session_id}": _Body(adk.InitialState, {"theme": "dark"}),
    "patch /sessions/{session_id}": _Body(adk.UpdateSessionRequest, {"stateDelta": {"theme": "light"}}),
    "post /sessions/{session_id}/rewind": _Body(
        adk.RewindSessionRequest, {"rewindBeforeInvocationId": "e-1"}
    ),
    "post /sessions/{session_id}/artifacts": _Body(
        adk.SaveArtifactRequest, {"filename": "notes.txt", "artifact": {"text": "Hello"}}
    ),
    "patch /memory": _Body(adk.UpdateMemoryRequest, {"sessionId": "s1"}),
}
# The routes' own parameters, by name.
_MEANINGS = {
    "name": "A pipeline, from `GET /pipelines`.",
    "app_name": "A pipeline, from `GET /list-apps`.",
    "user_id": "Any name, or with authentication the caller's.",
    "session_id": "A session's `id`.",
    "artifact_name": "An artifact's file name.",
    "version_id": "A version's number, or `latest`.",
    "context_id": "A conversation's `contextId`.",
    "thread_id": "A conversation's `threadId`.",
    "threadId": "The conversation to join.",
    "chat_id": "A chat's `id`.",
    "task_id": "The `taskId` that starting the task gave.",
    "input_id": "The `inputId` of one of the task's open `inputs`.",
    "artifact_id": "The `artifactId` of a file, dataset or data record.",
    "version": "A data record's or an artifact's version. By default, the latest.",
    "limit": "The most conversations to list.",
    "offset": "How many conversations to pass over.",
    "user": "Whose conversation it is, if not the caller's own.",
}
_STARTS_TASK = {"post /tasks", "post /tasks/{task_id}/inputs/{input_id}", "post /tasks/{task_id}/retry"}
_STOPS_ON_DISCONNECT = {"post /agui", "post /ai-sdk", "post /run_sse"}
_BODY_IS_OPTIONAL = {"post /sessions", "post /sessions/{session_id}"}
_MAY_BE_EMPTY = {"get /tasks/{task_id}/stream", "get /ai-sdk/{chat_id}/stream"}
_JSON_OR_STREAM = {"post /a2a", "get /contexts/{context_id}/trace", "post /tasks/{task_id}/inputs/{input_id}"}
_RESUMES = _MAY_BE_EMPTY | {
    "post /agui",
    "post /a2a",
    "get /contexts/{context_id}/stream",
    "get /contexts/{context_id}/trace",
}
_STREAMS = _STARTS_TASK | _STOPS_ON_DISCONNECT | _RESUMES | {"get /agui/connect", "post /agui/connect"}
_FILTERED = _STARTS_TASK | {"get /tasks/{task_id}/stream", "get /contexts/{context_id}/stream"}
_FILTERS = {
    "kind": "Only these kinds, with commas between.",
    "taskId": "Only these tasks or subtasks.",
    "thoughtType": "Of thoughts, only these.",
    "verbosity": "Of thoughts, only these.",
}
_TELLS_STEPS = {
    "post /agui",
    "get /agui/connect",
    "post /agui/connect",
    "get /agui/message_snapshot/{thread_id}",
}
_DOWNLOAD = "get /contexts/{context_id}/artifacts/{artifact_id}"


class Documented(FastAPI):
    """A FastAPI app whose OpenAPI document has those additions."""

    def openapi(self) -> Json:
        document = super().openapi()
        if "securitySchemes" not in document.setdefault("components", {}):  # FastAPI keeps the document.
            _complete(document)
        return document


def _complete(document: Json) -> None:
    models: list[type[BaseModel]] = [Problem, *(body.model for body in _BODIES.values())]
    refs, schemas = models_json_schema(
        [(model, "validation") for model in models], ref_template=_SCHEMAS + "{model}"
    )
    named = {model: ref for (model, _), ref in refs.items()}
    components = document["components"]
    own = {k: v for k, v in components.get("schemas", {}).items() if not k.endswith("ValidationError")}
    components["schemas"] = own | schemas["$defs"]
    components["securitySchemes"] = {
        "bearer": {
            "type": "http",
            "scheme": "bearer",
            "description": "An API key or a JWT, if one is needed.",
        }
    }
    refusal = {"description": "Refused.", "content": {"application/problem+json": {"schema": named[Problem]}}}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            key = f"{method} {path.removeprefix(_PIPELINE).removeprefix(_ADK_USER)}"
            operation["responses"].pop("422", None)
            operation["responses"] |= _successes(key) | {"4XX": refusal, "5XX": refusal}
            if not is_open(path):
                operation["security"] = [{"bearer": []}]
            if path.startswith((_PIPELINE, _ADK_USER, "/run")):
                for parameter in operation["parameters"]:
                    if meaning := _MEANINGS.get(parameter["name"]):
                        parameter["description"] = meaning
                operation["parameters"] += _parameters(key)
            if body := _BODIES.get(key):
                content = {"application/json": {"schema": named[body.model], "example": body.example}}
                operation["requestBody"] = {"required": key not in _BODY_IS_OPTIONAL, "content": content}


def _successes(key: str) -> Json:
    json: Json = {"application/json": {"schema": {"type": "object"}}}
    found: Json = {}
    if key in _STREAMS:
        content: Json = {"text/event-stream": {}} | (json if key in _JSON_OR_STREAM else {})
        found["200"] = {"description": "A stream has one JSON object in each `data:`.", "content": content}
    if key in _STARTS_TASK:
        found["202"] = {"description": "Begun, when `Accept` asks for JSON. See `Location`.", "content": json}
    if key in _MAY_BE_EMPTY:
        found["204"] = {"description": "Nothing is left to send."}
    if key == _DOWNLOAD:
        found["200"] = {"description": "The artifact, as an attachment.", "content": {"*/*": {}}}
    return found


def _parameters(key: str) -> list[Json]:
    found = []
    if key in _FILTERED:
        found += [_filter(name, meaning, str | None) for name, meaning in _FILTERS.items()]
        found.append(_filter("internal", "Add the `internal:*` events. Operators only.", bool, default=False))
    found.append(_parameter("view", "A policy. Only operators may ask for a wider one.", Policy))
    if key in _STOPS_ON_DISCONNECT or key == "post /run":
        found.append(_parameter("on_disconnect", "What becomes of the task if you leave.", OnDisconnect))
    if key == "post /tasks":
        meaning = "Any text, such as a UUID. A repeat with the same key and body joins the first task."
        found.append(_parameter("Idempotency-Key", meaning, place="header"))
    if key in _TELLS_STEPS:
        found.append(_parameter("steps", "The kind of message that names the steps at work.", StepsAs))
    if key in _RESUMES:
        found.append(_parameter("Last-Event-ID", "Send only what follows this frame.", _FRAME_ID, "header"))
        found.append(_parameter("lastEventId", "The same, for a client that cannot set headers.", _FRAME_ID))
    if key.startswith("get ") and (key in _STREAMS or key == _DOWNLOAD):
        found.append(_parameter("ticket", "From `POST /tickets`, in place of a credential."))
    return found


def _filter(name: str, description: str, kind: Any, **more: Any) -> Json:
    found = _parameter(name, description, kind)
    found["schema"] |= {"description": description, "title": name.title(), **more}
    return found | {"required": False}


def _parameter(name: str, description: str, kind: Any = str, place: str = "query") -> Json:
    return {"name": name, "in": place, "description": description, "schema": TypeAdapter(kind).json_schema()}
