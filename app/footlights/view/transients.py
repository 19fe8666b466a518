"""The form that events take in `transient_events` mode: for a side panel, and never part of the history."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TypeAlias, assert_never

from footlights import events
from footlights.events import Json, NodeKind, Speech, Voice

_NODE_TYPES: dict[NodeKind, str] = {
    "route": "condition",
    "loop": "loop",
    "map": "foreach",
    **dict.fromkeys(("function", "join", "transform", "tap", "checkpoint"), "tool"),
}

_Work: TypeAlias = (
    events.ToolCalled | events.ToolReturned | events.ArgsDelta | events.Progress
    | events.ArtifactChunk | events.ArtifactStored | events.Custom | events.DataWritten
)  # fmt: skip
_Source: TypeAlias = Speech | events.NodeStarted | events.NodeFinished | events.Signal


@dataclass(frozen=True, slots=True)
class Transient:
    """One event for a side panel."""

    voice: Voice
    name: str
    """Such as `data-agent-node-text-delta`."""
    data: Json


def beginning(voice: Voice) -> Transient:
    return Transient(voice, "data-start-node-begin", {"node_id": voice.name, "path": voice.path})


def transients(event: _Source) -> list[Transient]:
    voice = event.voice
    prefix = f"data-{_NODE_TYPES.get(voice.kind, 'agent')}-node"
    about = {"node_id": voice.name, "path": voice.path}
    return [Transient(voice, f"{prefix}-{name}", about | data) for name, data in _named(event)]


def _named(event: _Source) -> Iterator[tuple[str, Json]]:
    match event:
        case events.NodeStarted():
            yield "start", {}
        case events.NodeFinished(_, outcome):
            yield "error" if outcome == "failed" else "complete", {"status": outcome}
        case events.Signal(_, name, data):
            yield name, data
        case events.TextStarted(_, message_id, thought):
            yield f"{channel(thought)}-start", {"id": message_id}
        case events.TextDelta(_, message_id, delta, thought):
            yield f"{channel(thought)}-delta", {"id": message_id, "delta": delta}
        case events.TextReplaced(_, message_id, text, thought):
            yield f"{channel(thought)}-replace", {"id": message_id, "text": text}
        case events.TextEnded(_, message_id, _, thought):
            yield f"{channel(thought)}-end", {"id": message_id}
        case _:
            yield from _work(event)


def _work(event: _Work) -> Iterator[tuple[str, Json]]:
    match event:
        case events.ToolCalled(_, call_id, name, args):
            yield "tool-input-start", {"toolCallId": call_id, "toolName": name}
            yield "tool-input-available", {"toolCallId": call_id, "toolName": name, "input": args}
        case events.ToolReturned(_, call_id, error=error) if error:
            yield "tool-output-error", {"toolCallId": call_id, "errorText": error}
        case events.ToolReturned(_, call_id, _, result):
            yield "tool-output-available", {"toolCallId": call_id, "output": result}
        case events.ArgsDelta(_, call_id, delta=delta):
            yield "tool-input-delta", {"toolCallId": call_id, "delta": delta}
        case events.Progress(_, call_id, fraction, message):
            yield "progress", {"toolCallId": call_id, "progress": fraction, "message": message}
        case events.ArtifactChunk():
            pass
        case events.ArtifactStored(_, file, size):
            yield "file", {"artifactId": file.id, "name": file.name, "mimeType": file.mime_type, "size": size}
        case events.Custom(_, name, value):
            yield "custom", {"name": name, "value": value}
        case events.DataWritten(_, _, name, data):
            yield "data", {"name": name, "data": data}
        case _:
            assert_never(event)


def channel(thought: bool) -> str:
    return "reasoning" if thought else "text"
