"""Reads an A2A message as a turn."""

from collections.abc import Sequence
from functools import cached_property
from typing import Annotated, Any, Literal, Self, TypeAlias
from uuid import NAMESPACE_URL, uuid5

from pydantic import BeforeValidator, Field, NonNegativeInt, model_validator

from footlights.events import Attachment, Input, Json
from footlights.protocols import inbound
from footlights.protocols.base import Body, Id, compact, invalid, present
from footlights.protocols.inbound import Prefixes
from footlights.turns import Answer, Turn, new_id

RUN_PREFIX = "a2a:"
"""A message's id names the run that it began, so sending it again joins that run."""

_OptionalId: TypeAlias = Annotated[Id | None, BeforeValidator(lambda given: None if given == "" else given)]


class Part(inbound.Open):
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

    def content(self, prefixes: Prefixes) -> str | Attachment:
        if self.raw is not None:
            return inbound.file_from_base64(self.raw, self.media_type, self.filename or None)
        if self.url is not None:
            return inbound.file_from_url(self.url, self.media_type, self.filename or None, prefixes)
        return compact(self.data) if self.text is None else self.text

    @property
    def is_file(self) -> bool:
        return self.raw is not None or self.url is not None

    def rest(self) -> Json:
        """What a model is not given of this part."""
        about = ("filename", "media_type") if self.is_file else ()
        return inbound.rest_of(self, "text", "raw", "url", "data", *about)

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


class Message(inbound.Open):
    message_id: Id
    context_id: _OptionalId = None
    task_id: _OptionalId = None
    role: Literal["ROLE_USER", 1] = "ROLE_USER"
    """Protobuf's JSON may give an enum by number."""
    parts: list[Part] = Field(min_length=1)

    @property
    def run_id(self) -> str:
        return RUN_PREFIX + self.message_id

    def extras(self) -> Json:
        rests = (part.rest() | self._remark(part) for part in self.parts)
        return inbound.rest_of(self, *type(self).model_fields) | inbound.listed("parts", rests)

    def _remark(self, part: Part) -> Json:
        """The content of a part that comes with the answer to a pause, but is not that answer."""
        if not self.task_id or part.named_answer():
            return {}
        if self._names_answers:
            return present(text=part.text, data=part.data)
        return present(text=part.text) if self._has_data else {}

    @cached_property
    def _names_answers(self) -> bool:
        return any(part.named_answer() for part in self.parts)

    @cached_property
    def _has_data(self) -> bool:
        return any(part.data is not None for part in self.parts)

    def turn(self, prefixes: Prefixes = ()) -> Turn:
        """A new task."""
        # A first message that is sent again has no context yet, and must still find its run.
        context_id = self.context_id or uuid5(NAMESPACE_URL, self.run_id).hex
        # The message gets an id of our own, because repeating a stored id would rewind the conversation.
        message = inbound.user_message(
            new_id(), (part.content(prefixes) for part in self.parts), self.extras()
        )
        return Turn(context_id, self.run_id, message)

    def reply(self, context_id: str, waiting_for: Sequence[Input]) -> Turn:
        """Answers for a task. Content that names no input is for the first, whose prompt was shown."""
        answers = tuple(filter(None, (part.named_answer() for part in self.parts)))
        if answers and any(part.is_file for part in self.parts):
            raise invalid("message: an answer cannot hold a file. Send it in a message of its own.")
        if not answers and waiting_for:
            answers = (Answer(waiting_for[0].id, self._value()),)
        return Turn(context_id, self.run_id, answers=answers, task_id=self.task_id)

    def _value(self) -> Any:
        data = [part.data for part in self.parts if part.data is not None]
        text = "\n".join(part.text for part in self.parts if part.text).strip()
        has_file = any(part.is_file for part in self.parts)
        if has_file or len(data) > 1 or not (data or text):
            raise invalid(
                "message: an answer is text, one data part, or data parts that each have an inputId."
            )
        return data[0] if data else text


class Configuration(inbound.Open):
    history_length: NonNegativeInt | None = None
    return_immediately: bool = False
    task_push_notification_config: Json | None = None


class SendParams(inbound.Open):
    message: Message
    configuration: Annotated[Configuration, BeforeValidator(lambda given: given or {})] = Configuration()
    metadata: Json | None = None

    def values(self) -> Json:
        """`a2a_metadata` is the name under which ADK's own A2A server gives the request's `metadata`."""
        body = inbound.rest_of(self, *type(self).model_fields)
        if unused := inbound.rest_of(self.configuration, *Configuration.model_fields):
            body["configuration"] = unused
        return inbound.values(body=body, message=self.message.extras(), a2a_metadata=self.metadata)


class TaskParams(Body):
    id: Id
    history_length: NonNegativeInt | None = None
