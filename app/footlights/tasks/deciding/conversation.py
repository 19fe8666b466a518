"""What a request needs to know of the turns before it."""

import pickle
from collections import defaultdict
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field
from typing import Any, Literal

from footlights.events import (
    Adopted,
    Entry,
    Event,
    Input,
    InputAnswered,
    InputRequested,
    Invoked,
    Json,
    ModelRefused,
    Outcome,
    Recalled,
    RefusalCause,
    Rewound,
    RunEnd,
    StateChanged,
    StateSet,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskResumed,
    TaskStarted,
    TaskWaiting,
    TextEnded,
    TextReplaced,
    UserMessage,
    outcome_of,
)
from footlights.topology.policies import faces_user
from footlights.view.events import View
from footlights.view.state import SharedState

KINDS: tuple[type[Event], ...] = (
    *(TaskStarted, TaskResumed, TaskWaiting, TaskCompleted, TaskCanceled, TaskFailed),
    *(InputRequested, InputAnswered, Invoked, Recalled, Rewound, StateChanged, StateSet),
    *(Adopted, TextEnded, TextReplaced, ModelRefused),
)


def surviving(entries: Sequence[Entry]) -> list[Entry]:
    """The entries that no later rewind has dropped."""
    kept: list[Entry] = []
    for entry in entries:
        if isinstance(entry.event, Rewound):
            while kept and kept[-1].position >= entry.event.to:
                kept.pop()
        else:
            kept.append(entry)
    return kept


def own_invocation(position: int) -> str:
    """ADK's id for a change to its session that no run made."""
    return f"footlights-{position}"


def bookmark(position: int) -> str:
    """ADK's id for the place in its session where a turn begins."""
    return f"footlights-turn-{position}"


@dataclass
class LastTask:
    """A context's latest task, which is the only one that can be resumed or retried."""

    id: str
    origin: int
    """Where it began, or for a retry where its first attempt did."""
    message: UserMessage
    earlier: int
    """How many lines came before it."""
    state: Json
    """As shown when it began."""
    status: Literal["working"] | Outcome = "working"
    invocation_id: str | None = None
    inputs: list[Input] = field(default_factory=list)
    """All that it is waiting for, or was when it last waited."""
    answers_seen: int = 0
    """How many the conversation had when the answered ones last left `inputs`."""
    refusal: RefusalCause | None = None
    """Why a model call of its latest attempt was refused, though a fallback may yet have answered."""
    cut: list[tuple[int, TextEnded]] = field(default_factory=list)
    results: Json = field(default_factory=dict)
    """The late results that it began with. Its message is then empty."""


