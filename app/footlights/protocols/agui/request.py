"""Reads an AG-UI request as a turn."""

from typing import Any

from ag_ui.core import Message, TextPart
from ag_ui.core import UserMessage as AguiUserMessage

from footlights.events import UserMessage
from footlights.protocols.base import Body, Id, invalid
from footlights.turns import Turn


class RunInput(Body):
    """AG-UI's `RunAgentInput`."""

    thread_id: Id
    run_id: Id
    protocol_version: str | None = None
    messages: list[Message]
    state: Any = None

    def turn(self) -> Turn:
        last = self.messages[-1] if self.messages else None
        message = _user_message(last) if isinstance(last, AguiUserMessage) else None
        return Turn(self.thread_id, self.run_id, message)


def _user_message(message: AguiUserMessage) -> UserMessage:
    parts = [TextPart(text=message.content)] if isinstance(message.content, str) else message.content
    if not all(isinstance(part, TextPart) for part in parts):
        raise invalid("messages: only text content is supported.")
    text = "\n".join(part.text for part in parts if isinstance(part, TextPart))
    if not text.strip():
        raise invalid("messages: the last user message is empty.")
    return UserMessage(message.id, text)
