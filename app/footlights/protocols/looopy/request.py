"""Reads a Looopy request as a turn."""

from typing import Annotated, Any, Literal

from pydantic import RootModel

from footlights.events import Offered
from footlights.protocols import inbound
from footlights.protocols.base import Id
from footlights.topology.config import one_of
from footlights.turns import Answer, Turn, new_id


class Message(inbound.Open):
    role: Annotated[Literal["user"], one_of(Literal["user"])] = "user"
    content: str


class TaskInput(inbound.Open):
    context_id: Id | None = None
    """Leave it out to begin a new conversation."""
    message: Message
    tools: tuple[inbound.Tool, ...] = ()
    """Tools that the client runs. A call to one is a `tool-execution` input."""

    def turn(self) -> Turn:
        tools = inbound.client_tools((tool.name, tool.description, tool.parameters) for tool in self.tools)
        body = inbound.rest_of(self, *type(self).model_fields) | inbound.tool_extras(self.tools)
        extras = inbound.rest_of(self.message, "role", "content")
        return Turn(
            self.context_id or new_id(),
            message=inbound.user_message(new_id(), [self.message.content], extras),
            offer=Offered(tools),
            values=inbound.values(body=body, message=extras),
            id_is_ours=True,
        )


class AnswerInput(RootModel[Any]):
    """`{"value": ...}`, `{"cancelled": true}` or `{"error": "..."}`. Other JSON is the value itself."""

    def answer(self, input_id: str) -> Answer:
        match self.root:
            case {"value": value, **rest} if not rest:
                return Answer(input_id, value)
            case {"cancelled": True, **rest} if not rest:
                return Answer(input_id, cancelled=True)
            case {"error": str(error), **rest} if not rest:
                return Answer(input_id, error=error)
        return Answer(input_id, self.root)
