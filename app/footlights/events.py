"""All that can happen in a conversation, as one closed union.

These classes are the log's storage format: a row holds a class name and its fields. Add fields with
defaults, and never rename or remove one.
"""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Visibility: TypeAlias = Literal["user", "internal", "zero_cost"]
Mark: TypeAlias = Literal["show", "hide"]
Mode: TypeAlias = Literal["silent", "status_only", "transient_events", "full"]
Policy: TypeAlias = Literal["filtered", "progressive", "annotated", "transparent"]
NodeKind: TypeAlias = Literal[
    "agent", "custom", "function",
    "sequence", "parallel", "loop", "graph", "map", "route", "fallback",
    "join", "transform", "tap", "checkpoint",
]  # fmt: skip
Secret: TypeAlias = Literal["thoughts", "tools", "tool_args", "tool_results"]
FinishReason: TypeAlias = Literal["stop", "length", "tool_calls", "content_filter"]
Outcome: TypeAlias = Literal["completed", "waiting", "failed", "canceled"]
Json: TypeAlias = dict[str, Any]


@dataclass(frozen=True, slots=True)
class Voice:
    """Who an event came from, and how much of it a user could have at that moment."""

    path: str
    kind: NodeKind
    visibility: Visibility
    mode: Mode
    visit: int = 0
    """Which run of a node within the task. The root's is 0."""
    policy: Policy = "filtered"
    mark: Mark | None = None
    pinned: bool = False
    """The author chose the mode, so no policy changes it."""
    private: tuple[Secret, ...] = ()
    held: int | None = None
    """The visit of the fallback choice that must succeed before any of this is shown."""
    released: bool = False
    """This repeats an event that was held."""
    source: "Voice | None" = None
    """Whose words these are, when a node passes on another's."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2].partition("#")[0]

    @property
    def muted(self) -> bool:
        """The author hid it, so nothing may pass its words on."""
        return self.mode in ("silent", "status_only") if self.pinned else self.mark == "hide"


# A task, and its runs: the stretches between its start, its waits and its outcome.


@dataclass(frozen=True, slots=True)
class UserMessage:
    id: str
    text: str


@dataclass(frozen=True, slots=True)
class TaskStarted:
    run_id: str
    message: UserMessage


@dataclass(frozen=True, slots=True)
class TaskCompleted:
    pass


@dataclass(frozen=True, slots=True)
class TaskCanceled:
    pass


@dataclass(frozen=True, slots=True)
class TaskFailed:
    code: str
    message: str
    retryable: bool
    error_id: str
    """Finds the cause in the server's log."""
    detail: str = ""
    """For operators."""


# What nodes do.


@dataclass(frozen=True, slots=True)
class NodeStarted:
    voice: Voice
    parent: int | None
    """The visit that ran this one."""
    shown_parent: int = 0
    """The nearest visit above that is not silent."""


@dataclass(frozen=True, slots=True)
class NodeFinished:
    voice: Voice
    outcome: Outcome


@dataclass(frozen=True, slots=True)
class Signal:
    """A route, loop or map reports its progress."""

    voice: Voice
    name: str
    data: Json


@dataclass(frozen=True, slots=True)
class TextStarted:
    voice: Voice
    message_id: str
    thought: bool = False


@dataclass(frozen=True, slots=True)
class TextDelta:
    voice: Voice
    message_id: str
    delta: str
    thought: bool = False


@dataclass(frozen=True, slots=True)
class TextEnded:
    voice: Voice
    message_id: str
    text: str
    """The deltas, joined, so that a history can be read without them."""
    thought: bool = False
    finish_reason: FinishReason = "stop"


@dataclass(frozen=True, slots=True)
class ToolCalled:
    voice: Voice
    call_id: str
    name: str
    args: Json
    message_id: str


@dataclass(frozen=True, slots=True)
class ToolReturned:
    voice: Voice
    call_id: str
    name: str
    result: Any
    error: str | None = None
    callee: Voice | None = None
    """The agent or node that the tool ran, whose words the result is."""


@dataclass(frozen=True, slots=True)
class StateChanged:
    voice: Voice
    values: Json
    listed: Literal["public", "private"] | None = None


@dataclass(frozen=True, slots=True)
class StateShown:
    """The state that a client has as a run begins."""

    values: Json
    unfiltered: list[str] = field(default_factory=list)
    """The keys that the `filtered` policy would have kept back."""


@dataclass(frozen=True, slots=True)
class DataWritten:
    voice: Voice
    artifact_id: str
    name: str
    data: Any


@dataclass(frozen=True, slots=True)
class ModelUsed:
    voice: Voice | None
    input_tokens: int
    output_tokens: int
    total_tokens: int


RunStart: TypeAlias = TaskStarted
RunEnd: TypeAlias = TaskCompleted | TaskCanceled | TaskFailed
Speech: TypeAlias = TextStarted | TextDelta | TextEnded | ToolCalled | ToolReturned | DataWritten
Event: TypeAlias = (
    RunStart | RunEnd | NodeStarted | NodeFinished | Signal | Speech | StateChanged | StateShown | ModelUsed
)


def whole_text(voice: Voice, message_id: str, text: str, finish_reason: FinishReason = "stop") -> list[Event]:
    """A message that arrives all at once."""
    return [
        TextStarted(voice, message_id),
        TextDelta(voice, message_id, text),
        TextEnded(voice, message_id, text, finish_reason=finish_reason),
    ]


def outcome_of(end: RunEnd) -> Outcome:
    match end:
        case TaskCompleted():
            return "completed"
        case TaskCanceled():
            return "canceled"
        case TaskFailed():
            return "failed"


@dataclass(frozen=True, slots=True)
class Entry:
    """An event in its place in a context's log."""

    position: int
    task_id: str
    at: int
    """Milliseconds since the epoch."""
    event: Event
