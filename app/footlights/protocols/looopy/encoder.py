"""Encodes tasks as Looopy events. Each visit to a node is a subtask."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import assert_never

from footlights.events import (
    ArgsDelta,
    ArtifactChunk,
    ArtifactStored,
    Custom,
    DataWritten,
    Entry,
    Input,
    InputAnswered,
    InputRequested,
    Json,
    ModelUsed,
    NodeFinished,
    NodeStarted,
    Progress,
    Recalled,
    Rewound,
    StateChanged,
    StateSet,
    StateShown,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskResumed,
    TaskStarted,
    TaskWaiting,
    TextDelta,
    TextEnded,
    TextStarted,
    ThoughtStyle,
    ToolCalled,
    ToolReturned,
)
from footlights.protocols.base import annotated, error_details, iso_time
from footlights.protocols.looopy import artifacts
from footlights.protocols.looopy import inputs as inputs_
from footlights.protocols.steps import label_field
from footlights.topology.policies import faces_user
from footlights.view.events import Internal, Shown
from footlights.view.transients import Transient


@dataclass
class _Progress:
    """What the end of a task sums up."""

    started_at: int = 0
    prompt: str = ""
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
    indexes: Counter[str] = field(default_factory=Counter)

    def next_index(self, message_id: str) -> int:
        self.indexes[message_id] += 1
        return self.indexes[message_id] - 1


class LooopyEncoder:
    def __init__(self, context_id: str, pipeline: str, link: Callable[[str], str]) -> None:
        """`link` gives an artifact's URL."""
        self._link = link
        self._context_id = context_id
        self._pipeline = pipeline
        self._task = _Progress()

    @property
    def content(self) -> str:
        """The task's answer so far."""
        return "\n\n".join(filter(None, self._task.answers.values()))

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        for kind, visit, fields in self._frames(entry, event):
            # A pause may expose a call from a node that has no subtask.
            visit = visit if visit in self._task.subtasks else 0
            ids = {"contextId": self._context_id, "taskId": _task_id(entry, visit)}
            yield annotated({"kind": kind, **ids, **fields, "timestamp": iso_time(entry.at)}, event)

    def _frames(self, entry: Entry, event: Shown) -> Iterator[tuple[str, int, Json]]:
        task = self._task
        match event:
            case TextDelta(voice, message_id, delta, thought):
                index = task.next_index(message_id)
                if thought:
                    style = event.style or ThoughtStyle()
                    about: Json = {
                        "thoughtId": message_id,
                        "thoughtType": style.type,
                        "verbosity": style.verbosity,
                    }
                    about |= {"metadata": style.metadata} if style.metadata else {}
                    yield "thought-stream", voice.visit, {**about, "content": delta, "index": index}
                else:
                    yield (
                        "content-delta",
                        voice.visit,
                        {"messageId": message_id, "delta": delta, "index": index},
                    )
            case TaskStarted(run_id, message):
                self._task = _Progress(entry.at, message.text if message else "")
                opening: Json = {"agentId": self._pipeline, "runId": run_id}
                opening |= {"message": {"id": message.id, "content": message.text}} if message else {}
                yield "task-created", 0, {"initiator": "user", "metadata": opening}
                yield "task-status", 0, {"status": "working"}
            case TaskResumed(run_id):
                yield "task-status", 0, {"status": "working", "metadata": {"runId": run_id}}
            case Rewound(position):
                yield "context-rewound", 0, {"to": position}
            case TaskWaiting(inputs):
                status = "waiting-auth" if all(each.kind == "sign_in" for each in inputs) else "waiting-input"
                why = {"blockedBy": "user", "inputIds": [each.id for each in inputs]}
                yield "task-status", 0, {"status": status, "metadata": why}
            case InputRequested(wanted):
                task.inputs[wanted.id] = (wanted, entry.at)
                yield inputs_.requested(wanted, entry.at)
            case InputAnswered():
                yield inputs_.answered(event, *task.inputs[event.input_id], entry.at)
            case TaskCompleted():
                metadata = {
                    "duration": entry.at - task.started_at,
                    "iterations": task.model_calls,
                    "tokensUsed": task.tokens,
                }
                yield (
                    "task-complete",
                    0,
                    {"content": self.content, "artifacts": list(task.artifacts), "metadata": metadata},
                )
            case TaskCanceled():
                yield "task-status", 0, {"status": "canceled"}
            case TaskFailed():
                why = {"reason": event.code, **error_details(event)}
                yield "task-status", 0, {"status": "failed", "message": event.message, "metadata": why}
            case NodeStarted(voice) if voice.visit in task.subtasks:
                yield "task-status", voice.visit, {"status": "working"}
            case NodeStarted(voice, shown_parent=parent):
                task.subtasks[voice.visit] = parent
                subtask = {
                    "subtaskId": _task_id(entry, voice.visit),
                    "agentId": voice.name,
                    "prompt": task.prompt if event.first else "",
                }
                yield "subtask-created", parent, subtask
                origin = {"parentTaskId": _task_id(entry, parent), "initiator": "agent"}
                node = {"agentId": voice.name, "path": voice.path, **label_field(event)}
                yield "task-created", voice.visit, {**origin, "metadata": node}
                yield "task-status", voice.visit, {"status": "working"}
            case NodeFinished(voice, "completed"):
                yield "task-complete", voice.visit, {}
            case NodeFinished(voice, "waiting"):
                inner = task.blocked.pop(voice.visit, None)
                task.blocked[task.subtasks[voice.visit]] = voice.visit
                blocker = _task_id(entry, inner) if inner else "user"
                status = "waiting-subtask" if inner else "waiting-input"
                yield "task-status", voice.visit, {"status": status, "metadata": {"blockedBy": blocker}}
            case NodeFinished(voice, outcome):
                yield "task-status", voice.visit, {"status": outcome}
            case TextStarted(voice, thought=thought):
                if not thought and faces_user(voice, voice.policy):
                    task.answers[event.message_id] = ""
            case TextEnded(voice, message_id, text, thought, reason):
                if message_id in task.answers:
                    task.answers[message_id] = text
                if not thought:
                    fields = {"messageId": message_id, "content": text, "finishReason": reason}
                    yield "content-complete", voice.visit, fields
            case ToolCalled(voice, call_id, name, args):
                yield "tool-start", voice.visit, {"toolCallId": call_id, "toolName": name, "arguments": args}
            case ToolReturned(voice, call_id, name, result, error):
                outcome_ = {"success": error is None, "result": result} | ({"error": error} if error else {})
                yield "tool-complete", voice.visit, {"toolCallId": call_id, "toolName": name, **outcome_}
            case Progress(voice, call_id, fraction, message, details):
                # A function node is no call, so its subtask stands in.
                report = {"toolCallId": call_id or _task_id(entry, voice.visit), "progress": fraction}
                extra = {key: value for key, value in (("message", message), ("metadata", details)) if value}
                yield "tool-progress", voice.visit, report | extra
            case DataWritten():
                task.artifacts[event.artifact_id] = None
                yield artifacts.data(event)
            case ArtifactChunk(_, artifact):
                yield artifacts.chunk(event, self._link(artifact.id))
            case ArtifactStored(voice, artifact):
                task.artifacts[artifact.id] = None
                if voice.released:
                    yield artifacts.link(event, self._link(artifact.id))
            case Internal(voice, name, data):
                task.iterations += name == "llm-call"
                state = {"state": dict(task.state)} if name == "thought-process" else {}
                where = {"iteration": task.iterations, "metadata": {"path": voice.path}}
                yield f"internal:{name}", voice.visit, data | state | where
            case StateShown(values):
                task.state = dict(values)
            case StateChanged(_, values):
                task.state |= values
                yield "state-delta", 0, {"values": values}
            case Custom(voice, name, value):
                yield "custom", voice.visit, {"name": name, "value": value}
            case Transient(voice, name, data):
                yield name, voice.visit, {**data, "transient": True}
            case StateSet() | Recalled() | ArgsDelta():
                pass
            case ModelUsed():
                task.tokens += event.total_tokens
                task.model_calls += 1
            case _:
                assert_never(event)


def _task_id(entry: Entry, visit: int) -> str:
    return f"{entry.task_id}.{visit}" if visit else entry.task_id
