"""Encodes a task as A2A updates. The answer is artifacts, and all else is a note on a `working` status."""

from collections.abc import Callable, Iterable, Iterator
from typing import final

from footlights import events
from footlights.events import Entry, Json
from footlights.protocols.a2a import messages, rpc
from footlights.protocols.a2a.snapshot import latest
from footlights.protocols.base import annotation, error_details, iso_time, present
from footlights.protocols.encoder import Encoder, ignore
from footlights.protocols.steps import StepEvent, step_fields
from footlights.view.events import Shown
from footlights.view.transients import Transient


@final
class A2aEncoder(Encoder[Json]):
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
        return (rpc.success(self._request_id, result) for result in self._drafts(entry, event))

    def on_text_delta(self, entry: Entry, event: events.TextDelta) -> Iterable[Json]:
        to = self._updates(entry, event)
        if event.thought or to.aside:
            kind = "thought" if event.thought else "text"
            style = {"thoughtType": event.style.type} if event.style else {}
            yield to.note(kind, id=event.message_id, node=event.voice.name, delta=event.delta, **style)
        else:
            about = {"artifactId": event.message_id}
            yield to.artifact(about, {"text": event.delta}, append=True, last=False)

    def on_text_started(self, entry: Entry, event: events.TextStarted) -> Iterable[Json]:
        to = self._updates(entry, event)
        if not (event.thought or to.aside):
            about = {"artifactId": event.message_id, "name": event.voice.name}
            yield to.artifact(about, {"text": ""}, last=False)

    def on_text_replaced(self, entry: Entry, event: events.TextReplaced) -> Iterable[Json]:
        to = self._updates(entry, event)
        if event.thought or to.aside:
            kind = "thought-replace" if event.thought else "text-replace"
            yield to.note(kind, id=event.message_id, node=event.voice.name, text=event.text)
        elif event.ended:  # Otherwise its last chunk is still to come, and replaces the pieces.
            yield from self.on_text_ended(entry, events.TextEnded(event.voice, event.message_id, event.text))

    def on_text_ended(self, entry: Entry, event: events.TextEnded) -> Iterable[Json]:
        to = self._updates(entry, event)
        if not (event.thought or to.aside):
            # The whole text again, in place of the pieces: ADK's client keeps only the last chunk.
            about = {"artifactId": event.message_id, "name": event.voice.name}
            yield to.artifact(about, {"text": event.text}, finishReason=event.finish_reason)

    def on_tool_called(self, entry: Entry, event: events.ToolCalled) -> Iterable[Json]:
        if event.taken_back:  # None of its pieces was sent.
            return
        call = {"toolCallId": event.call_id, "toolName": event.name}
        yield self._updates(entry, event).note("tool-start", **call, arguments=event.args)

    def on_tool_returned(self, entry: Entry, event: events.ToolReturned) -> Iterable[Json]:
        if event.taken_back:  # None of its pieces was sent.
            return
        call = {"toolCallId": event.call_id, "toolName": event.name, "result": event.result}
        yield self._updates(entry, event).note("tool-complete", **call, error=event.error)

    def on_progress(self, entry: Entry, event: events.Progress) -> Iterable[Json]:
        report = {"toolCallId": event.call_id, "progress": event.fraction, "message": event.message}
        yield self._updates(entry, event).note("progress", **report, metadata=event.metadata)

    def on_data_written(self, entry: Entry, event: events.DataWritten) -> Iterable[Json]:
        about = present(artifactId=event.artifact_id, name=event.name, description=event.description)
        part = {"data": event.data, "mediaType": "application/json"}
        yield self._updates(entry, event).artifact(about, part, origin=event.origin, version=event.version)

    def on_artifact_stored(self, entry: Entry, event: events.ArtifactStored) -> Iterable[Json]:
        file = event.artifact
        about = present(artifactId=file.id, name=file.name, description=file.description)
        part = {"url": self._link(file.id), "filename": file.name, "mediaType": file.mime_type}
        size = {"rows" if file.encoding == "rows" else "bytes": event.size}
        yield self._updates(entry, event).artifact(about, part, **present(**size, schema=file.schema))

    def on_custom(self, entry: Entry, event: events.Custom) -> Iterable[Json]:
        yield self._updates(entry, event).note("custom", name=event.name, value=event.value)

    def on_task_started(self, entry: Entry, event: events.TaskStarted) -> Iterable[Json]:
        to, history = self._updates(entry, event), []
        if event.message:
            message_id = messages.client_id(event.run_id, event.message.id)
            history = [to.message(message_id, "ROLE_USER", messages.said(event.message))]
        task = {"id": entry.task_id, "contextId": self._context_id, "status": to.status("WORKING")}
        yield {"task": task | latest(history, self._history_length)}

    def on_task_resumed(self, entry: Entry, event: events.TaskResumed) -> Iterable[Json]:
        self._reply_id = messages.client_id(event.run_id, self._reply_id)
        yield self._updates(entry, event).state("WORKING")

    def on_task_waiting(self, entry: Entry, event: events.TaskWaiting) -> Iterable[Json]:
        to = self._updates(entry, event)
        self._reply_id = f"{to.message_id}.reply"
        state = "AUTH_REQUIRED" if event.inputs[0].kind == "sign_in" else "INPUT_REQUIRED"
        yield to.state(state, messages.asked(event.inputs))

    def on_task_completed(self, entry: Entry, event: events.TaskCompleted) -> Iterable[Json]:
        yield self._updates(entry, event).state("COMPLETED")

    def on_task_canceled(self, entry: Entry, event: events.TaskCanceled) -> Iterable[Json]:
        yield self._updates(entry, event).state("CANCELED")

    def on_task_failed(self, entry: Entry, event: events.TaskFailed) -> Iterable[Json]:
        yield self._updates(entry, event).state("FAILED", [{"text": event.message}], error_details(event))

    def on_input_answered(self, entry: Entry, event: events.InputAnswered) -> Iterable[Json]:
        if not event.by_coordinator:
            answer = present(inputId=event.input_id, value=event.value, declined=event.declined)
            yield self._updates(entry, event).note("input-received", messageId=self._reply_id, answer=answer)

    def on_node_started(self, entry: Entry, event: StepEvent) -> Iterable[Json]:
        yield self._updates(entry, event).note("step", node=event.voice.name, **step_fields(event))

    def on_state_changed(self, entry: Entry, event: events.StateChanged) -> Iterable[Json]:
        yield self._updates(entry, event).note("state-delta", values=event.values)

    def on_transient(self, entry: Entry, event: Transient) -> Iterable[Json]:
        yield self._updates(entry, event).note(event.name, data=event.data, transient=True)

    on_node_finished = on_node_started
    on_input_requested = on_recalled = on_rewound = on_state_set = on_state_shown = ignore
    on_args_delta = on_artifact_chunk = on_model_used = on_internal = ignore
    on_signed_in = ignore

    def _updates(self, entry: Entry, event: Shown) -> "_Updates":
        return _Updates(self._context_id, entry, annotation(event))


class _Updates:
    """Builds the A2A updates that one event can become."""

    def __init__(self, context_id: str, entry: Entry, marks: Json) -> None:
        self._ids = {"taskId": entry.task_id, "contextId": context_id}
        self._at = entry.at
        self._marks = marks
        self.message_id = f"{entry.task_id}.{entry.position}"
        self.aside = not marks.get("isUserFacing", True)
        """The event is marked as internal, so it goes as a note: a client takes artifacts for the answer."""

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
