"""Encodes tasks as Looopy events. Each visit to a node is a subtask."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeAlias, final

from footlights import events
from footlights.events import Entry, Input, Json
from footlights.protocols.base import annotated, error_details, iso_time, present
from footlights.protocols.encoder import Encoder, ignore
from footlights.protocols.looopy import artifacts, inputs
from footlights.protocols.steps import label_field
from footlights.topology.policies import faces_user
from footlights.view.events import Shown
from footlights.view.internals import Internal, Replies
from footlights.view.prompts import Prompts
from footlights.view.transients import Transient

_Draft: TypeAlias = tuple[str, int, Json]
"""A frame's kind, the visit whose subtask it belongs to (0 for the task itself), and its other fields."""

_MovesOn: TypeAlias = events.ToolReturned | events.TextStarted | events.NodeFinished | events.RunEnd
"""After one of these, no more will be learnt about a sign-in."""

_REPLACED = {"replaced": True}


@dataclass
class _Task:
    """What the encoder remembers of the current task, mostly to sum it up at the end."""

    started_at: int = 0
    prompt: str = ""
    revision: int = 0
    prompts: Prompts = field(default_factory=Prompts)
    replies: Replies = field(default_factory=Replies)
    began: dict[str | int, int] = field(default_factory=dict)
    """When each call and each visit did."""
    answers: dict[str, str] = field(default_factory=dict)
    artifacts: dict[str, None] = field(default_factory=dict)
    state: Json = field(default_factory=dict)
    iterations: int = 0
    tokens: int = 0
    model_calls: int = 0
    subtasks: dict[int, int] = field(default_factory=dict)
    """The parent of each."""
    blocked: dict[int, int] = field(default_factory=dict)
    inputs: dict[str, tuple[Input, int]] = field(default_factory=dict)
    replaced: set[str] = field(default_factory=set)
    sign_ins: dict[str, _Draft] = field(default_factory=dict)
    """Each `auth-completed` that waits to learn when its token expires."""
    indexes: Counter[str | int] = field(default_factory=Counter)

    def next_index(self, piece: events.TextDelta) -> int:
        """Text counts through its message, and thoughts through their task. 0.1.0 counted each apart."""
        visit = piece.voice.visit if piece.voice.visit in self.subtasks else 0
        series = visit if piece.thought and self.revision else piece.message_id
        self.indexes[series] += 1
        return self.indexes[series] - 1