class Conversation:
    """A summary of a context's log, without the turns that an edit has dropped."""

    def __init__(self, head: int = 0, entries: Sequence[Entry] = ()) -> None:
        self.head = head
        self.entries = surviving(entries)
        self.state = SharedState()
        self.lines: list[Recalled] = []
        """The text of the conversation, as the user saw it."""
        self.positions: dict[str, int] = {}
        """Of each user's message, by id."""
        self.invocations: dict[int, str] = {}
        self.inputs: dict[str, Input] = {}
        """Every one ever asked for, by its own id and by that of its call."""
        self.asked_by: dict[str, str] = {}
        self.answered: set[str] = set()
        self.refusals: dict[str, RefusalCause] = {}
        """The invocations that failed because a model would not take their prompt."""
        self.results: defaultdict[str, list[Any]] = defaultdict(list)
        """What clients have sent so far for each long-running tool, by its input's id.

        A list is replaced and never changed, since copies share it.
        """
        self.settled: set[str] = set()
        """The inputs that were declined, or that the coordinator answered."""
        self.task: LastTask | None = None
        for entry in self.entries:
            self._note(entry)

    def extended(self, head: int, entries: Sequence[Entry]) -> "Conversation":
        """With the entries that follow its own. It may be this very object, changed."""
        if any(isinstance(entry.event, Rewound) for entry in entries):
            return Conversation(head, [*self.entries, *entries])
        self.head = head
        self.entries += entries
        for entry in entries:
            self._note(entry)
        return self

    def copy(self) -> "Conversation":
        """Hooks and tools are handed values of the state and of the last task, so those are copied whole."""
        twin = Conversation()
        vars(twin).update({name: copy(value) for name, value in vars(self).items()})
        # This is many times quicker than `deepcopy`.
        twin.state, twin.task = pickle.loads(pickle.dumps((self.state, self.task)))
        return twin

    @property
    def is_adopted(self) -> bool:
        return bool(self.entries) and isinstance(self.entries[0].event, Adopted)

    @property
    def waiting_for(self) -> list[Input]:
        waits = self.task.inputs if self.task and self.task.status == "waiting" else []
        return [wanted for wanted in waits if wanted.id not in self.answered]

    def before(self, position: int) -> "Conversation":
        return Conversation(self.head, [entry for entry in self.entries if entry.position < position]).copy()

    def _note(self, entry: Entry) -> None:
        event, task = entry.event, self.task
        self.state.note(event)
        if isinstance(event, Recalled | StateSet):
            self.invocations[entry.position] = own_invocation(entry.position)
        match event:
            case TaskStarted(message=UserMessage() as message):
                state = self.state.values
                self.invocations[entry.position] = bookmark(entry.position)
                self.task = LastTask(entry.task_id, entry.position, message, len(self.lines), dict(state))
                self._add(entry, Recalled(message.id, "user", message.parts))
            case TaskStarted(results=results) if results:
                nothing, state = UserMessage(entry.task_id, ()), dict(self.state.values)
                self.task = LastTask(entry.task_id, entry.position, nothing, len(self.lines), state)
                self.task.results = results
                for input_id, value in results.items():
                    self.results[input_id] = [*self.results[input_id], value]
            case Recalled(role="user" | "assistant"):
                self._add(entry, event)
            case InputAnswered(input_id):
                self.answered.add(input_id)
                self.results[input_id] = [*self.results[input_id], event.value]
                self.settled |= {input_id} if event.declined or event.by_coordinator else set()
            case _ if task:
                self._note_for(task, entry)

    def _note_for(self, task: LastTask, entry: Entry) -> None:
        match event := entry.event:
            case TaskStarted():
                task.id, task.status, task.cut, task.inputs = entry.task_id, "working", [], []
                task.refusal = None
                self.refusals.pop(task.invocation_id or "", None)
            case ModelRefused(cause):
                task.refusal = cause
            case TaskFailed(code):
                task.status = "failed"
                if task.invocation_id and (why := "content" if code == "model_blocked" else task.refusal):
                    self.refusals[task.invocation_id] = why
            case TaskResumed():
                task.status = "working"
            case Invoked(invocation_id):
                task.invocation_id = self.invocations[entry.position] = invocation_id
            case InputRequested(wanted):
                self.inputs |= dict.fromkeys(filter(None, (wanted.id, wanted.call_id)), wanted)
                self.asked_by[wanted.id] = entry.task_id
                self._drop_answered(task)
                task.inputs.append(wanted)
            case TextEnded(voice, message_id, text, thought=False) if faces_user(voice, voice.policy):
                if text and event in View()(event):
                    self._add(entry, Recalled(message_id, "assistant", (text,)))
                    task.cut += [(entry.position, event)] if event.cut else []
            case TextReplaced(ended=True):
                self._reword(task, event)
            case _ if isinstance(event, RunEnd):
                task.status = outcome_of(event)

    def _drop_answered(self, task: LastTask) -> None:
        if task.answers_seen != len(self.answered):
            task.inputs = [each for each in task.inputs if each.id not in self.answered]
            task.answers_seen = len(self.answered)

    def _reword(self, task: LastTask, change: TextReplaced) -> None:
        task.cut = [(at, text) for at, text in task.cut if text.message_id != change.message_id]
        self.lines = [
            Recalled(line.id, line.role, (change.text,)) if line.id == change.message_id else line
            for line in self.lines
            if change.text or line.id != change.message_id
        ]

    def _add(self, entry: Entry, line: Recalled) -> None:
        self.lines.append(line)
        if line.role == "user":
            self.positions[line.id] = entry.position
