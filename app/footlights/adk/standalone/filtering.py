"""Takes what is not for the user out of a runner's stream. A plugin cannot: it runs before ADK stores."""

import logging
from collections.abc import AsyncGenerator, AsyncIterable, AsyncIterator, Collection
from contextlib import aclosing, nullcontext
from typing import Any

from google.adk.events import Event, EventActions
from google.genai import types

from footlights.adk.annotations import PUBLIC, USER_FACING, VISIBILITY, WITHHELD
from footlights.adk.standalone.follower import Inbox, current_inbox
from footlights.errors import ConfigError
from footlights.view.rules import PLACEHOLDER, is_conversation_state, keeps_back

logger = logging.getLogger("footlights.plugin")

# What is kept of an internal event. Anything else, such as a field that ADK adds later, is left behind.
_ENVELOPE = (
    "id", "invocation_id", "author", "branch", "isolation_scope", "node_info", "timestamp", "partial",
    "error_code", "error_message", "finish_reason", "long_running_tool_ids", "turn_complete", "interrupted",
)  # fmt: skip
_SIGNALS = (
    "escalate", "transfer_to_agent", "route", "end_of_agent",
    "requested_auth_configs", "requested_tool_confirmations",
)  # fmt: skip


async def filter_events(events: AsyncIterable[Event]) -> AsyncGenerator[Event, None]:
    """The events of a runner that has `VisibilityPlugin`, without anything that an internal node said.

    Errors, pauses and control signals get through from every node. The stored events are not changed.
    Results, such as a closing loop's final draft, are added as events that ADK does not store.
    """
    inbox, source, answered = Inbox(), aiter(events), False
    async with aclosing(events) if isinstance(events, AsyncGenerator) else nullcontext():
        while True:
            try:
                event = await _next(source, inbox)
            except Exception:
                while inbox.results:  # A map's first items stand, even if a later one fails.
                    yield inbox.results.popleft()
                raise
            while inbox.results:
                yield inbox.results.popleft()
            if event is None:
                break
            if shown := _for_user(event):
                answered |= shown.author != "user" and any(part.text for part in _parts(shown))
                yield shown
    if inbox.lost_because and not answered:
        logger.warning("Nobody was heard, and no result could be shown, because %s.", inbox.lost_because)


async def _next(source: AsyncIterator[Event], inbox: Inbox) -> Event | None:
    """The runner works only while it is asked for an event, which is how the plugin finds the inbox."""
    token = current_inbox.set(inbox)
    try:
        event = await anext(source, None)
    finally:
        current_inbox.reset(token)
    if event and inbox.follower:
        await inbox.follower.hear(event)
    return event


def _for_user(event: Event) -> Event | None:
    notes = event.custom_metadata or {}
    if USER_FACING in notes:
        return _trimmed(event, notes.get(WITHHELD, ())) if notes[USER_FACING] else _signals(event, notes)
    if event.author == "user":
        return event
    raise ConfigError(
        f"An event from {event.author!r} has no visibility. Make VisibilityPlugin the runner's first plugin."
    )


def _trimmed(event: Event, withheld: Collection[str]) -> Event | None:
    state = {
        key: value
        for key, value in event.actions.state_delta.items()
        if is_conversation_state(key) and f"state:{key}" not in withheld
    }
    update: dict[str, Any] = {"actions": event.actions.model_copy(update={"state_delta": state})}
    if withheld and event.content:
        parts = (part if _pauses(event, part) else _part(part, withheld) for part in _parts(event))
        update["content"] = _content(event, list(filter(None, parts)))
        if event.partial and not update["content"]:
            return None
    if "text" in withheld or "output" in withheld:
        update["output"] = None
    return event.model_copy(update=update)


def _part(part: types.Part, withheld: Collection[str]) -> types.Part | None:
    args, results = keeps_back(withheld, "tool_args"), keeps_back(withheld, "tool_results")
    if (call := part.function_call) and args:
        return types.Part(function_call=types.FunctionCall(id=call.id, name=call.name, args=PLACEHOLDER))
    if (result := part.function_response) and (results or f"result:{result.name}" in withheld):
        hidden = types.FunctionResponse(id=result.id, name=result.name, response=PLACEHOLDER)
        return types.Part(function_response=hidden)
    if (part.executable_code and args) or (part.code_execution_result and results):
        return None
    return None if part.text and ("thoughts" if part.thought else "text") in withheld else part


def _signals(event: Event, notes: dict[str, Any]) -> Event | None:
    pauses = [types.Part(function_call=part.function_call) for part in _parts(event) if _pauses(event, part)]
    actions = EventActions(
        **{name: getattr(event.actions, name) for name in _SIGNALS},
        state_delta={
            key: value
            for key, value in event.actions.state_delta.items()
            if key in notes.get(PUBLIC, ()) and is_conversation_state(key)
        },
    )
    failed = event.error_code or event.error_message
    if not (pauses or failed or event.turn_complete or event.interrupted or actions != EventActions()):
        return None
    return Event(
        **{name: getattr(event, name) for name in _ENVELOPE},
        content=_content(event, pauses),
        actions=actions,
        custom_metadata={key: notes[key] for key in (VISIBILITY, USER_FACING, PUBLIC) if key in notes},
    )


def _pauses(event: Event, part: types.Part) -> bool:
    return bool(part.function_call and part.function_call.id in (event.long_running_tool_ids or ()))


def _parts(event: Event) -> list[types.Part]:
    return (event.content.parts or []) if event.content else []


def _content(event: Event, parts: list[types.Part]) -> types.Content | None:
    return types.Content(role=event.content.role, parts=parts) if event.content and parts else None
