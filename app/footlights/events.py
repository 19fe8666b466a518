"""All that can happen in a conversation, as one closed union.

These classes are the log's storage format: a row holds a class name and its fields. Add fields with
defaults, and never rename or remove one.
"""

from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, TypeAlias, get_args

Visibility: TypeAlias = Literal["user", "internal", "zero_cost"]
Mark: TypeAlias = Literal["show", "hide"]
Mode: TypeAlias = Literal["silent", "status_only", "transient_events", "full"]
Policy: TypeAlias = Literal["filtered", "thinking", "progressive", "annotated", "transparent"]
NodeKind: TypeAlias = Literal[
    "agent", "custom", "function",
    "sequence", "parallel", "loop", "graph", "map", "route", "fallback",
    "join", "transform", "tap", "checkpoint",
]  # fmt: skip
Secret: TypeAlias = Literal["thoughts", "tools", "tool_args", "tool_results"]
FinishReason: TypeAlias = Literal["stop", "length", "tool_calls", "content_filter"]
Outcome: TypeAlias = Literal["completed", "waiting", "failed", "canceled"]
ThoughtType: TypeAlias = Literal["planning", "reasoning", "reflection", "decision", "observation", "strategy"]
Verbosity: TypeAlias = Literal["brief", "normal", "detailed"]
OnBusy: TypeAlias = Literal["reject", "enqueue", "interrupt"]
RefusalCause: TypeAlias = Literal["content", "size", "file", "request", "unknown"]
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
    withheld: bool = False
    """An `after_agent_callback` may replace these words, so no policy sends them."""

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2].partition("#")[0]

    @property
    def muted(self) -> bool:
        """The author hid it, so nothing may pass its words on."""
        return self.mode in ("silent", "status_only") if self.pinned else self.mark == "hide"


# What a client brings.


@dataclass(frozen=True, slots=True)
class Attachment:
    """A file in a user's message: its bytes as base64, or a URL for the model's provider to read."""

    mime_type: str
    data: str | None = None
    url: str | None = None
    name: str | None = None


@dataclass(frozen=True, slots=True)
class UserMessage:
    id: str
    parts: tuple[str | Attachment, ...]
    extras: Json = field(default_factory=dict)
    """The message's fields that no model is given, such as `metadata`, as the client spelt them."""

    @property
    def text(self) -> str:
        return "\n".join(part for part in self.parts if isinstance(part, str))


@dataclass(frozen=True, slots=True)
class PastCall:
    """A tool call in a history that a client brought."""

    id: str
    name: str
    args: Json


@dataclass(frozen=True, slots=True)
class Recalled:
    """A message from a history that a client brought to a context which was new to us."""

    id: str
    role: Literal["user", "assistant", "tool"]
    parts: tuple[str | Attachment, ...] = ()
    calls: tuple[PastCall, ...] = ()
    answers: str | None = None
    """For a tool's message: the id of the call."""
    author: str = field(default="", kw_only=True)
    invocation_id: str = field(default="", kw_only=True)
    """These two are what a client of ADK's API gave with it."""


@dataclass(frozen=True, slots=True)
class ClientTool:
    """A tool that the client runs, such as a dialog in the page."""

    name: str
    description: str
    parameters: Json


@dataclass(frozen=True, slots=True)
class Offered:
    """What a client gives the agents for one task. Kept, since an answer or retry may not bring it again."""

    tools: tuple[ClientTool, ...] = ()
    notes: tuple[str, ...] = ()
    values: Json = field(default_factory=dict)
    """What `client_values()` returns."""
    context: tuple[Json, ...] = ()
    """AG-UI's `context` as it was sent. It is among the notes too."""


@dataclass(frozen=True, slots=True)
class StateSet:
    """State written from outside the pipeline, by a client or by the `initial_state` hook."""

    values: Json
    removed: tuple[str, ...] = ()
    private: bool = False
    came_with: Literal["session", "message"] | None = field(default=None, kw_only=True)
    """In ADK's API: it is a new session's state, or the `stateDelta` of the next message."""


@dataclass(frozen=True, slots=True)
class Rewound:
    """Everything from this position on is no longer part of the conversation, though it stays stored."""

    to: int
    restored: dict[str, int] = field(default_factory=dict)
    """The versions that ADK saved to put back artifacts which the user was shown, by name."""


@dataclass(frozen=True, slots=True)
class Adopted:
    """The log begins with a session that ADK stored before Footlights came. These are ADK's ids for it."""

    user_id: str
    session_id: str


