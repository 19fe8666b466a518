"""Encodes one task as the chunks of one assistant's message, which each of its runs adds to."""

from collections.abc import Callable, Container, Iterator
from typing import Any, assert_never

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
from footlights.protocols.base import annotation, error_details, input_details, iso_time
from footlights.protocols.steps import AtWork, label_field
from footlights.view.events import Internal, Shown
from footlights.view.transients import Transient

ASKING_TOOLS = {
    "question": "footlights_question",
    "result": "footlights_result",
    "sign_in": "footlights_sign_in",
}
"""The SDK has no word for these pauses, so each is a call that the client answers."""

_OPENS_A_PART = {
    *("text-start", "reasoning-start", "tool-input-start", "tool-input-available"),
    *("file", "source-url", "data-artifact"),
}


class AiSdkEncoder:
    """`providerExecuted` marks the calls that a client must neither run nor send a result for."""

    def __init__(
        self, link: Callable[[str], str], message_id: str | None = None, answered: Container[str] = ()
    ) -> None:
        """`answered` holds the inputs that a replay must not make the client answer again."""
        self._link = link
        self._message_id = message_id
        self._answered = answered
        self._at_work = AtWork()
        self._in_step = False
        self._calls: set[str] = set()
        self._asked: set[str] = set()
        self._own_calls: dict[str, Input] = {}
        """The inputs that we made up a call for, under the input's id."""
        self._reason = "stop"
        self._usage = {"inputTokens": 0, "outputTokens": 0, "totalTokens": 0}

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        # A run is one step, since a step's end would cut off a parallel speaker. It opens only for a new
        # part, since the client submits answers by itself only while their calls are in the last step.
        for chunk in self._chunks(entry, event):
            if chunk["type"] in _OPENS_A_PART and not self._in_step:
                self._in_step = True
                yield {"type": "start-step"}
            yield _annotated(chunk, event)
        if self._at_work.note(event):
            # Not a part, which would come before the answer in apps that take the first for the text.
            yield {"type": "message-metadata", "messageMetadata": {"working": self._at_work.labels}}

    def _chunks(self, entry: Entry, event: Shown) -> Iterator[Json]:
        match event:
            case TextDelta(_, message_id, delta, thought):
                yield {"type": f"{_channel(thought)}-delta", "id": message_id, "delta": delta}
            case TextStarted(voice, message_id, thought):
                about = _ours(speaker=(voice.source or voice).name)
                yield {"type": f"{_channel(thought)}-start", "id": message_id, **about}
            case TextEnded(_, message_id, _, thought, reason):
                if not thought:
                    self._reason = "stop" if reason == "tool_calls" else reason.replace("_", "-")
                yield {"type": f"{_channel(thought)}-end", "id": message_id}
            case TaskStarted() | TaskResumed():
                message_id = self._message_id or entry.task_id
                yield {"type": "start", "messageId": message_id, "messageMetadata": {"taskId": entry.task_id}}
            case TaskCompleted():
                yield from self._finish(self._reason)
            case TaskWaiting(inputs):
                # Not before now: a coordinator may have answered, and no answer could have been taken.
                for wanted in inputs:
                    yield from self._ask(wanted)
                yield from self._finish("tool-calls")
            case TaskCanceled():
                yield from self._finish("other", {"type": "abort"})
            case TaskFailed():
                # The client reads nothing after an error.
                details = {"type": "message-metadata", "messageMetadata": {"error": error_details(event)}}
                yield from self._finish("error", details, error_chunk(event.message))
            case ArgsDelta(_, call_id, delta=delta):
                yield from self._call_started(event)
                yield {"type": "tool-input-delta", "toolCallId": call_id, "inputTextDelta": delta}
            case ToolCalled(_, call_id, name, args):
                yield from self._call_started(event)
                if not event.for_client:
                    yield _call(call_id, name, args, ours=True)
            case ToolReturned(_, call_id, _, result, error):
                if call_id in self._calls:  # Else an earlier attempt at the task made the call.
                    yield _denied(call_id) if event.declined else _result(call_id, result, error)
            case InputAnswered(input_id):
                if input_id in self._own_calls:
                    yield _settled(self._own_calls.pop(input_id), event)
            case DataWritten(data=data, origin="sources"):
                for nth, source in enumerate(data["sources"]):
                    yield {"type": "source-url", "sourceId": f"{event.artifact_id}-{nth}", **source}
            case DataWritten(_, artifact_id, name, data):
                record = {"name": name, "data": data, "version": event.version}
                yield {"type": "data-artifact", "id": artifact_id, "data": record}
            case ArtifactStored(_, artifact, size):
                file = {"url": self._link(artifact.id), "mediaType": artifact.mime_type}
                yield {"type": "file", **file, **_ours(name=artifact.name, size=size)}
            case Progress(_, call_id, fraction, message, details):
                report = {"toolCallId": call_id, "progress": fraction, "message": message}
                yield _transient("data-progress", details | report)
            case NodeStarted(voice) | NodeFinished(voice):
                status = event.outcome if isinstance(event, NodeFinished) else "working"
                step = {"node_id": voice.name, "path": voice.path, "visit": voice.visit, "status": status}
                yield _transient("data-step", step | label_field(event))
            case StateShown(values):
                yield _transient("data-state", {"values": values, "whole": True})
            case StateChanged(_, values):
                yield _transient("data-state", {"values": values, "whole": False})
            case Custom(_, name, value):
                yield _transient("data-custom", {"name": name, "value": value})
            case Transient(_, name, data):
                yield _transient(name, data)
            case ModelUsed():
                self._usage["inputTokens"] += event.input_tokens
                self._usage["outputTokens"] += event.output_tokens
                self._usage["totalTokens"] += event.total_tokens
            case InputRequested() | Recalled() | Rewound() | StateSet() | ArtifactChunk() | Internal():
                pass
            case _:
                assert_never(event)

    def _call_started(self, event: ArgsDelta | ToolCalled) -> Iterator[Json]:
        if event.call_id not in self._calls:
            self._calls.add(event.call_id)
            call = {"toolCallId": event.call_id, "toolName": event.name}
            yield {"type": "tool-input-start", **call, "providerExecuted": not event.for_client}

    def _ask(self, wanted: Input) -> Iterator[Json]:
        if wanted.id in self._asked:
            return
        self._asked.add(wanted.id)
        call_id, tool = wanted.call_id or wanted.id, wanted.tool or ""
        if wanted.kind == "client_tool":
            yield _call(call_id, tool, wanted.args, ours=wanted.id in self._answered)
        elif wanted.kind == "approval":
            if call_id not in self._calls:  # A function node's approval is of no call.
                call_id, self._own_calls[wanted.id] = wanted.id, wanted
                yield _call(call_id, tool, wanted.args, ours=True)
            request = {"approvalId": wanted.id, "toolCallId": call_id, "approvalDescriptor": _about(wanted)}
            yield {"type": "tool-approval-request", **request}
        else:
            self._own_calls[wanted.id] = wanted
            yield _call(
                wanted.id, ASKING_TOOLS[wanted.kind], _about(wanted), ours=wanted.id in self._answered
            )

    def _finish(self, reason: str, *before: Json) -> Iterator[Json]:
        if self._in_step:
            self._in_step = False
            yield {"type": "finish-step"}
        yield from before
        spent = {"messageMetadata": {"usage": dict(self._usage)}} if self._usage["totalTokens"] else {}
        yield {"type": "finish", "finishReason": reason, **spent}


