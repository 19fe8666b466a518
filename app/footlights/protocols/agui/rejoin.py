"""Lets a client that already holds part of a run take it up again.

A retry at the level of the connection sends the same body, and needs just the frames that it missed.
A client that calls `runAgent` again sends what it has so far, and checks the new stream from scratch.
"""

from ag_ui.core import Message

from footlights.events import Json

_OPENERS = {
    "STEP_FINISHED": "STEP_STARTED",
    "TEXT_MESSAGE_END": "TEXT_MESSAGE_START",
    "REASONING_END": "REASONING_START",
    "REASONING_MESSAGE_END": "REASONING_MESSAGE_START",
    "TOOL_CALL_END": "TOOL_CALL_START",
}


def reopening(seen: list[Json], held_ids: set[str]) -> list[Json]:
    """The frames among those seen that opened something still open, if the client is starting afresh."""
    if held_ids.isdisjoint(message_ids(seen)):
        return []
    still_open: dict[tuple[str, str | None], Json] = {}
    for frame in seen:
        name = frame.get("stepName") or frame.get("toolCallId") or frame.get("messageId")
        kind = frame.get("type", "")
        if kind == "RUN_STARTED" or kind in _OPENERS.values():
            still_open[kind, name] = frame
        elif kind in _OPENERS:
            still_open.pop((_OPENERS[kind], name), None)
    return list(still_open.values())


def message_ids(frames: list[Json]) -> set[str]:
    return {frame[key] for frame in frames for key in ("messageId", "parentMessageId") if key in frame}


def without(messages: list[Message], ids: set[str]) -> Json:
    """A snapshot that takes messages back. Reasoning that is left out would stay, so it is emptied."""
    kept = [message for message in messages if message.id not in ids or message.role == "reasoning"]
    dumped = [message.model_dump(mode="json", by_alias=True) for message in kept]
    return {
        "type": "MESSAGES_SNAPSHOT",
        "messages": [message | {"content": ""} if message["id"] in ids else message for message in dumped],
    }
