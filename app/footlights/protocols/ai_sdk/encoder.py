"""Encodes one task as the chunks of one assistant's message, which each of its runs adds to."""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator
from typing import Any, final

from footlights import events
from footlights.events import Entry, Input, Json
from footlights.protocols.base import annotation, error_details, input_details, iso_time, token_counts
from footlights.protocols.encoder import Encoder, ignore
from footlights.protocols.steps import AtWork, StepEvent, step_fields
from footlights.view.events import Shown
from footlights.view.transients import Transient, channel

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


@final
class AiSdkEncoder(Encoder[Json]):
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
        self._replaced: set[str] = set()
        self._usage: Counter[str] = Counter()

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        # A whole run is one SDK step, because ending a step would cut off a parallel speaker. The step opens
        # only with a new part, because the client submits answers only for calls in the last step.
        for chunk in self._drafts(entry, event):
            if chunk["type"] in _OPENS_A_PART and not self._in_step:
                self._in_step = True
                yield {"type": "start-step"}
            yield _annotated(chunk, event)
        if self._at_work.note(event):
            # Not a part, which would come before the answer in apps that take the first for the text.
            yield {"type": "message-metadata", "messageMetadata": {"working": self._at_work.labels}}

    def on_text_delta(self, entry: Entry, event: events.TextDelta) -> Iterable[Json]:
        yield {"type": f"{channel(event.thought)}-delta", "id": event.message_id, "delta": event.delta}

    def on_text_started(self, entry: Entry, event: events.TextStarted) -> Iterable[Json]:
        about = _ours(speaker=(event.voice.source or event.voice).name)
        yield {"type": f"{channel(event.thought)}-start", "id": event.message_id, **about}

    def on_text_replaced(self, entry: Entry, event: events.TextReplaced) -> Iterable[Json]:
        """No chunk removes text, so the old part is marked for an app to leave out. A new one follows."""
        old, new = event.message_id, f"{event.message_id}-{entry.position}"
        self._replaced.add(old)
        if event.ended:  # Nor can a part that has ended be marked.
            yield _transient("data-replaced", {"id": old})
        else:
            speaker = (event.voice.source or event.voice).name
            yield {
                "type": f"{channel(event.thought)}-end",
                "id": old,
                **_ours(speaker=speaker, replaced=True),
            }
        if event.text:
            yield from self.on_text_started(entry, events.TextStarted(event.voice, new, event.thought))
            yield from self.on_text_delta(
                entry, events.TextDelta(event.voice, new, event.text, event.thought)
            )
            yield {"type": f"{channel(event.thought)}-end", "id": new}

    def on_text_ended(self, entry: Entry, event: events.TextEnded) -> Iterable[Json]:
        if not event.thought:
            reason = event.finish_reason
            self._reason = "stop" if reason == "tool_calls" else reason.replace("_", "-")
        if event.message_id not in self._replaced:
            yield {"type": f"{channel(event.thought)}-end", "id": event.message_id}

    def on_args_delta(self, entry: Entry, event: events.ArgsDelta) -> Iterable[Json]:
        yield from self._call_started(event)
        yield {"type": "tool-input-delta", "toolCallId": event.call_id, "inputTextDelta": event.delta}

    def on_tool_called(self, entry: Entry, event: events.ToolCalled) -> Iterable[Json]:
        yield from self._call_started(event)
        if not event.for_client:
            yield _call(event.call_id, event.name, event.args, ours=True)

    def on_tool_returned(self, entry: Entry, event: events.ToolReturned) -> Iterable[Json]:
        if (call_id := event.call_id) in self._calls:  # If not, an earlier attempt at the task made it.
            yield _denied(call_id) if event.declined else _result(call_id, event.result, event.error)

    def on_progress(self, entry: Entry, event: events.Progress) -> Iterable[Json]:
        report = {"toolCallId": event.call_id, "progress": event.fraction, "message": event.message}
        yield _transient("data-progress", event.metadata | report)

    def on_data_written(self, entry: Entry, event: events.DataWritten) -> Iterable[Json]:
        if event.origin == "sources":
            for nth, source in enumerate(event.data["sources"]):
                yield {"type": "source-url", "sourceId": f"{event.artifact_id}-{nth}", **source}
        else:
            record = {"name": event.name, "data": event.data, "version": event.version}
            yield {"type": "data-artifact", "id": event.artifact_id, "data": record}

    def on_artifact_stored(self, entry: Entry, event: events.ArtifactStored) -> Iterable[Json]:
        file = {"url": self._link(event.artifact.id), "mediaType": event.artifact.mime_type}
        yield {"type": "file", **file, **_ours(name=event.artifact.name, size=event.size)}

    def on_custom(self, entry: Entry, event: events.Custom) -> Iterable[Json]:
        yield _transient("data-custom", {"name": event.name, "value": event.value})

    def on_task_started(self, entry: Entry, event: events.RunStart) -> Iterable[Json]:
        message_id = self._message_id or entry.task_id
        yield {"type": "start", "messageId": message_id, "messageMetadata": {"taskId": entry.task_id}}

    def on_task_waiting(self, entry: Entry, event: events.TaskWaiting) -> Iterable[Json]:
        # Inputs are sent only now. Until the task waits, it takes no answer and a coordinator may give one.
        for wanted in event.inputs:
            yield from self._ask(wanted)
        yield from self._finish("tool-calls")

    def on_task_completed(self, entry: Entry, event: events.TaskCompleted) -> Iterable[Json]:
        return self._finish(self._reason)

    def on_task_canceled(self, entry: Entry, event: events.TaskCanceled) -> Iterable[Json]:
        return self._finish("other", {"type": "abort"})

    def on_task_failed(self, entry: Entry, event: events.TaskFailed) -> Iterable[Json]:
        # The details go first, because the client reads nothing after an error.
        details = {"type": "message-metadata", "messageMetadata": {"error": error_details(event)}}
        return self._finish("error", details, error_chunk(event.message))

    def on_input_answered(self, entry: Entry, event: events.InputAnswered) -> Iterable[Json]:
        if event.input_id in self._own_calls:
            yield _settled(self._own_calls.pop(event.input_id), event)

    def on_node_started(self, entry: Entry, event: StepEvent) -> Iterable[Json]:
        yield _transient("data-step", {"node_id": event.voice.name, **step_fields(event)})

    def on_state_shown(self, entry: Entry, event: events.StateShown) -> Iterable[Json]:
        refusal = {"notWritable": event.refused} if event.refused else {}
        yield _transient("data-state", {"values": event.values, "whole": True, **refusal})

    def on_state_changed(self, entry: Entry, event: events.StateChanged) -> Iterable[Json]:
        yield _transient("data-state", {"values": event.values, "whole": False})

    def on_model_used(self, entry: Entry, event: events.ModelUsed) -> Iterable[Json]:
        self._usage.update(token_counts(event))
        return ()

    def on_transient(self, entry: Entry, event: Transient) -> Iterable[Json]:
        yield _transient(event.name, event.data)

    on_task_resumed = on_task_started
    on_node_finished = on_node_started
    on_input_requested = on_recalled = on_rewound = on_state_set = on_artifact_chunk = on_internal = ignore
    on_signed_in = ignore

    def _call_started(self, event: events.ArgsDelta | events.ToolCalled) -> Iterator[Json]:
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
            if call_id not in self._calls:  # A function node made no call, so we make one up.
                call_id, self._own_calls[wanted.id] = wanted.id, wanted
                yield _call(call_id, tool, wanted.args, ours=True)
            request = {"approvalId": wanted.id, "toolCallId": call_id, "approvalDescriptor": _about(wanted)}
            yield {"type": "tool-approval-request", **request}
        else:
            self._own_calls[wanted.id] = wanted
            tool = ASKING_TOOLS[wanted.kind]
            yield _call(wanted.id, tool, _about(wanted), ours=wanted.id in self._answered)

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


def _transient(name: str, data: Json) -> Json:
    return {"type": name, "data": data, "transient": True}


def _ours(**facts: Any) -> Json:
    return {"providerMetadata": {"footlights": facts}}


def _annotated(chunk: Json, event: Shown) -> Json:
    continues_a_part = isinstance(event, events.TextDelta | events.TextEnded | events.ArgsDelta)
    if continues_a_part or not (note := annotation(event)):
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


def _settled(wanted: Input, answer: events.InputAnswered) -> Json:
    if answer.declined:
        return _denied(wanted.id) if wanted.kind == "approval" else _result(wanted.id, None, "Declined.")
    # The result overwrites the credential, which the client would otherwise resend with every request.
    return _result(wanted.id, {"signedIn": True} if wanted.kind == "sign_in" else answer.value)
