"""Encodes one run as AG-UI events."""

from collections.abc import Iterator
from itertools import count
from typing import assert_never

from footlights.events import (
    DataWritten,
    Entry,
    Json,
    ModelUsed,
    NodeFinished,
    NodeStarted,
    StateChanged,
    StateShown,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskStarted,
    TextDelta,
    TextEnded,
    TextStarted,
    ToolCalled,
    ToolReturned,
)
from footlights.protocols.base import annotated, compact, error_details
from footlights.tasks.transients import Transient
from footlights.tasks.view import Shown


class AguiEncoder:
    def __init__(self, thread_id: str, run_id: str, *, legacy: bool = False) -> None:
        """`legacy` is for a 0.x client, which rejects the outcomes that 1.0 added."""
        self._ids = {"threadId": thread_id, "runId": run_id}
        self._legacy = legacy
        self._steps: dict[int, str] = {}
        self._usage = {"inputTokens": 0, "outputTokens": 0, "totalTokens": 0}

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        for frame in self._frames(entry, event):
            frame["timestamp"] = entry.at
            yield annotated(frame, event)

    def started(self) -> Json:
        return {"type": "RUN_STARTED", **self._ids, "protocolVersion": "1.0"}

    def finished(self, outcome: Json | None = None) -> Json:
        frame: Json = {"type": "RUN_FINISHED", **self._ids}
        if not self._legacy:
            frame["outcome"] = outcome or {"type": "success"}
        return frame | self._spent()

    def _frames(self, entry: Entry, event: Shown) -> Iterator[Json]:
        match event:
            case TextDelta(thought=thought):
                kind = "REASONING_MESSAGE_CONTENT" if thought else "TEXT_MESSAGE_CONTENT"
                yield {"type": kind, "messageId": event.message_id, "delta": event.delta}
            case TaskStarted():
                yield self.started() | {"metadata": {"taskId": entry.task_id}}
            case TaskCompleted():
                yield self.finished()
            case TaskCanceled():
                yield self.finished({"type": "cancelled"})
            case TaskFailed():
                yield (
                    run_error(event.code, event.message) | {"metadata": error_details(event)} | self._spent()
                )
            case NodeStarted(voice):
                self._steps[voice.visit] = name = self._free_name(voice.name)
                yield {"type": "STEP_STARTED", "stepName": name}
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
            case ToolCalled(_, call_id, name, args, message_id):
                call = {"toolCallId": call_id}
                yield {"type": "TOOL_CALL_START", **call, "toolCallName": name, "parentMessageId": message_id}
                yield {"type": "TOOL_CALL_ARGS", **call, "delta": compact(args)}
                yield {"type": "TOOL_CALL_END", **call}
            case ToolReturned():
                message = tool_message(event)
                yield {"type": "TOOL_CALL_RESULT", "messageId": message.pop("id"), **message}
            case StateShown(values):
                yield {"type": "STATE_SNAPSHOT", "snapshot": values}
            case StateChanged(_, values):
                patch = [
                    {"op": "add", "path": _pointer(key), "value": value} for key, value in values.items()
                ]
                yield {"type": "STATE_DELTA", "delta": patch}
            case DataWritten(_, artifact_id, name, data):
                value = {"artifactId": artifact_id, "name": name, "data": data}
                yield {"type": "CUSTOM", "name": "data-write", "value": value}
            case Transient(_, name, data):
                yield {"type": "CUSTOM", "name": name, "value": data}
            case ModelUsed():
                self._usage["inputTokens"] += event.input_tokens
                self._usage["outputTokens"] += event.output_tokens
                self._usage["totalTokens"] += event.total_tokens
            case _:
                assert_never(event)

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
    result = {"error": event.error} if event.result is None and event.error else event.result
    return {
        "id": f"{event.call_id}-result",
        "role": "tool",
        "toolCallId": event.call_id,
        "content": compact(result),
    }


def _pointer(key: str) -> str:
    return "/" + key.replace("~", "~0").replace("/", "~1")
