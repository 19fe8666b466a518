"""Looopy's events as a client reads them, and their JSON Schema. Clients import this, so it stays light."""

from datetime import datetime
from typing import Annotated, Any, Literal, TypeAlias, get_args

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from pydantic.alias_generators import to_camel
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

_Json: TypeAlias = dict[str, Any]
_Count: TypeAlias = Annotated[int, Field(ge=0)]

Status: TypeAlias = Literal[
    "working", "waiting-input", "waiting-auth", "waiting-subtask", "completed", "failed", "canceled"
]


class Event(BaseModel):
    """What every event has. An event that this version does not know is read as just this."""

    model_config = ConfigDict(
        alias_generator=to_camel, serialize_by_alias=True, extra="allow", frozen=True, defer_build=True
    )

    kind: str
    context_id: str
    task_id: str
    timestamp: datetime
    metadata: _Json = {}


class TaskCreated(Event):
    """A task began, or a subtask did: one visit to a node."""

    kind: Literal["task-created"]
    initiator: Literal["user", "agent"]
    parent_task_id: str | None = None


class TaskStatus(Event):
    """A task works, waits, failed or was canceled. Success is `task-complete`."""

    kind: Literal["task-status"]
    status: Status
    message: str | None = None


class TaskComplete(Event):
    """A task succeeded."""

    kind: Literal["task-complete"]
    content: str | None = None
    artifacts: list[str] = []


class SubtaskCreated(Event):
    """This task began another."""

    kind: Literal["subtask-created"]
    subtask_id: str
    prompt: str
    agent_id: str | None = None


class ContentDelta(Event):
    """More of a message. Parallel speakers interleave, each with its own `messageId`."""

    kind: Literal["content-delta"]
    message_id: str
    delta: str
    index: _Count


class ContentComplete(Event):
    """The whole of a message, in place of its deltas. With no content, it takes the message back."""

    kind: Literal["content-complete"]
    message_id: str
    content: str
    finish_reason: str


class ThoughtStream(Event):
    """A thought, or more of the one with this `thoughtId`. With `metadata.replaced`, all of it anew."""

    kind: Literal["thought-stream"]
    thought_id: str
    thought_type: Literal["planning", "reasoning", "reflection", "decision", "observation", "strategy"]
    verbosity: Literal["brief", "normal", "detailed"]
    content: str
    index: _Count


class ToolStart(Event):
    """A tool was called."""

    kind: Literal["tool-start"]
    tool_call_id: str
    tool_name: str
    arguments: _Json


class ToolProgress(Event):
    """How far a tool or a function node has come."""

    kind: Literal["tool-progress"]
    tool_call_id: str
    progress: float = Field(ge=0, le=1)
    message: str | None = None


class ToolComplete(Event):
    """A tool returned or failed."""

    kind: Literal["tool-complete"]
    tool_call_id: str
    tool_name: str
    success: bool
    result: Any = None
    error: str | None = None


class InputRequired(Event):
    """The task needs an approval, an answer or the result of a client's tool."""

    kind: Literal["input-required"]
    input_id: str
    input_type: Literal["tool-execution", "confirmation", "clarification", "selection", "custom"]
    prompt: str
    require_user: bool = False
    schema_: _Json | None = Field(None, alias="schema")
    options: list[Any] = []


class InputReceived(Event):
    """An input was answered."""

    kind: Literal["input-received"]
    input_id: str
    provided_by: Literal["user", "agent"]
    user_id: str | None = None
    agent_id: str | None = None


class AuthRequired(Event):
    """The user must sign in. It is answered like an input."""

    kind: Literal["auth-required"]
    auth_id: str
    input_id: str
    auth_type: Literal["oauth2", "api-key", "password", "biometric", "custom"]
    prompt: str
    provider: str | None = None
    scopes: list[str] = []
    auth_url: str | None = None


class AuthCompleted(Event):
    """The user signed in."""

    kind: Literal["auth-completed"]
    auth_id: str
    input_id: str
    user_id: str


class _Write(Event):
    artifact_id: str
    name: str | None = None
    description: str | None = None


class FileWrite(_Write):
    """A chunk of a file. Only the first has its name, type and encoding."""

    kind: Literal["file-write"]
    data: str
    index: _Count
    complete: bool
    mime_type: str | None = None
    encoding: Literal["utf-8", "base64"] | None = None


class DataWrite(_Write):
    """One version of a record, whole."""

    kind: Literal["data-write"]
    data: _Json


class DatasetWrite(_Write):
    """A batch of rows. Only the first has the dataset's name and schema."""

    kind: Literal["dataset-write"]
    rows: list[_Json]
    index: _Count
    complete: bool
    schema_: _Json | None = Field(None, alias="schema")


class InternalThoughtProcess(Event):
    """For operators: where a node is, around a call to a model or a tool."""

    kind: Literal["internal:thought-process"]
    iteration: _Count
    stage: Literal["pre-llm", "post-llm", "pre-tool", "post-tool"]
    reasoning: str
    state: _Json


class InternalLlmCall(Event):
    """For operators: a model was called."""

    kind: Literal["internal:llm-call"]
    iteration: _Count
    model: str
    message_count: _Count
    tool_count: _Count


class InternalCheckpoint(Event):
    """For operators: a checkpoint was passed."""

    kind: Literal["internal:checkpoint"]
    iteration: _Count
    name: str | None = None


class StateDelta(Event):
    """Keys of the shared state changed. An addition to Looopy."""

    kind: Literal["state-delta"]
    values: _Json


class ContextRewound(Event):
    """Tasks whose first frame's id is `to` or later have left the conversation. An addition to Looopy."""

    kind: Literal["context-rewound"]
    to: _Count


class Custom(Event):
    """An event of the pipeline's own. An addition to Looopy."""

    kind: Literal["custom"]
    name: str
    value: Any = None


class Transient(Event):
    """From a node in `transient_events` mode, with further fields by kind. An addition to Looopy."""

    kind: str = Field(pattern=r"^data-[a-z]+-node-[a-z-]+$")
    transient: Literal[True]
    node_id: str = Field(alias="node_id")
    path: str


def _kinds(base: type[Event]) -> dict[str, type[Event]]:
    found = dict.fromkeys(get_args(base.model_fields["kind"].annotation), base)
    for model in base.__subclasses__():
        found |= _kinds(model)
    return found


KINDS = _kinds(Event)
"""The model for each kind, other than the transient family."""


def parse_event(frame: _Json) -> Event:
    """Raises `ValidationError` for a malformed frame, but not for one that a later server might send."""
    model = KINDS.get(str(frame.get("kind")), Transient if frame.get("transient") else Event)
    try:
        return model.model_validate(frame)
    except ValidationError as error:
        if any(fault["type"] not in ("literal_error", "string_pattern_mismatch") for fault in error.errors()):
            raise
        return Event.model_validate(frame)


def json_schema() -> _Json:
    """One schema that each frame's data fits."""
    models = [(model, "validation") for model in (*KINDS.values(), Transient)]
    references, definitions = models_json_schema(models, schema_generator=_WireSchema)  # type: ignore[arg-type]
    head = {"$schema": _WireSchema.schema_dialect, "title": "Looopy event"}
    return head | {"oneOf": list(references.values())} | definitions


class _WireSchema(GenerateJsonSchema):
    """On the wire an optional field is left out, and is never null."""

    def nullable_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def default_schema(self, schema: Any) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False
