"""Encodes one run as AG-UI events."""

from collections.abc import Callable, Iterator, Sequence
from itertools import count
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
    ToolCalled,
    ToolReturned,
)
from footlights.protocols.agui.steps import Activity, StepsAs, with_steps
from footlights.protocols.arguments import rest_of
from footlights.protocols.base import annotated, compact, error_details, input_details, iso_time
from footlights.protocols.steps import label_field
from footlights.topology.config import Config
from footlights.view.events import Internal, Shown
from footlights.view.transients import Transient

# Not `tool_call` for an approval: CopilotKit would take the user's yes for the tool's result.
_REASONS = {
    "approval": "confirmation",
    "question": "input_required",
    "sign_in": "auth_required",
    "result": "tool_call",
}


class AguiEncoder:
    def __init__(
        self,
        thread_id: str,
        run_id: str,
        config: Config,
        protocol_version: str | None,
        link: Callable[[str], str],
        steps: StepsAs,
    ) -> None:
        self._with_steps = with_steps(steps)
        self._link = link
        self._ids = {"threadId": thread_id, "runId": run_id}
        self._legacy = protocol_version is None  # A 0.x client rejects the outcomes that 1.0 added.
        self._predictions = config.predict_state
        self._arguments: dict[str, str] = {}
        self._steps: dict[int, str] = {}
        self._usage = {"inputTokens": 0, "outputTokens": 0, "totalTokens": 0}

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        for each in self._with_steps(entry, event):
            if isinstance(each, Activity):
                about = {"messageId": each.message_id, **each.fields}
                yield {"type": "ACTIVITY_SNAPSHOT", **about, "timestamp": entry.at}
                continue
            for frame in self._frames(entry, each):
                frame["timestamp"] = entry.at
                yield annotated(frame, each)

    def started(self) -> Json:
        return {"type": "RUN_STARTED", **self._ids, "protocolVersion": "1.0"}

    def finished(self, outcome: Json | None = None) -> Json:
        frame: Json = {"type": "RUN_FINISHED", **self._ids}
        if not self._legacy:
            frame["outcome"] = outcome or {"type": "success"}
        return frame | self._spent()

    def paused(self, inputs: Sequence[Input]) -> Json:
        """A client's own tools are no interrupts: it runs them, and sends their results as messages."""
        if interrupts := [_interrupt(wanted) for wanted in inputs if wanted.kind != "client_tool"]:
            return self.finished() | {"outcome": {"type": "interrupt", "interrupts": interrupts}}
        pending = {"pendingToolCallIds": [wanted.call_id for wanted in inputs]} if inputs else {}
        return self.finished({"type": "success", **pending})

    def _frames(self, entry: Entry, event: Shown) -> Iterator[Json]:
        match event:
            case TextDelta(thought=thought):
                kind = "REASONING_MESSAGE_CONTENT" if thought else "TEXT_MESSAGE_CONTENT"
                yield {"type": kind, "messageId": event.message_id, "delta": event.delta}
            case TaskStarted() | TaskResumed():
                yield self.started() | {"metadata": {"taskId": entry.task_id}}
            case TaskCompleted():
                yield self.finished()
            case TaskWaiting(inputs):
                yield self.paused(inputs)
            case TaskCanceled():
                yield self.finished({"type": "cancelled"})
            case TaskFailed():
                yield (
                    run_error(event.code, event.message) | {"metadata": error_details(event)} | self._spent()
                )
            case NodeStarted(voice):
                self._steps[voice.visit] = name = self._free_name(voice.name)
                about = {"metadata": label_field(event)} if event.label else {}
                yield {"type": "STEP_STARTED", "stepName": name, **about}
            case NodeFinished(voice):
                yield {"type": "STEP_FINISHED", "stepName": self._steps.pop(voice.visit)}
            case TextStarted(voice, message_id, thought):
                if thought:
                    yield {"type": "REASONING_START", "messageId": message_id}
                    yield {"type": "REASONING_MESSAGE_START", "messageId": message_id, "role": "reasoning"}
                else:
                    name = (voice.source or voice).name
                    yield {
                        "type": "TEXT_MESSAGE_START",
                        "messageId": message_id,
                        "role": "assistant",
                        "name": name,
                    }
            case TextEnded(thought=thought):
                for kind in ("REASONING_MESSAGE_END", "REASONING_END") if thought else ("TEXT_MESSAGE_END",):
                    yield {"type": kind, "messageId": event.message_id}
            case ArgsDelta(_, call_id, delta=delta):
                yield from self._call_started(event)
                self._arguments[call_id] += delta
                yield {"type": "TOOL_CALL_ARGS", "toolCallId": call_id, "delta": delta}
            case ToolCalled(_, call_id, args=args):
                yield from self._call_started(event)
                rest = rest_of(self._arguments.pop(call_id), args)
                yield {"type": "TOOL_CALL_ARGS", "toolCallId": call_id, "delta": rest}
                yield {"type": "TOOL_CALL_END", "toolCallId": call_id}
            case ToolReturned(message_id=None):
                message = tool_message(event)
                yield {"type": "TOOL_CALL_RESULT", "messageId": message.pop("id"), **message}
            case ToolReturned() | InputRequested() | InputAnswered() | Recalled() | Rewound() | StateSet():
                pass  # The client sent it, or gets it in a snapshot or an outcome.
            case Progress(_, call_id, fraction, message, details):
                value: Json = {"toolCallId": call_id, "progress": fraction, "message": message, **details}
                yield {"type": "CUSTOM", "name": "tool-progress", "value": value}
            case ArtifactStored(_, artifact, size):
                value = {
                    "artifactId": artifact.id,
                    "name": artifact.name,
                    "mimeType": artifact.mime_type,
                    "size": size,
                }
                yield {
                    "type": "CUSTOM",
                    "name": "artifact",
                    "value": value | {"url": self._link(artifact.id)},
                }
            case ArtifactChunk() | Internal():
                pass
            case Custom(_, name, value):
                yield {"type": "CUSTOM", "name": name, "value": value}
            case StateShown(values):
                yield {"type": "STATE_SNAPSHOT", "snapshot": values}
            case StateChanged(_, values):
                patch = [
                    {"op": "add", "path": _pointer(key), "value": value} for key, value in values.items()
                ]
                yield {"type": "STATE_DELTA", "delta": patch}
            case DataWritten(_, artifact_id, name, data):
                value = {"artifactId": artifact_id, "name": name, "data": data, "version": event.version}
                yield {"type": "CUSTOM", "name": "data-write", "value": value}
            case Transient(_, name, data):
                yield {"type": "CUSTOM", "name": name, "value": data}
            case ModelUsed():
                self._usage["inputTokens"] += event.input_tokens
                self._usage["outputTokens"] += event.output_tokens
                self._usage["totalTokens"] += event.total_tokens
            case _:
                assert_never(event)

    def _call_started(self, event: ArgsDelta | ToolCalled) -> Iterator[Json]:
        if event.call_id in self._arguments:
            return
        self._arguments[event.call_id] = ""
        if predicted := [
            each.model_dump(exclude_none=True) for each in self._predictions if each.tool == event.name
        ]:
            yield {"type": "CUSTOM", "name": "PredictState", "value": predicted}
        call = {"toolCallId": event.call_id, "toolCallName": event.name, "parentMessageId": event.message_id}
        yield {"type": "TOOL_CALL_START", **call}

    def _spent(self) -> Json:
        return {"usage": [dict(self._usage)]} if self._usage["totalTokens"] else {}

    def _free_name(self, name: str) -> str:
        """Open steps must have distinct names."""
        taken = set(self._steps.values())
        names = (name if nth == 1 else f"{name} #{nth}" for nth in count(1))
        return next(candidate for candidate in names if candidate not in taken)


def run_error(code: str, message: str) -> Json:
    return {"type": "RUN_ERROR", "message": message, "code": code}


def tool_message(event: ToolReturned) -> Json:
    message = {"role": "tool", "toolCallId": event.call_id}
    if event.message_id:
        error = {"error": event.error} if event.error else {}
        return {"id": event.message_id, **message, "content": event.result, **error}
    result = {"error": event.error} if event.result is None and event.error else event.result
    return {"id": f"{event.call_id}-result", **message, "content": compact(result)}


def _interrupt(wanted: Input) -> Json:
    optional = {
        "toolCallId": wanted.call_id,
        "responseSchema": wanted.schema,
        "expiresAt": wanted.expires_at and iso_time(wanted.expires_at),
        "metadata": input_details(wanted),
    }
    about = {"id": wanted.id, "reason": _REASONS[wanted.kind], "message": wanted.prompt}
    return about | {key: value for key, value in optional.items() if value}


def _pointer(key: str) -> str:
    return "/" + key.replace("~", "~0").replace("/", "~1")