@final
class LooopyEncoder(Encoder[_Draft]):
    def __init__(self, context_id: str, pipeline: str, link: Callable[[str], str]) -> None:
        """`link` gives an artifact's URL."""
        self._link = link
        self._context_id = context_id
        self._pipeline = pipeline
        self._task = _Task()

    @property
    def content(self) -> str:
        """The task's answer so far."""
        return "\n\n".join(filter(None, self._task.answers.values()))

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        drafts = self._drafts(entry, event)
        if self._task.sign_ins and isinstance(event, _MovesOn):
            drafts, self._task.sign_ins = [*self._task.sign_ins.values(), *drafts], {}
        for kind, visit, fields in drafts:
            # A pause may expose a call from a node that has no subtask.
            visit = visit if visit in self._task.subtasks else 0
            ids = {"contextId": self._context_id, "taskId": _task_id(entry, visit)}
            yield annotated({"kind": kind, **ids, **fields, "timestamp": iso_time(entry.at)}, event)
        self._task.prompts.note(event)

    def on_text_delta(self, entry: Entry, event: events.TextDelta) -> Iterable[_Draft]:
        visit, index = event.voice.visit, self._task.next_index(event)
        if event.thought:
            style = event.style or events.ThoughtStyle()
            about = {"thoughtId": event.message_id, "thoughtType": style.type, "verbosity": style.verbosity}
            extra = {"metadata": style.metadata} if style.metadata else {}
            yield "thought-stream", visit, {**about, **extra, "content": event.delta, "index": index}
        else:
            piece = {"messageId": event.message_id, "delta": event.delta, "index": index}
            yield "content-delta", visit, piece

    def on_text_started(self, entry: Entry, event: events.TextStarted) -> Iterable[_Draft]:
        if not event.thought and faces_user(event.voice, event.voice.policy):
            self._task.answers[event.message_id] = ""
        return ()

    def on_text_replaced(self, entry: Entry, event: events.TextReplaced) -> Iterable[_Draft]:
        voice, message_id = event.voice, event.message_id
        self._task.replaced.add(message_id)
        if event.thought:
            whole = events.TextDelta(
                voice, message_id, event.text, True, events.ThoughtStyle(metadata=_REPLACED)
            )
            yield from self.on_text_delta(entry, whole)
        elif event.ended:
            yield from self.on_text_ended(entry, events.TextEnded(voice, message_id, event.text))

    def on_text_ended(self, entry: Entry, event: events.TextEnded) -> Iterable[_Draft]:
        if event.message_id in self._task.answers:
            self._task.answers[event.message_id] = event.text
        if not event.thought:
            text = {"messageId": event.message_id, "content": event.text, "finishReason": event.finish_reason}
            note = {"metadata": _REPLACED} if event.message_id in self._task.replaced else {}
            yield "content-complete", event.voice.visit, text | note

    def on_tool_called(self, entry: Entry, event: events.ToolCalled) -> Iterable[_Draft]:
        if event.taken_back:  # None of its pieces was sent.
            return
        call = {"toolCallId": event.call_id, "toolName": event.name, "arguments": event.args}
        how = {"provider": event.provider, "concurrent": event.concurrent} if event.provider else None
        self._task.began[event.call_id] = entry.at
        yield "tool-start", event.voice.visit, call | present(metadata=how)

    def on_tool_returned(self, entry: Entry, event: events.ToolReturned) -> Iterable[_Draft]:
        if event.taken_back:  # None of its pieces was sent.
            return
        call = {"toolCallId": event.call_id, "toolName": event.name, "success": event.error is None}
        error = {"error": event.error} if event.error else {}
        waited = entry.at - self._task.began.pop(event.call_id, entry.at)
        cost = {"duration": waited if event.duration is None else event.duration, "retries": event.retries}
        yield "tool-complete", event.voice.visit, {**call, "result": event.result, **error, "metadata": cost}

    def on_progress(self, entry: Entry, event: events.Progress) -> Iterable[_Draft]:
        # A function node has no call id, so its subtask's id stands in.
        call_id = event.call_id or _task_id(entry, event.voice.visit)
        extra = present(message=event.message or None, metadata=event.metadata or None)
        yield "tool-progress", event.voice.visit, {"toolCallId": call_id, "progress": event.fraction, **extra}

    def on_data_written(self, entry: Entry, event: events.DataWritten) -> Iterable[_Draft]:
        self._task.artifacts[event.artifact_id] = None
        yield artifacts.data(event)

    def on_artifact_chunk(self, entry: Entry, event: events.ArtifactChunk) -> Iterable[_Draft]:
        yield artifacts.chunk(event, self._link(event.artifact.id))

    def on_artifact_stored(self, entry: Entry, event: events.ArtifactStored) -> Iterable[_Draft]:
        self._task.artifacts[event.artifact.id] = None
        if event.voice.released:
            yield artifacts.link(event, self._link(event.artifact.id))

    def on_custom(self, entry: Entry, event: events.Custom) -> Iterable[_Draft]:
        yield "custom", event.voice.visit, {"name": event.name, "value": event.value}

    def on_task_started(self, entry: Entry, event: events.TaskStarted) -> Iterable[_Draft]:
        message = event.message
        self._task = _Task(entry.at, message.text if message else "", event.revision)
        opening: Json = {
            "agentId": self._pipeline,
            "runId": event.run_id,
            **present(model=event.model or None),
        }
        opening |= {"message": {"id": message.id, "content": message.text}} if message else {}
        yield "task-created", 0, {"initiator": "user", "metadata": opening}
        yield "task-status", 0, {"status": "working"}

    def on_task_resumed(self, entry: Entry, event: events.TaskResumed) -> Iterable[_Draft]:
        yield "task-status", 0, {"status": "working", "metadata": {"runId": event.run_id}}

    def on_task_waiting(self, entry: Entry, event: events.TaskWaiting) -> Iterable[_Draft]:
        status = "waiting-auth" if all(each.kind == "sign_in" for each in event.inputs) else "waiting-input"
        why = {"blockedBy": "user", "inputIds": [each.id for each in event.inputs]}
        yield "task-status", 0, {"status": status, "metadata": why}

    def on_task_completed(self, entry: Entry, event: events.TaskCompleted) -> Iterable[_Draft]:
        task, duration = self._task, entry.at - self._task.started_at
        cost = {"duration": duration, "iterations": task.model_calls, "tokensUsed": task.tokens}
        yield "task-complete", 0, {"content": self.content, "artifacts": [*task.artifacts], "metadata": cost}

    def on_task_canceled(self, entry: Entry, event: events.TaskCanceled) -> Iterable[_Draft]:
        yield "task-status", 0, {"status": "canceled"}

    def on_task_failed(self, entry: Entry, event: events.TaskFailed) -> Iterable[_Draft]:
        why = {"reason": event.code, **error_details(event)}
        yield "task-status", 0, {"status": "failed", "message": event.message, "metadata": why}

    def on_input_requested(self, entry: Entry, event: events.InputRequested) -> Iterable[_Draft]:
        self._task.inputs[event.input.id] = (event.input, entry.at)
        yield inputs.requested(event.input, entry.at)

    def on_input_answered(self, entry: Entry, event: events.InputAnswered) -> Iterable[_Draft]:
        wanted, asked_at = self._task.inputs[event.input_id]
        draft = inputs.answered(event, wanted, asked_at, entry.at)
        if self._task.revision and "authUrl" in wanted.details and not event.declined:
            self._task.sign_ins[wanted.id] = draft
        else:
            yield draft

    def on_signed_in(self, entry: Entry, event: events.SignedIn) -> Iterable[_Draft]:
        if draft := self._task.sign_ins.pop(event.input_id, None):
            kind, visit, fields = draft
            yield kind, visit, fields | {"metadata": {"expiresAt": iso_time(event.expires_at)}}

    def on_rewound(self, entry: Entry, event: events.Rewound) -> Iterable[_Draft]:
        yield "context-rewound", 0, {"to": event.to}

    def on_node_started(self, entry: Entry, event: events.NodeStarted) -> Iterable[_Draft]:
        voice, parent = event.voice, event.shown_parent
        if voice.visit not in self._task.subtasks:  # A node that resumes after a pause has its subtask.
            self._task.subtasks[voice.visit] = parent
            subtask = {"subtaskId": _task_id(entry, voice.visit), "agentId": voice.name}
            prompt = self._task.prompt if event.first else self._task.prompts.text(event.given)
            self._task.began[voice.visit] = entry.at
            yield "subtask-created", parent, subtask | {"prompt": prompt}
            origin = {"parentTaskId": _task_id(entry, parent), "initiator": "agent"}
            node = {"agentId": voice.name, "path": voice.path, **label_field(event)}
            node |= present(model=event.model or None)
            yield "task-created", voice.visit, {**origin, "metadata": node}
        yield "task-status", voice.visit, {"status": "working"}

    def on_node_finished(self, entry: Entry, event: events.NodeFinished) -> Iterable[_Draft]:
        task, visit = self._task, event.voice.visit
        if event.outcome == "completed":
            duration = entry.at - task.began.get(visit, entry.at)
            yield "task-complete", visit, {"metadata": {"duration": duration}}
        elif event.outcome == "waiting":
            inner = task.blocked.pop(visit, None)
            task.blocked[task.subtasks[visit]] = visit
            blocker = _task_id(entry, inner) if inner else "user"
            status = "waiting-subtask" if inner else "waiting-input"
            yield "task-status", visit, {"status": status, "metadata": {"blockedBy": blocker}}
        else:
            yield "task-status", visit, {"status": event.outcome}

    def on_state_shown(self, entry: Entry, event: events.StateShown) -> Iterable[_Draft]:
        self._task.state = dict(event.values)
        return ()

    def on_state_changed(self, entry: Entry, event: events.StateChanged) -> Iterable[_Draft]:
        self._task.state |= event.values
        yield "state-delta", 0, {"values": event.values}

    def on_model_used(self, entry: Entry, event: events.ModelUsed) -> Iterable[_Draft]:
        self._task.tokens += event.total_tokens
        self._task.model_calls += 1
        return ()

    def on_transient(self, entry: Entry, event: Transient) -> Iterable[_Draft]:
        yield event.name, event.voice.visit, {**event.data, "transient": True}

    def on_internal(self, entry: Entry, event: Internal) -> Iterable[_Draft]:
        if not self._task.replies.is_news(event) or (event.is_stage and not self._task.revision):
            return
        self._task.iterations += event.name == "llm-call"
        iteration = self._task.iterations + (event.data.get("stage") == "pre-llm")
        state = {"state": dict(self._task.state)} if event.name == "thought-process" else {}
        where = {"iteration": iteration, "metadata": {"path": event.about.path, **event.details}}
        yield f"internal:{event.name}", event.about.visit, event.data | state | where

    on_args_delta = on_recalled = on_state_set = ignore


def _task_id(entry: Entry, visit: int) -> str:
    return f"{entry.task_id}.{visit}" if visit else entry.task_id
