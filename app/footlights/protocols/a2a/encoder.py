"""Encodes a task as A2A updates. The answer is artifacts, and all else is a note on a `working` status."""

from collections.abc import Callable, Iterator
from typing import assert_never

from footlights.events import (
    ArgsDelta,
    ArtifactChunk,
    ArtifactStored,
    Custom,
    DataWritten,
    Entry,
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
from footlights.protocols.a2a import messages, rpc
from footlights.protocols.a2a.messages import present
from footlights.protocols.a2a.snapshot import latest
from footlights.protocols.base import annotation, error_details, iso_time
from footlights.protocols.steps import label_field
from footlights.view.events import Internal, Shown
from footlights.view.transients import Transient


class A2aEncoder:
    def __init__(
        self,
        request_id: rpc.RequestId,
        context_id: str,
        link: Callable[[str], str],
        history_length: int | None = None,
    ) -> None:
        """`link` gives the URL of an artifact, from its id."""
        self._request_id = request_id
        self._context_id = context_id
        self._link = link
        self._history_length = history_length
        self._reply_id = ""
        """Names the message that answers the latest wait."""

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        if result := self._result(entry, event, _Updates(self._context_id, entry, annotation(event))):
            yield rpc.success(self._request_id, result)

    def _result(self, entry: Entry, event: Shown, to: "_Updates") -> Json | None:
        match event:
            case TextDelta(voice, message_id, delta, thought):
                if thought or to.aside:
                    kind = "thought" if thought else "text"
                    style = event.style and {"thoughtType": event.style.type}
                    return to.note(kind, id=message_id, node=voice.name, delta=delta, **style or {})
                return to.artifact({"artifactId": message_id}, {"text": delta}, append=True, last=False)
            case TextStarted(thought=True) | TextEnded(thought=True):
                return None
            case TextStarted() | TextEnded() if to.aside:
                return None
            case TextStarted(voice, message_id):
                return to.artifact({"artifactId": message_id, "name": voice.name}, {"text": ""}, last=False)
            case TextEnded(voice, message_id, text, finish_reason=reason):
                # The whole text again, in place of the pieces: ADK's client keeps only the last chunk.
                about = {"artifactId": message_id, "name": voice.name}
                return to.artifact(about, {"text": text}, finishReason=reason)
            case DataWritten(_, artifact_id, name, data):
                about = present(artifactId=artifact_id, name=name, description=event.description)
                part = {"data": data, "mediaType": "application/json"}
                return to.artifact(about, part, origin=event.origin, version=event.version)
            case ArtifactStored(_, file, size):
                about = present(artifactId=file.id, name=file.name, description=file.description)
                part = {"url": self._link(file.id), "filename": file.name, "mediaType": file.mime_type}
                measure = "rows" if file.encoding == "rows" else "bytes"
                return to.artifact(about, part, **present(**{measure: size}, schema=file.schema))
            case TaskStarted(run_id, message):
                history = []
                if message:
                    message_id = messages.client_id(run_id, message.id)
                    history = [to.message(message_id, "ROLE_USER", messages.said(message))]
                task = {"id": entry.task_id, "contextId": self._context_id, "status": to.status("WORKING")}
                return {"task": task | latest(history, self._history_length)}
            case TaskResumed(run_id):
                self._reply_id = messages.client_id(run_id, self._reply_id)
                return to.state("WORKING")
            case TaskWaiting(inputs):
                self._reply_id = f"{to.message_id}.reply"
                state = "AUTH_REQUIRED" if inputs[0].kind == "sign_in" else "INPUT_REQUIRED"
                return to.state(state, messages.asked(inputs))
            case InputAnswered(input_id, declined=declined, value=value) if not event.by_coordinator:
                answer = present(inputId=input_id, value=value, declined=declined)
                return to.note("input-received", messageId=self._reply_id, answer=answer)
            case TaskCompleted():
                return to.state("COMPLETED")
            case TaskCanceled():
                return to.state("CANCELED")
            case TaskFailed():
                return to.state("FAILED", [{"text": event.message}], error_details(event))
            case NodeStarted(voice) | NodeFinished(voice):
                status = event.outcome if isinstance(event, NodeFinished) else "working"
                step = {"node": voice.name, "path": voice.path, "visit": voice.visit, "status": status}
                return to.note("step", **step, **label_field(event))
            case ToolCalled(_, call_id, name, args):
                return to.note("tool-start", toolCallId=call_id, toolName=name, arguments=args)
            case ToolReturned(_, call_id, name, result, error):
                return to.note("tool-complete", toolCallId=call_id, toolName=name, result=result, error=error)
            case Progress(_, call_id, fraction, text, extra):
                return to.note(
                    "progress", toolCallId=call_id, progress=fraction, message=text, metadata=extra
                )
            case StateChanged(_, values):
                return to.note("state-delta", values=values)
            case Custom(_, name, value):
                return to.note("custom", name=name, value=value)
            case Transient(_, name, data):
                return to.note(name, data=data, transient=True)
            case InputRequested() | InputAnswered() | Recalled() | Rewound() | StateSet() | StateShown():
                return None
            case ArgsDelta() | ArtifactChunk() | ModelUsed() | Internal():
                return None
            case _:
                assert_never(event)


class _Updates:
    """The forms that one event can take."""

    def __init__(self, context_id: str, entry: Entry, marks: Json) -> None:
        self._ids = {"taskId": entry.task_id, "contextId": context_id}
        self._at = entry.at
        self._marks = marks
        self.message_id = f"{entry.task_id}.{entry.position}"
        self.aside = not marks.get("isUserFacing", True)
        """It is shown but marked as internal, and a client would take any artifact for the answer."""

    def message(self, message_id: str, role: str, parts: list[Json]) -> Json:
        return {"messageId": message_id, **self._ids, "role": role, "parts": parts}

    def status(self, state: str) -> Json:
        return {"state": f"TASK_STATE_{state}", "timestamp": iso_time(self._at)}

    def state(self, state: str, parts: list[Json] | None = None, about: Json | None = None) -> Json:
        status = self.status(state)
        if parts:
            status["message"] = self.message(self.message_id, "ROLE_AGENT", parts) | _metadata(about)
        return {"statusUpdate": {**self._ids, "status": status}}

    def note(self, kind: str, /, **fields: object) -> Json:
        """Metadata and no message, since clients put a status's message into the conversation."""
        note = _metadata({"kind": kind, **present(**fields), **self._marks})
        return {"statusUpdate": {**self._ids, "status": self.status("WORKING"), **note}}

    def artifact(
        self, about: Json, part: Json, *, append: bool = False, last: bool = True, **metadata: object
    ) -> Json:
        if self.aside:
            return self.note("artifact", **about, part=part, **metadata)
        artifact = {**about, "parts": [part], **_metadata(metadata | self._marks)}
        return {"artifactUpdate": {**self._ids, "artifact": artifact, "append": append, "lastChunk": last}}


def _metadata(values: Json | None) -> Json:
    """Under one key, so that a client which merges updates is left with the latest and not a mixture."""
    return {"metadata": {"footlights": values}} if values else {}
