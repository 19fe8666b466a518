"""What a client asks for, and the contexts, tasks and runs that come of it, in no protocol's words."""

from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias
from uuid import uuid4

from footlights.events import Attachment, Json, Offered, Outcome, Recalled, UserMessage


def new_id() -> str:
    return uuid4().hex


@dataclass(frozen=True, slots=True)
class Address:
    """Names one context. Two users who pick the same id have different addresses."""

    pipeline: str
    user: str
    context_id: str


@dataclass(frozen=True, slots=True)
class Answer:
    """A reply to a pause, which it names by the id of the input or of the tool call."""

    to: str
    value: Any = None
    cancelled: bool = False
    error: str | None = None
    """A client's tool failed."""
    message_id: str | None = None
    by_coordinator: bool = False
    implicit: bool = False
    """It is a tool's message in a history that was sent again, so it may well be old."""
    files: tuple[Attachment, ...] = ()


@dataclass(frozen=True, slots=True)
class Turn:
    """What one request asks of a conversation: a new message, answers to pauses, or both."""

    context_id: str
    run_id: str | None = None
    """The client's name for this run, by which it can join again."""
    message: UserMessage | None = None
    """The user's message, if the request ends with one."""
    history: tuple[Recalled, ...] = ()
    answers: tuple[Answer, ...] = ()
    task_id: str | None = None
    """The task that the request names, if it does."""
    retry: bool = False
    state: Json | None = None
    offer: Offered | None = None
    values: Json = field(default_factory=dict)
    """What the request holds for `client_values()`."""
    tool_choice: str | None = None
    """`required`, `none`, or the name of a client's tool that the model must call."""
    only_results: bool = False
    """Its task is not waiting, and the protocol will refuse any answer but a long-running tool's."""
    must_answer: bool = False
    """The protocol requires a pause to be answered, so a new message may not dismiss it."""
    once: bool = False
    """Sending the message again is a repeat, and not a wish for another reply."""
    id_is_ours: bool = False
    """The protocol gives a message no id, so a repeat cannot be told by that."""
    run_config: Any = None
    """ADK's `RunConfig`, if a hook chose one for this request."""
    state_delta: Json = field(default_factory=dict)
    """In place of `state`: just the keys to write, which the route has found writable."""
    custom_metadata: Json = field(default_factory=dict)
    """For ADK's `RunConfig`, beneath any that the server sets."""


Status: TypeAlias = Literal["working"] | Outcome


@dataclass(frozen=True, slots=True)
class TaskRecord:
    """Where a task is in its context's log, and how it stands."""

    id: str
    context_key: str
    context_id: str
    position: int
    """The position of its first event."""
    status: Status
    status_position: int


@dataclass(frozen=True, slots=True)
class TaskFilter:
    """Which of a user's tasks to list. `None` matches any."""

    context_id: str | None = None
    status: str | None = None
    changed_since: int = 0
    """In milliseconds since the epoch."""
    for_sign_in: bool | None = None
    """Whether the first thing that a waiting task wants is a sign-in."""


@dataclass(frozen=True, slots=True)
class TaskPage:
    """Some of the tasks that match a filter, each with the time at which its status last changed."""

    tasks: list[tuple[int, TaskRecord]]
    total: int
    has_more: bool


@dataclass(frozen=True, slots=True)
class RunRecord:
    """Where one of a task's runs begins."""

    task: TaskRecord
    position: int


@dataclass(frozen=True, slots=True)
class ContextSummary:
    """A line in a user's list of conversations. The times are milliseconds since the epoch."""

    id: str
    created_at: int
    updated_at: int
    title: str