# Pauses.


@dataclass(frozen=True, slots=True)
class Input:
    """Something that a task needs before it can go on."""

    id: str
    kind: Literal["approval", "question", "sign_in", "client_tool", "result"]
    """A `result` is that of a long-running tool."""
    prompt: str
    voice: Voice | None
    ref: tuple[str, str]
    """The ids of ADK's event and call."""
    schema: Json | None = None
    call_id: str | None = None
    tool: str | None = None
    args: Json | None = None
    details: Json = field(default_factory=dict)
    interim: Any = None
    """What a long-running tool returned when it began."""
    expires_at: int | None = None
    require_user: bool = False
    """Its author says that no coordinator may answer it."""

    @property
    def is_for_user(self) -> bool:
        return self.require_user or self.kind in ("approval", "sign_in")

    @property
    def is_needed(self) -> bool:
        """A pipeline can go on without a tool, but not without what it asked for."""
        return self.kind in ("question", "sign_in")


@dataclass(frozen=True, slots=True)
class InputRequested:
    input: Input


@dataclass(frozen=True, slots=True)
class InputAnswered:
    input_id: str
    by: str
    declined: bool = False
    value: Any = None
    """Never that of a sign-in."""
    by_coordinator: bool = False


@dataclass(frozen=True, slots=True)
class SignedIn:
    """The answer to a sign-in has been exchanged for a token, which is good until `expires_at`."""

    input_id: str
    expires_at: int


# A task, and its runs: the stretches between its start, its waits and its outcome.


@dataclass(frozen=True, slots=True)
class TaskStarted:
    run_id: str
    message: UserMessage | None
    origin: int | None = None
    """For a retry, which has no message: where the first attempt began."""
    model: str = ""
    """The root's, if it is a model agent."""
    revision: int = 0
    """0 if it was stored by 0.1.0. Encoders go by this, so that an old task replays as it was sent."""
    results: Json = field(default_factory=dict)
    """In place of a message: further results of long-running tools, by the id of each one's input."""


@dataclass(frozen=True, slots=True)
class Invoked:
    """ADK's id for this turn, by which it is resumed or rewound."""

    invocation_id: str


@dataclass(frozen=True, slots=True)
class TaskWaiting:
    """The run is over, and the task goes on once these inputs are answered."""

    inputs: tuple[Input, ...]


@dataclass(frozen=True, slots=True)
class TaskResumed:
    run_id: str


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


# What another process must know in order to go on with a run. No reader is sent these.


@dataclass(frozen=True, slots=True)
class RunOptions:
    """What a client chose for this one run."""

    tool_choice: str | None = None
    metadata: Json = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Unstored:
    """The run now depends on something that is only in its process's memory."""

    QUESTION: ClassVar[str] = "a request for input that had not yet gone out"

    what: str


@dataclass(frozen=True, slots=True)
class CodeBegan:
    """A tool, function or custom agent is about to run. This is stored before it does."""

    visit: int
    name: str
    call_id: str = ""
    """For a tool. For a step inside an `AgentTool`, this and `visit` are those of the outer call."""


@dataclass(frozen=True, slots=True)
class CodeEnded:
    """A tool's result is kept, or a step's code is waiting for a step that it runs."""

    visit: int
    call_id: str = ""


@dataclass(frozen=True, slots=True)
class TakenUp:
    """Another process goes on with the run."""

    handed_over: bool
    """The last one was stopping, and did not die."""
    worked_ms: int
    """For how long the run has worked so far."""


# What nodes do.


@dataclass(frozen=True, slots=True)
class NodeStarted:
    """A visit begins, or goes on after a pause."""

    voice: Voice
    parent: int | None
    """The visit that ran this one."""
    shown_parent: int = 0
    """The nearest visit above that is not silent."""
    ref: str = ""
    """ADK's path for it, if it is a node."""
    first: bool = False
    """Nothing has run before it, so what it is given is the user's message."""
    label: str = ""
    """What to tell the user while it works. The root has none, and nor has a step that 0.1.0 stored."""
    start_mode: Mode | None = None
    """For the root of a drawn flow: the mode of its start node."""
    given: str = ""
    """A reference to its input, which only a reader who was shown that can follow."""
    model: str = ""
    after: str | None = field(default=None, kw_only=True)
    """For an agent: the id of the last event that ADK had stored when it began."""
    layout: str = field(default="", kw_only=True)
    """For a group: a digest of its steps and their order."""
    made_up: bool = field(default=False, kw_only=True)
    """It was made at run time, so the plan does not have it."""


