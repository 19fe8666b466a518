"""Reads an A2A message as a turn."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self, TypeAlias
from uuid import NAMESPACE_URL, uuid5

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from footlights.events import Attachment, Input, Json
from footlights.protocols import inbound
from footlights.protocols.base import Body, Id, compact, invalid
from footlights.turns import Answer, Turn, new_id

RUN_PREFIX = "a2a:"
"""A message's id names the run that it began, so sending it again joins that run."""

_OptionalId: TypeAlias = Annotated[Id | None, BeforeValidator(lambda given: None if given == "" else given)]


class Part(Body):
    text: str | None = None
    raw: str | None = None
    url: str | None = None
    data: Any = None
    filename: str | None = None
    media_type: str | None = None

    @model_validator(mode="after")
    def _holds_one_thing(self) -> Self:
        if sum(each is not None for each in (self.text, self.raw, self.url, self.data)) != 1:
            raise ValueError("a part must have exactly one of text, raw, url and data")
        return self

    def content(self) -> str | Attachment:
        if self.raw is not None:
            return inbound.file_from_base64(self.raw, self.media_type, self.filename or None)
        if self.url is not None:
            return inbound.file_from_url(self.url, self.media_type, self.filename or None)
        return compact(self.data) if self.text is None else self.text

    def named_answer(self) -> Answer | None:
        match self.data:
            case {"inputId": str(to), "cancelled": True}:
                return Answer(to, cancelled=True)
            case {"inputId": str(to), "error": str(error)}:
                return Answer(to, error=error)
            case {"inputId": str(to), "value": value}:
                return Answer(to, value)
            case {"inputId": str(to), **fields}:
                return Answer(to, fields or None)
        return None


class Message(Body):
    message_id: Id
    context_id: _OptionalId = None
    task_id: _OptionalId = None
    role: Literal["ROLE_USER", 1] = "ROLE_USER"
    """Protobuf's JSON may give an enum by number."""
    parts: list[Part] = Field(min_length=1)

    @property
    def run_id(self) -> str:
        return RUN_PREFIX + self.message_id

    def turn(self) -> Turn:
        """A new task."""
        # A first message that is sent again has no context yet, and must still find its run.
        context_id = self.context_id or uuid5(NAMESPACE_URL, self.run_id).hex
        # The message gets an id of our own, because repeating a stored id would rewind the conversation.
        message = inbound.user_message(new_id(), (part.content() for part in self.parts))
        return Turn(context_id, self.run_id, message)

    def reply(self, context_id: str, waiting_for: Sequence[Input]) -> Turn:
        """Answers for a task. Content that names no input is for the first, whose prompt was shown."""
        answers = tuple(filter(None, (part.named_answer() for part in self.parts)))
        if not answers and waiting_for:
            answers = (Answer(waiting_for[0].id, self._value()),)
        return Turn(context_id, self.run_id, answers=answers, task_id=self.task_id)

    def _value(self) -> Any:
        data = [part.data for part in self.parts if part.data is not None]
        text = "\n".join(part.text for part in self.parts if part.text).strip()
        has_file = any(part.raw is not None or part.url is not None for part in self.parts)
        if has_file or len(data) > 1 or not (data or text):
            raise invalid(
                "message: an answer is text, one data part, or data parts that each have an inputId."
            )
        return data[0] if data else text


class Configuration(Body):
    history_length: NonNegativeInt | None = None
    return_immediately: bool = False
    task_push_notification_config: Json | None = None


class SendParams(Body):
    message: Message
    configuration: Annotated[Configuration, BeforeValidator(lambda given: given or {})] = Configuration()


class TaskParams(Body):
    id: Id
    history_length: NonNegativeInt | None = None
