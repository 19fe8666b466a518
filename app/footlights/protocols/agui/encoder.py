"""Encodes one run as AG-UI events."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, count
from typing import final

from ag_ui.core import Message

from footlights import events
from footlights.events import Entry, Input, Json
from footlights.protocols.agui.client_messages import ClientMessages
from footlights.protocols.agui.page_events import Reviews, confirm_frames
from footlights.protocols.agui.steps import Activity, StepsAs, with_steps
from footlights.protocols.arguments import rest_of
from footlights.protocols.base import annotated, compact, error_details, input_details, iso_time, token_counts
from footlights.protocols.encoder import Encoder, ignore
from footlights.protocols.steps import label_field
from footlights.topology.config import Config
from footlights.view.events import Shown
from footlights.view.transients import Transient

# Not `tool_call` for an approval: CopilotKit would take the user's yes for the tool's result.
_REASONS = {
    "approval": "confirmation",
    "question": "input_required",
    "sign_in": "auth_required",
    "result": "tool_call",
}


@final
class AguiEncoder(Encoder[Json]):
    def __init__(
        self,
        thread_id: str,
        run_id: str,
        config: Config,
        protocol_version: str | None,
        link: Callable[[str], str],
        steps: StepsAs,
        messages: Sequence[Message | Json] = (),
    ) -> None:
        """`messages` are those that the client holds as the run begins."""
        self._messages = ClientMessages(messages)
        self._replaced: set[str] = set()
        self._with_steps = with_steps(steps)
        self._link = link
        self._ids = {"threadId": thread_id, "runId": run_id}
        self._legacy = protocol_version is None  # A 0.x client rejects the outcomes that 1.0 added.
        self._predictions = config.predict_state
        self._reviews = Reviews()
        self._review: str | None = None
        self._arguments: dict[str, list[str]] = {}
        self._steps: dict[int, str] = {}
        self._usage: Counter[str] = Counter()

    def encode(self, entry: Entry, event: Shown) -> Iterator[Json]:
        for each in self._with_steps(entry, event):
            if isinstance(each, Activity):
                about = {"messageId": each.message_id, **each.fields}
                yield {"type": "ACTIVITY_SNAPSHOT", **about, "timestamp": entry.at}
                continue
            self._review = self._reviews.call_before(each)
            asking = confirm_frames(self._review) if self._review else ()
            for frame in chain(asking, self._drafts(entry, each)):
                frame["timestamp"] = entry.at
                self._messages.note(annotated(frame, each))
                yield frame

    def started(self) -> Json:
        return {"type": "RUN_STARTED", **self._ids, "protocolVersion": "1.0"}

    def finished(self, outcome: Json | None = None) -> Json:
        frame: Json = {"type": "RUN_FINISHED", **self._ids}
        if not self._legacy:
            frame["outcome"] = outcome or {"type": "success"}
        return frame | self._spent()

    def paused(self, inputs: Sequence[Input]) -> Json:
        """The last frame of a run that waits. A call to a client's tool is pending, not an interrupt."""
        if interrupts := [_interrupt(wanted) for wanted in inputs if wanted.kind != "client_tool"]:
            return self.finished() | {"outcome": {"type": "interrupt", "interrupts": interrupts}}
        due = [wanted.call_id for wanted in inputs] + ([self._review] if self._review else [])
        pending = {"pendingToolCallIds": due} if due else {}
        return self.finished({"type": "success", **pending})

    def on_text_delta(self, entry: Entry, event: events.TextDelta) -> Iterable[Json]:
        kind = "REASONING_MESSAGE_CONTENT" if event.thought else "TEXT_MESSAGE_CONTENT"
        yield {"type": kind, "messageId": event.message_id, "delta": event.delta}

    def on_text_started(self, entry: Entry, event: events.TextStarted) -> Iterable[Json]:
        if event.thought:
            yield {"type": "REASONING_START", "messageId": event.message_id}
            yield {"type": "REASONING_MESSAGE_START", "messageId": event.message_id, "role": "reasoning"}
        else:
            speaker = {"role": "assistant", "name": (event.voice.source or event.voice).name}
            yield {"type": "TEXT_MESSAGE_START", "messageId": event.message_id, **speaker}

    def on_text_replaced(self, entry: Entry, event: events.TextReplaced) -> Iterable[Json]:
        self._messages.replace(event.message_id, event.text)
        if event.ended:
            yield self._messages.snapshot()
        else:  # A client cannot end a message that a snapshot has removed, so the snapshot waits.
            self._replaced.add(event.message_id)

    def on_text_ended(self, entry: Entry, event: events.TextEnded) -> Iterable[Json]:
        for kind in ("REASONING_MESSAGE_END", "REASONING_END") if event.thought else ("TEXT_MESSAGE_END",):
            yield {"type": kind, "messageId": event.message_id}
        if event.message_id in self._replaced:
            yield self._messages.snapshot()

    def on_args_delta(self, entry: Entry, event: events.ArgsDelta) -> Iterable[Json]:
        yield from self._call_started(event)
        self._arguments[event.call_id].append(event.delta)
        yield {"type": "TOOL_CALL_ARGS", "toolCallId": event.call_id, "delta": event.delta}

    def on_tool_called(self, entry: Entry, event: events.ToolCalled) -> Iterable[Json]:
        yield from self._call_started(event)
        rest = rest_of("".join(self._arguments.pop(event.call_id)), event.args)
        yield {"type": "TOOL_CALL_ARGS", "toolCallId": event.call_id, "delta": rest}
        yield {"type": "TOOL_CALL_END", "toolCallId": event.call_id}

    def on_tool_returned(self, entry: Entry, event: events.ToolReturned) -> Iterable[Json]:
        if event.taken_back:
            self._messages.take_back_call(event.call_id)
            yield self._messages.snapshot()
        elif event.message_id is None:  # Otherwise the client sent this result, and has it already.
            message = tool_message(event)
            yield {"type": "TOOL_CALL_RESULT", "messageId": message.pop("id"), **message}

    def on_progress(self, entry: Entry, event: events.Progress) -> Iterable[Json]:
        report = {"toolCallId": event.call_id, "progress": event.fraction, "message": event.message}
        yield _custom("tool-progress", report | event.metadata)

    def on_data_written(self, entry: Entry, event: events.DataWritten) -> Iterable[Json]:
        yield artifact_event(event, self._link)

    def on_artifact_stored(self, entry: Entry, event: events.ArtifactStored) -> Iterable[Json]:
        yield artifact_event(event, self._link)

    def on_custom(self, entry: Entry, event: events.Custom) -> Iterable[Json]:
        yield _custom(event.name, event.value)

    def on_task_started(self, entry: Entry, event: events.RunStart) -> Iterable[Json]:
        yield self.started() | {"metadata": {"taskId": entry.task_id}}

    def on_task_waiting(self, entry: Entry, event: events.TaskWaiting) -> Iterable[Json]:
        yield self.paused(event.inputs)

    def on_task_completed(self, entry: Entry, event: events.TaskCompleted) -> Iterable[Json]:
        yield self.paused(())

    def on_task_canceled(self, entry: Entry, event: events.TaskCanceled) -> Iterable[Json]:
        yield self.finished({"type": "cancelled"})

    def on_task_failed(self, entry: Entry, event: events.TaskFailed) -> Iterable[Json]:
        yield run_error(event.code, event.message) | {"metadata": error_details(event)} | self._spent()

    def on_node_started(self, entry: Entry, event: events.NodeStarted) -> Iterable[Json]:
        self._steps[event.voice.visit] = name = self._free_name(event.voice.name)
        about = {"metadata": label_field(event)} if event.label else {}
        yield {"type": "STEP_STARTED", "stepName": name, **about}

    def on_node_finished(self, entry: Entry, event: events.NodeFinished) -> Iterable[Json]:
        yield {"type": "STEP_FINISHED", "stepName": self._steps.pop(event.voice.visit)}

    def on_state_shown(self, entry: Entry, event: events.StateShown) -> Iterable[Json]:
        refusal = {"metadata": {"notWritable": event.refused}} if event.refused else {}
        yield {"type": "STATE_SNAPSHOT", "snapshot": event.values, **refusal}

    def on_state_changed(self, entry: Entry, event: events.StateChanged) -> Iterable[Json]:
        patch = [{"op": "add", "path": _pointer(key), "value": value} for key, value in event.values.items()]
        yield {"type": "STATE_DELTA", "delta": patch}

    def on_model_used(self, entry: Entry, event: events.ModelUsed) -> Iterable[Json]:
        self._usage.update(token_counts(event))
        return ()

    def on_transient(self, entry: Entry, event: Transient) -> Iterable[Json]:
        yield _custom(event.name, event.data)

    on_task_resumed = on_task_started
    # The client sent these itself, or gets them in a snapshot or in the run's outcome.
    on_input_requested = on_input_answered = on_recalled = on_rewound = on_state_set = ignore
    on_artifact_chunk = on_internal = ignore
    on_signed_in = ignore

    def _call_started(self, event: events.ArgsDelta | events.ToolCalled) -> Iterator[Json]:
        if event.call_id in self._arguments:
            return
        self._arguments[event.call_id] = []
        if predictions := [each for each in self._predictions if each.tool == event.name]:
            mappings = [each.model_dump(exclude_none=True, exclude={"confirm"}) for each in predictions]
            yield _custom("PredictState", mappings)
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


def tool_message(event: events.ToolReturned) -> Json:
    message = {"role": "tool", "toolCallId": event.call_id}
    if event.message_id:
        error = {"error": event.error} if event.error else {}
        return {"id": event.message_id, **message, "content": event.result, **error}
    result = {"error": event.error} if event.result is None and event.error else event.result
    return {"id": f"{event.call_id}-result", **message, "content": compact(result)}


def artifact_event(event: events.DataWritten | events.ArtifactStored, link: Callable[[str], str]) -> Json:
    if isinstance(event, events.DataWritten):
        about = {"artifactId": event.artifact_id, "name": event.name}
        return _custom("data-write", {**about, "data": event.data, "version": event.version})
    file = event.artifact
    about = {"artifactId": file.id, "name": file.name, "mimeType": file.mime_type}
    return _custom("artifact", {**about, "size": event.size, "url": link(file.id)})


def _custom(name: str, value: object) -> Json:
    return {"type": "CUSTOM", "name": name, "value": value}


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