@dataclass(frozen=True, slots=True)
class NodeFinished:
    voice: Voice
    outcome: Outcome
    routes: tuple[str, ...] = ()
    """The routes that a graph's node chose. They are for telling a label from an answer, and never sent."""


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
class ThoughtStyle:
    """How `emit.thought` asked for a thought to be presented."""

    type: ThoughtType = "reasoning"
    verbosity: Verbosity = "normal"
    metadata: Json = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class TextDelta:
    voice: Voice
    message_id: str
    delta: str
    thought: bool = False
    style: ThoughtStyle | None = None


@dataclass(frozen=True, slots=True)
class TextEnded:
    voice: Voice
    message_id: str
    text: str
    """The whole message, so that a history can be read without its deltas. Empty if it was taken back."""
    thought: bool = False
    finish_reason: FinishReason = "stop"
    cut: bool = False
    """The task ended in the middle of it, so ADK never stored it."""


@dataclass(frozen=True, slots=True)
class TextReplaced:
    """Takes a preview back. The message now reads `text`, and if that is empty it leaves the conversation."""

    voice: Voice
    message_id: str
    text: str = ""
    thought: bool = False
    ended: bool = False
    """The message had ended. If not, its `TextEnded` comes next, with the same text."""


@dataclass(frozen=True, slots=True)
class ArgsDelta:
    """A piece of a call's arguments as JSON text, where the model streams them."""

    voice: Voice
    call_id: str
    name: str
    message_id: str
    delta: str
    for_client: bool = False


@dataclass(frozen=True, slots=True)
class ToolCalled:
    voice: Voice
    call_id: str
    name: str
    args: Json
    message_id: str
    ref: str = ""
    """ADK's id for it."""
    for_client: bool = False
    """The client must run it, so it gets it in every mode."""
    again: bool = False
    """It has paused the task, and is repeated for the readers from whom it was hidden."""
    provider: str = ""
    """Who runs it: `local`, `client`, `mcp`, or the name of an agent."""
    concurrent: bool = False
    """The same reply made other calls."""
    long_running: bool = False
    taken_back: bool = field(default=False, kw_only=True)
    """It was cut off in the middle of its arguments. This only closes it for those who were sent them."""


@dataclass(frozen=True, slots=True)
class ToolReturned:
    voice: Voice
    call_id: str
    name: str
    result: Any
    error: str | None = None
    callee: Voice | None = None
    """The agent or node that the tool ran, whose words the result is."""
    exposed: bool = False
    """Every reader has had the call, so each gets at least a placeholder."""
    declined: bool = False
    from_client: bool = False
    message_id: str | None = None
    """The client's own message, if the result came in one."""
    duration: int | None = field(default=None, kw_only=True)
    """For how many milliseconds it ran, if it ran here."""
    retries: int = field(default=0, kw_only=True)
    """How many calls in a row to this tool had just failed."""
    exits: bool = False
    """The tool escalated, which ends the loop around its agent."""
    detail: Any = None
    """For operators: a result that was an error, whose text may be an exception's."""
    files: tuple[Attachment, ...] = ()
    """The files in a result that the client gave."""
    review: bool = field(default=False, kw_only=True)
    """The tool changed state that was predicted, and the user is to accept or reject that."""
    taken_back: bool = field(default=False, kw_only=True)
    """As for its `ToolCalled`. The call leaves the conversation."""


@dataclass(frozen=True, slots=True)
class ToolPending:
    """What a long-running tool returned when it began. Its input repeats that at the end of the run."""

    voice: Voice
    call_id: str
    name: str
    result: Any
    callee: Voice | None = None


@dataclass(frozen=True, slots=True)
class StateChanged:
    """A node wrote state. `listed` is what `[state]` says of these keys."""

    voice: Voice
    values: Json
    listed: Literal["public", "private"] | None = None


@dataclass(frozen=True, slots=True)
class StateShown:
    """The state that a client has as a run begins."""

    values: Json
    unfiltered: list[str] = field(default_factory=list)
    """The keys that the `filtered` policy would have kept back."""
    refused: list[str] = field(default_factory=list)
    """Keys that the run's request brought, and that a client may not write."""


