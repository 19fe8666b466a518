"""Reads a Looopy request as a turn."""

from typing import Annotated, Literal

from footlights.events import UserMessage
from footlights.protocols.base import Body, Id, invalid
from footlights.topology.config import one_of
from footlights.turns import Turn, new_id


class Message(Body):
    role: Annotated[Literal["user"], one_of(Literal["user"])] = "user"
    content: str


class TaskInput(Body):
    context_id: Id | None = None
    """Leave it out to begin a new conversation."""
    message: Message

    def turn(self) -> Turn:
        if not self.message.content.strip():
            raise invalid("message.content: the message is empty.")
        return Turn(self.context_id or new_id(), None, UserMessage(new_id(), self.message.content))
