"""Builds ADK's events from what a reader is shown. None of ADK's own is ever passed through."""

import base64
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import final

from footlights import events
from footlights.emit.chunks import bytes_of
from footlights.events import Attachment, Entry, Input, Json, Origin, Voice
from footlights.protocols.adk_api import parts, pauses
from footlights.protocols.base import annotation, error_details, present
from footlights.protocols.encoder import Encoder, ignore
from footlights.view.events import Shown
from footlights.view.transients import Transient

_INLINE_BYTES = 16 * 1024 * 1024
_REASONS = {"length": "MAX_TOKENS", "content_filter": "SAFETY"}


@dataclass
class _Draft:
    """An event that may still gain parts and actions, since several of ours come from one of ADK's."""

    event: Json
    origin: Origin | None
    visit: int

    def takes(self, entry: Entry, voice: Voice, role: str | None) -> bool:
        is_same = entry.origin is not None and (self.origin, self.visit) == (entry.origin, voice.visit)
        return is_same and role in (None, self.event.get("content", {}).get("role", role))


@final
class AdkEncoder(Encoder[Json]):
    """An event is sent when the next one begins, so call `flush` when there is nothing more to read."""

    def __init__(
        self,
        artifact_url: Callable[[str], str],
        *,
        partials: bool = False,
        split_artifacts: bool = False,
        custom_metadata: Json | None = None,
    ) -> None:
        """`split_artifacts` gives an `artifactDelta` an event of its own, as ADK's stream does."""
        self.inputs: dict[str, Input] = {}
        """Those that the reader has been asked for, by id."""
        self._artifact_url = artifact_url
        self._partials = partials
        self._split_artifacts = split_artifacts
        self._custom_metadata = custom_metadata or {}
        self._due: list[Json] = []
        self._draft: _Draft | None = None
        self._replies: dict[int, Json] = {}
        """By visit: the reply that is being streamed, with the thoughts that have ended so far."""
        self._texts: dict[str, tuple[Json, Json]] = {}
        """By message: its event and its part."""
        self._files: defaultdict[str, bytearray] = defaultdict(bytearray)
        self._models: dict[int, str] = {}
        self._code_calls: set[str] = set()
        self._in_run = False

    def encode(self, entry: Entry, event: Shown) -> Iterable[Json]:
        made = list(self._drafts(entry, event))
        if made or isinstance(event, events.RunEnd):
            self._close()
        if isinstance(event, events.RunEnd):
            self._in_run = False
            self._due += [reply for reply in self._replies.values() if "content" in reply]
            self._replies.clear()
        due, self._due = self._due, []
        return [*due, *made]

    def flush(self) -> list[Json]:
        self._close()
        due, self._due = self._due, []
        return due

    # Text.

    def on_text_started(self, entry: Entry, event: events.TextStarted) -> Iterable[Json]:
        if event.voice.visit not in self._replies:
            self._replies[event.voice.visit] = self._new(entry, event.voice, event)
        return ()

    def on_text_delta(self, entry: Entry, event: events.TextDelta) -> Iterator[Json]:
        if self._partials:
            piece = self._new(entry, event.voice, event) | {"partial": True}
            piece["id"] = self._replies.get(event.voice.visit, piece)["id"]
            yield parts.add_parts(piece, "model", parts.text(event.delta, event.thought))

    def on_text_ended(self, entry: Entry, event: events.TextEnded) -> Iterable[Json]:
        reply = self._replies.get(event.voice.visit)
        # Reasoning ends when the answer's first piece comes, but belongs to the event that closes both.
        if not (reply and event.thought and entry.origin is None):
            reply = self._open(entry, event.voice, event, "model")
        part = parts.text(event.text, event.thought)
        self._texts[event.message_id] = parts.add_parts(reply, "model", part), part
        if reason := _REASONS.get(event.finish_reason):
            reply["finishReason"] = reason
        if event.cut:
            reply["interrupted"] = True
        return ()

    def on_text_replaced(self, entry: Entry, event: events.TextReplaced) -> Iterator[Json]:
        """A whole event replaces its partials anyway. One that has gone out is sent again, under its id."""
        if event.ended and event.message_id in self._texts:
            whole, part = self._texts[event.message_id]
            part["text"] = event.text
            unsent = [*self._replies.values(), self._draft and self._draft.event]
            if not any(whole is each for each in unsent):
                yield whole

    # Tools, state and files.

    def on_tool_called(self, entry: Entry, event: events.ToolCalled) -> Iterable[Json]:
        if event.taken_back:  # None of its pieces was sent.
            return ()
        part = parts.call(event)
        reply = parts.add_parts(self._open(entry, event.voice, event, "model"), "model", part)
        if "functionCall" in part:
            waits = event.long_running or event.for_client
            reply.setdefault("longRunningToolIds", []).extend([event.call_id] if waits else [])
        else:
            self._code_calls.add(event.call_id)
        return ()

    def on_tool_returned(self, entry: Entry, event: events.ToolReturned) -> Iterable[Json]:
        if event.call_id in self._code_calls:
            parts.add_parts(self._open(entry, event.voice, event, "model"), "model", parts.code_result(event))
        elif self._in_run and not (event.from_client or event.taken_back):
            result = {"error": event.error} if event.result is None and event.error else event.result
            whole = self._open(entry, event.voice, event, "user")
            parts.add_parts(whole, "user", parts.response(event.call_id, event.name, result))
            whole["actions"] |= {"escalate": True} if event.exits else {}
        return ()

    def on_tool_pending(self, entry: Entry, event: events.ToolPending) -> Iterable[Json]:
        whole = self._open(entry, event.voice, event, "user")
        parts.add_parts(whole, "user", parts.response(event.call_id, event.name, event.result))
        return ()

    def on_state_changed(self, entry: Entry, event: events.StateChanged) -> Iterable[Json]:
        self._open(entry, event.voice, event)["actions"]["stateDelta"] |= event.values
        return ()

    def on_artifact_chunk(self, entry: Entry, event: events.ArtifactChunk) -> Iterable[Json]:
        if event.artifact.saved_as is None and len(self._files[event.artifact.id]) <= _INLINE_BYTES:
            self._files[event.artifact.id] += bytes_of(event)
        return ()

    def on_artifact_stored(self, entry: Entry, event: events.ArtifactStored) -> Iterable[Json]:
        artifact = event.artifact
        if artifact.saved_as is not None:
            return self._saved(entry, event, artifact.name, artifact.saved_as)
        data = self._files.pop(artifact.id, None)
        name = None if artifact.name == artifact.mime_type.replace("/", ".") else artifact.name
        if data is None or len(data) > _INLINE_BYTES:
            file = Attachment(artifact.mime_type, url=self._artifact_url(artifact.id), name=name)
        else:
            file = Attachment(artifact.mime_type, base64.b64encode(data).decode(), name=name)
        parts.add_parts(self._open(entry, event.voice, event, "model"), "model", parts.said(file))
        return ()

    def on_data_written(self, entry: Entry, event: events.DataWritten) -> Iterable[Json]:
        if event.saved_as is not None:
            return self._saved(entry, event, event.name, event.saved_as)
        whole = self._open(entry, event.voice, event)
        match event.origin, event.data:
            case "output", data:
                whole["output"] = data
            case "sources", {"sources": sources}:
                chunks = [{"web": {"uri": each["url"], "title": each["title"]}} for each in sources]
                whole["groundingMetadata"] = {"groundingChunks": chunks}
            case _, {"url": str(url), "mimeType": kind, **rest} if not rest:
                parts.add_parts(whole, "model", {"fileData": present(fileUri=url, mimeType=kind)})
            case _, data:
                _note(whole, kind="data", name=event.name, data=data)
        return ()

    def on_custom(self, entry: Entry, event: events.Custom) -> Iterable[Json]:
        self._open(entry, event.voice, event).setdefault("customMetadata", {})[event.name] = event.value
        return ()

    def on_model_used(self, entry: Entry, event: events.ModelUsed) -> Iterable[Json]:
        """A hidden reply has no event, so its tokens are not told."""
        if self._draft and entry.origin and self._draft.origin == entry.origin:
            whole = self._draft.event
            whole.setdefault("finishReason", "STOP")
            whole |= present(modelVersion=self._models.get(self._draft.visit) or None)
            whole["usageMetadata"] = {
                "promptTokenCount": event.input_tokens,
                "candidatesTokenCount": event.output_tokens,
                "totalTokenCount": event.total_tokens,
            }
        return ()

    # What ADK has no word for goes in partial events with no content, which no session keeps.

    def on_node_started(self, entry: Entry, event: events.NodeStarted) -> Iterable[Json]:
        self._models[event.voice.visit] = event.model
        about = {"node": event.voice.name, "label": event.label}
        return self._aside(entry, event.voice, kind="step-started", **about)

    def on_node_finished(self, entry: Entry, event: events.NodeFinished) -> Iterable[Json]:
        if "content" in (reply := self._replies.pop(event.voice.visit, {})):
            self._close()
            self._due.append(reply)
        about = {"node": event.voice.name, "status": event.outcome}
        return self._aside(entry, event.voice, kind="step-finished", **about)

    def on_progress(self, entry: Entry, event: events.Progress) -> Iterable[Json]:
        about = present(callId=event.call_id, fraction=event.fraction, message=event.message)
        return self._aside(entry, event.voice, kind="progress", metadata=event.metadata, **about)

    def on_transient(self, entry: Entry, event: Transient) -> Iterable[Json]:
        return self._aside(entry, event.voice, kind=event.name, data=event.data)

    # The task.

    def on_task_started(self, entry: Entry, event: events.TaskStarted) -> Iterable[Json]:
        self._in_run, self._models = True, {0: event.model}
        return ()

    def on_task_resumed(self, entry: Entry, event: events.TaskResumed) -> Iterable[Json]:
        self._in_run = True
        return ()

    def on_task_waiting(self, entry: Entry, event: events.TaskWaiting) -> Iterator[Json]:
        """Only now is it known which inputs the coordinator has left to the user."""
        for wanted in event.inputs:
            if wanted.id not in self.inputs:
                self.inputs[wanted.id] = wanted
                yield from self._ask(entry, wanted)

    def on_task_failed(self, entry: Entry, event: events.TaskFailed) -> Iterator[Json]:
        failed = self._new(entry, None, None) | {"errorCode": event.code, "errorMessage": event.message}
        yield _note(failed, **error_details(event))

    on_args_delta = on_input_requested = on_input_answered = on_task_completed = on_task_canceled = ignore
    on_recalled = on_rewound = on_signed_in = on_state_shown = on_state_set = on_internal = ignore

    def _ask(self, entry: Entry, wanted: Input) -> Iterator[Json]:
        if args := pauses.arguments(wanted):
            asking = self._new(entry, wanted.voice, None)
            asking |= {"id": f"{wanted.id}-call", "longRunningToolIds": [wanted.id]}
            yield parts.add_parts(asking, "model", {"functionCall": pauses.call_of(wanted) | {"args": args}})
        if wanted.kind == "approval" and wanted.call_id:
            whole = self._new(entry, wanted.voice, None)
            whole["id"] = f"{wanted.id}-result"
            asked = {wanted.call_id: pauses.confirmation(wanted)}
            whole["actions"] |= {"skipSummarization": True, "requestedToolConfirmations": asked}
            result = parts.response(wanted.call_id, wanted.tool, pauses.NEEDS_CONFIRMATION)
            yield parts.add_parts(whole, "user", result)

    def _saved(
        self, entry: Entry, event: events.ArtifactStored | events.DataWritten, name: str, version: int
    ) -> Iterable[Json]:
        if self._split_artifacts:
            self._close()
        self._open(entry, event.voice, event)["actions"]["artifactDelta"][name] = version
        return ()

    def _aside(self, entry: Entry, voice: Voice, **about: object) -> list[Json]:
        return [_note(self._new(entry, voice, None) | {"partial": True}, **about)] if self._partials else []

    def _new(self, entry: Entry, voice: Voice | None, shown: Shown | None) -> Json:
        author = (voice.source or voice).name if voice else "model"
        event = parts.new_event(entry, f"{entry.task_id}-{entry.position}", author)
        if voice and not voice.visit and voice.kind == "agent":
            event["nodeInfo"]["path"] = f"{voice.name}@1"
        if self._custom_metadata:
            event["customMetadata"] = dict(self._custom_metadata)
        return _note(event, **marks) if shown and (marks := annotation(shown)) else event

    def _open(self, entry: Entry, voice: Voice, shown: Shown, role: str | None = None) -> Json:
        """The event to which something from this entry belongs. `role` is that of its part, if it is one."""
        draft = self._draft
        reply = self._replies.pop(voice.visit, None) if role == "model" else None
        if draft and draft.takes(entry, voice, role) and "content" not in (reply or {}):
            return draft.event
        self._close()
        self._draft = _Draft(reply or self._new(entry, voice, shown), entry.origin, voice.visit)
        return self._draft.event

    def _close(self) -> None:
        if self._draft:
            self._due.append(self._draft.event)
            self._draft = None


def _note(event: Json, **about: object) -> Json:
    event.setdefault("customMetadata", {}).setdefault("footlights", {}).update(about)
    return event


def stream_error(failed: Json) -> Json:
    """The frame with which ADK ends a stream whose run raised."""
    code, message = failed["errorCode"], failed["errorMessage"]
    details = {"error_type": code, "error_message": message, "timestamp": failed["timestamp"]}
    return {"error": f"{code}: {message}", "error_details": details}