@dataclass(frozen=True, slots=True)
class DataWritten:
    """A JSON value for the user, such as the output of a closing function."""

    voice: Voice
    artifact_id: str
    name: str
    data: Any
    origin: Literal["output", "emit", "sources"] = "output"
    """A node's output, something that it sent on the way, or what a model's reply was grounded in."""
    description: str | None = None
    call_id: str | None = None
    version: int = 1
    saved_as: int | None = None
    """Its version in ADK's artifact service, if it is a link that was saved there."""


@dataclass(frozen=True, slots=True)
class Artifact:
    """A file or a dataset."""

    id: str
    name: str
    mime_type: str
    encoding: Literal["utf-8", "base64", "rows"]
    description: str | None = None
    schema: Json | None = None
    call_id: str | None = None
    saved_as: int | None = None
    """Its version in ADK's artifact service, if it was saved there."""


@dataclass(frozen=True, slots=True)
class ArtifactChunk:
    """One piece of a file's bytes, or of a dataset's rows."""

    voice: Voice
    artifact: Artifact
    index: int
    data: str | list[Json]
    complete: bool
    total: int | None = None
    """The whole artifact's bytes or rows: on the last chunk, and on the first if it is known by then."""


@dataclass(frozen=True, slots=True)
class ArtifactStored:
    """All its chunks are in the log, so it can be downloaded."""

    voice: Voice
    artifact: Artifact
    size: int
    """In bytes, or rows."""


@dataclass(frozen=True, slots=True)
class Progress:
    """What a tool or function reported with `emit.progress`."""

    voice: Voice
    call_id: str | None
    fraction: float
    message: str | None = None
    metadata: Json = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class ModelCalled:
    """A model is about to be asked."""

    voice: Voice
    model: str
    message_count: int
    tool_count: int


@dataclass(frozen=True, slots=True)
class ModelRefused:
    """A model call failed in a way that asking again would not cure."""

    cause: RefusalCause


@dataclass(frozen=True, slots=True)
class ModelUsed:
    """The tokens that a model's reply took."""

    voice: Voice | None
    input_tokens: int
    output_tokens: int
    total_tokens: int


@dataclass(frozen=True, slots=True)
class Custom:
    """What the `translate` hook made of an ADK event."""

    voice: Voice
    name: str
    value: Any


RunStart: TypeAlias = TaskStarted | TaskResumed
RunEnd: TypeAlias = TaskWaiting | TaskCompleted | TaskCanceled | TaskFailed
Speech: TypeAlias = (
    TextStarted | TextDelta | TextReplaced | TextEnded | ArgsDelta | ToolCalled | ToolReturned | Progress
    | DataWritten | ArtifactChunk | ArtifactStored | Custom
)  # fmt: skip
"""What a node says or does. Its mode decides who gets it."""
Continuity: TypeAlias = RunOptions | Unstored | CodeBegan | CodeEnded | TakenUp
Bookkeeping: TypeAlias = Adopted | Invoked | Offered | Rewound | ModelRefused | Continuity
Event: TypeAlias = (
    RunStart | RunEnd | InputRequested | InputAnswered | SignedIn | Recalled | Bookkeeping
    | NodeStarted | NodeFinished | Signal | Speech | ModelCalled | ModelUsed | ToolPending
    | StateChanged | StateSet | StateShown
)  # fmt: skip

WHOLE_KINDS: tuple[type[Event], ...] = tuple(
    kind for kind in get_args(Event) if kind not in (TextDelta, ArgsDelta, ArtifactChunk)
)
"""All but the pieces, which later events sum up."""


def whole_text(voice: Voice, message_id: str, text: str, finish_reason: FinishReason = "stop") -> list[Event]:
    """A message that arrives all at once."""
    return [
        TextStarted(voice, message_id),
        TextDelta(voice, message_id, text),
        TextEnded(voice, message_id, text, finish_reason=finish_reason),
    ]


def outcome_of(end: RunEnd) -> Outcome:
    match end:
        case TaskWaiting():
            return "waiting"
        case TaskCompleted():
            return "completed"
        case TaskCanceled():
            return "canceled"
        case TaskFailed():
            return "failed"


@dataclass(frozen=True, slots=True)
class Origin:
    """The ADK event that an entry comes from."""

    event_id: str
    invocation_id: str = ""
    """Stored only if it is not the task's, as inside an `AgentTool`."""


@dataclass(frozen=True, slots=True)
class Entry:
    """An event in its place in a context's log."""

    position: int
    task_id: str
    """Empty for what happens between tasks."""
    at: int
    """Milliseconds since the epoch."""
    event: Event
    origin: Origin | None = None
    """For operators. No encoder may send it."""
