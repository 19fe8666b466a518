"""What a user does in the page that CopilotKit reports as the result of a call which no model made.

One is the answer to `confirm_changes`, and the other an action on an A2UI surface. ADK takes no result
without its call, so the model is told in a user's message. That message's id says what it stands for.
"""

import json
from collections.abc import Iterable, Sequence
from contextlib import suppress
from itertools import takewhile

from ag_ui import core

from footlights import events
from footlights.events import Json
from footlights.protocols.agui.steps import Activity
from footlights.protocols.base import compact
from footlights.text import keyword
from footlights.view.events import Shown

CONFIRM = "confirm_changes"
_ACTION = "log_a2ui_event"
_CALL, _ANSWER, _ACTED = "-confirm", "-confirm-result", "-a2ui-action"
_SENTENCES = {
    True: "The user accepted the proposed changes.",
    False: "The user rejected the proposed changes, so they were not applied.",
}
_OTHER = "The user responded to the proposed changes: "
_WORDS = dict.fromkeys(
    ("accept", "accepted", "approve", "approved", "confirm", "confirmed", "yes", "true"), True
) | dict.fromkeys(
    ("reject", "rejected", "decline", "declined", "deny", "denied", "cancel", "cancelled", "no", "false"),
    False,
)


class Reviews:
    """Follows a log to know which runs end with a call to `confirm_changes`.

    The call comes last, because any later message would close the page's dialog.
    """

    def __init__(self) -> None:
        self._due: str | None = None

    def call_before(self, event: Shown | Activity) -> str | None:
        """The id of the call that goes just before this event, if one does."""
        match event:
            case events.ToolReturned(review=True):
                self._due = event.call_id + _CALL
            case events.ToolCalled(name=name) if name == CONFIRM:  # The model has asked by itself.
                self._due = None
            case _ if isinstance(event, events.RunEnd):
                due, self._due = self._due, None
                return due if isinstance(event, events.TaskCompleted) else None
        return None


def holder_of(call_id: str) -> str:
    """The id of the assistant's message that holds a call to `confirm_changes`."""
    return f"{call_id}-message"


def confirm_frames(call_id: str) -> Iterable[Json]:
    call = {"toolCallId": call_id}
    yield {"type": "TOOL_CALL_START", **call, "toolCallName": CONFIRM, "parentMessageId": holder_of(call_id)}
    yield {"type": "TOOL_CALL_ARGS", **call, "delta": "{}"}
    yield {"type": "TOOL_CALL_END", **call}


def as_user_messages(spoken: Sequence[core.Message], *, with_actions: bool) -> list[core.Message]:
    """A request's messages, with each such result as the user's, after the results that came with it."""
    calls = (call for each in spoken if each.role == "assistant" for call in each.tool_calls or ())
    actions = {call.id for call in calls if with_actions and call.function.name == _ACTION}
    told = [_told(each, actions) if each.role == "tool" else each for each in spoken]
    start = len(spoken) - len(list(takewhile(lambda each: each.role == "tool", reversed(spoken))))
    return told[:start] + sorted(told[start:], key=lambda each: each.role == "user")


def _told(result: core.ToolMessage, actions: set[str]) -> core.Message:
    call_id, content = result.tool_call_id, result.content
    text = content if isinstance(content, str) else "".join(getattr(part, "text", "") for part in content)
    if call_id.endswith(_CALL):
        verdict = _verdict(text)
        said = _OTHER + (result.error or text) if verdict is None else _SENTENCES[verdict]
        return core.UserMessage(id=call_id.removesuffix(_CALL) + _ANSWER, content=said)
    return core.UserMessage(id=call_id + _ACTED, content=text) if call_id in actions else result


def _verdict(text: str) -> bool | None:
    value: object = text
    with suppress(ValueError, RecursionError):
        value = json.loads(text)
    if isinstance(value, dict):
        value = next((value[key] for key in ("accepted", "approved", "confirmed") if key in value), None)
    return _WORDS.get(keyword(value)) if isinstance(value, str) else value if type(value) is bool else None


def is_page_event(message_id: str) -> bool:
    return message_id.endswith((_ANSWER, _ACTED))


def as_the_page_had_them(messages: Iterable[Json]) -> Iterable[Json]:
    """A history with each answer as a result again. A page keeps no message for an action."""
    for message in messages:
        text = message.get("content")
        if not (message["role"] == "user" and is_page_event(message["id"]) and isinstance(text, str)):
            yield message
        elif message["id"].endswith(_ANSWER):
            verdict = next((each for each in _SENTENCES if _SENTENCES[each] == text), None)
            content = text.removeprefix(_OTHER) if verdict is None else compact({"accepted": verdict})
            call_id = message["id"].removesuffix(_ANSWER) + _CALL
            yield {"id": message["id"], "role": "tool", "toolCallId": call_id, "content": content}