def error_chunk(message: str) -> Json:
    return {"type": "error", "errorText": message}


def nothing_new(*, answered: bool) -> list[Json]:
    """Without a new step, a client whose answers we already had would send them for ever."""
    steps = [{"type": "start-step"}, {"type": "finish-step"}] if answered else []
    # The client keeps the step only if something else, here the metadata, updates the message.
    return [*steps, {"type": "finish", "finishReason": "other", "messageMetadata": {}}]


def _channel(thought: bool) -> str:
    return "reasoning" if thought else "text"


def _transient(name: str, data: Json) -> Json:
    return {"type": name, "data": data, "transient": True}


def _ours(**facts: Any) -> Json:
    return {"providerMetadata": {"footlights": facts}}


def _annotated(chunk: Json, event: Shown) -> Json:
    note = {} if isinstance(event, TextDelta | TextEnded | ArgsDelta) else annotation(event)
    if not note:
        return chunk
    if "data" in chunk:  # A data part has no other place for it.
        return chunk | {"data": chunk["data"] | {"metadata": note}}
    return chunk | _ours(**chunk.get("providerMetadata", {}).get("footlights", {}) | note)


def _call(call_id: str, name: str, args: Json | None, *, ours: bool) -> Json:
    call = {"toolCallId": call_id, "toolName": name, "input": args or {}}
    return {"type": "tool-input-available", **call, "providerExecuted": ours}


def _result(call_id: str, output: Any, error: str | None = None) -> Json:
    """Sent for a client's own result too, so that it is not submitted again."""
    call = {"toolCallId": call_id, "providerExecuted": True}
    if error:
        return {"type": "tool-output-error", **call, "errorText": error}
    return {"type": "tool-output-available", **call, "output": output}


def _denied(call_id: str) -> Json:
    return {"type": "tool-output-denied", "toolCallId": call_id}


def _about(wanted: Input) -> Json:
    optional = {
        "toolCallId": wanted.call_id,
        "schema": wanted.schema,
        "expiresAt": wanted.expires_at and iso_time(wanted.expires_at),
    }
    known = {key: value for key, value in optional.items() if value}
    return {"prompt": wanted.prompt, **known, **input_details(wanted)}


def _settled(wanted: Input, answer: InputAnswered) -> Json:
    if answer.declined:
        return _denied(wanted.id) if wanted.kind == "approval" else _result(wanted.id, None, "Declined.")
    # This takes the place of the credential, which the client would else keep and send with each request.
    return _result(wanted.id, {"signedIn": True} if wanted.kind == "sign_in" else answer.value)
