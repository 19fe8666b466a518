"""Reads what `useChat` posts as a turn."""

from collections.abc import Iterator
from typing import Any, Literal

from pydantic import (
    AliasChoices,
    Field,
    StrictBool,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from footlights.errors import RequestError
from footlights.events import Attachment, Json, Offered, PastCall, Recalled
from footlights.protocols import inbound
from footlights.protocols.ai_sdk.encoder import ASKING_TOOLS
from footlights.protocols.base import Body, Id, compact, invalid
from footlights.protocols.inbound import Prefixes
from footlights.turns import Answer, Turn


class Tool(inbound.Tool):
    parameters: Any = Field(None, validation_alias=AliasChoices("parameters", "inputSchema"))


class Approval(Body):
    id: str
    approved: StrictBool | None = None
    reason: str | None = None
    payload: Any = None


class Part(inbound.Open):
    """Any kind of part. Those that mean nothing to a model, such as `data-*`, are for tools to read."""

    type: str
    text: str = ""
    url: str = ""
    media_type: str | None = None
    filename: str | None = None
    tool_call_id: str = ""
    tool_name: str = ""
    state: str | None = None
    input: Any = None
    output: Any = None
    error_text: str | None = None
    provider_executed: bool | None = None
    approval: Approval | None = None

    @property
    def tool(self) -> str:
        return self.type.removeprefix("tool-") if self.type.startswith("tool-") else self.tool_name

    @property
    def is_models_call(self) -> bool:
        return bool(self.tool and self.tool_call_id) and self.tool not in ASKING_TOOLS.values()

    @property
    def error(self) -> str | None:
        if self.state == "output-denied":
            return "The user declined."
        return self.error_text or "The tool failed." if self.state == "output-error" else None

    @property
    def has_result(self) -> bool:
        return self.state == "output-available" or self.error is not None

    def content(self, prefixes: Prefixes) -> str | Attachment:
        if self.type == "file":
            return inbound.file_from_url(self.url, self.media_type, self.filename, prefixes)
        return self.text if self.type == "text" else ""

    def rest(self) -> Json:
        """What a model is not given of a part of the user's message. Only a whole part keeps its `type`."""
        is_read = self.type == "file" or (self.type == "text" and self.text.strip())
        return inbound.rest_of(self, *(("type", "text", "url", "media_type", "filename") if is_read else ()))

    def answer(self, *, implicit: bool = False) -> Answer | None:
        """The client's answer in this part. A call marked `providerExecuted` has already been answered."""
        if self.state == "approval-responded" and self.approval:
            verdict = self.approval.model_dump(exclude={"id"}, exclude_none=True)
            return Answer(self.approval.id, verdict, implicit=implicit)
        # A long-running tool may be given one result after another.
        if not self.has_result or (self.provider_executed and self.tool != ASKING_TOOLS["result"]):
            return None
        # A result is read as JSON text, which would turn the string "12" into a number.
        as_it_is = self.tool in (ASKING_TOOLS["question"], ASKING_TOOLS["sign_in"])
        value = self.output if as_it_is else compact(self.output)
        return Answer(self.tool_call_id, value, error=self.error, implicit=implicit)


class Message(inbound.Open):
    id: Id
    role: Literal["system", "user", "assistant"]
    parts: list[Part]

    @property
    def text(self) -> str:
        return "\n".join(part.text for part in self.parts if part.type == "text")


class ChatRequest(inbound.Open):
    """What the SDK's `DefaultChatTransport` sends, and the `tools` and `state` that an app may add."""

    id: Id
    messages: list[Message]
    trigger: Literal["submit-message", "regenerate-message"] = "submit-message"
    message_id: str | None = None
    tools: list[Tool] | None = None
    state: Json | None = None

    @model_validator(mode="before")
    @classmethod
    def _list_message(cls, body: Any) -> Any:
        """An app whose server keeps the history often sends only the last message, as `message`."""
        if isinstance(body, dict) and "messages" not in body and "message" in body:
            return {key: body[key] for key in body if key != "message"} | {"messages": [body["message"]]}
        return body

    @field_validator("messages", mode="wrap")
    @classmethod
    def _read_messages(cls, messages: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        return inbound.forgiving(messages, validate, _stand_in)

    @field_validator("tools", mode="before")
    @classmethod
    def _list_tools(cls, tools: Any) -> Any:
        """The SDK's own habit is an object of tools by name."""
        if isinstance(tools, dict):
            return [tool | {"name": name} if isinstance(tool, dict) else tool for name, tool in tools.items()]
        return tools

    @property
    def continued(self) -> Message | None:
        """The assistant's message that the response must add to, if the request brings no new one."""
        named = (each for each in self.messages if each.id == self.message_id)
        message = next(named, self._spoken[-1] if self._spoken else None)
        return (
            message if message and message.role == "assistant" and self.trigger == "submit-message" else None
        )

    def turn(self, prefixes: Prefixes = ()) -> Turn:
        body = inbound.rest_of(self, *type(self).model_fields) | inbound.tool_extras(self.tools)
        if continued := self.continued:
            answers = tuple(filter(None, (part.answer() for part in continued.parts)))
            values = inbound.values(body=body)
            return Turn(self.id, answers=answers, state=self.state, offer=self._offer(), values=values)
        if not self._spoken or self._spoken[-1].role != "user":
            raise invalid("messages: the last one must be the user's.")
        *earlier, last = self._spoken
        # An answer that the client did not submit by itself comes with the user's next message.
        results = (part for each in earlier for part in each.parts)
        rests = inbound.listed("parts", (part.rest() for part in last.parts))
        extras = inbound.rest_of(last, "id", "role", "parts") | rests
        return Turn(
            self.id,
            message=inbound.user_message(last.id, (part.content(prefixes) for part in last.parts), extras),
            history=tuple(line for each in earlier for line in _recalled(each, prefixes)),
            answers=tuple(filter(None, (part.answer(implicit=True) for part in results))),
            state=self.state,
            offer=self._offer(),
            values=inbound.values(body=body, message=extras),
        )

    @property
    def _spoken(self) -> list[Message]:
        return [message for message in self.messages if message.role != "system"]

    def _offer(self) -> Offered | None:
        """With `None`, a waiting task keeps its tools: the SDK does not resend one request's `body`."""
        if self.tools is None and self.continued:
            return None
        tools = inbound.client_tools(
            (tool.name, tool.description, tool.parameters) for tool in self.tools or ()
        )
        if taken := [tool.name for tool in tools if tool.name in ASKING_TOOLS.values()]:
            raise invalid(f"tools: {taken[0]} is the gateway's own, and needs no declaring.")
        notes = (each.text for each in self.messages if each.role == "system" and each.text.strip())
        return Offered(tools, tuple(notes))


def _stand_in(message: Json) -> Json:
    part = {"type": "text", "text": inbound.legible_text(message.get("parts", message.get("content")))}
    return {"id": message.get("id"), "role": message["role"], "parts": [part]}


def _recalled(message: Message, prefixes: Prefixes) -> Iterator[Recalled]:
    if message.role == "user":
        if parts := tuple(filter(None, (_still_readable(part, prefixes) for part in message.parts))):
            yield Recalled(message.id, "user", parts)
        return
    for nth, (said, calls) in enumerate(_replies(message.parts, prefixes)):
        made = tuple(
            PastCall(call.tool_call_id, call.tool, call.input if isinstance(call.input, dict) else {})
            for call in calls
        )
        yield Recalled(f"{message.id}-{nth}" if nth else message.id, "assistant", tuple(said), made)
        for call in calls:
            result = compact({"error": call.error} if call.error else call.output)
            yield Recalled(f"{call.tool_call_id}-result", "tool", (result,), answers=call.tool_call_id)


def _still_readable(part: Part, prefixes: Prefixes) -> str | Attachment:
    try:
        return part.content(prefixes)
    except RequestError as error:
        return inbound.left_out(error)


def _replies(parts: list[Part], prefixes: Prefixes) -> Iterator[tuple[list[str | Attachment], list[Part]]]:
    """One message holds all of a turn's model replies. Each is text and files, and then the calls it made."""
    said: list[str | Attachment] = []
    calls: list[Part] = []
    for part in parts:
        if calls and part.type in ("text", "file", "step-start"):
            yield said, calls
            said, calls = [], []
        if content := _still_readable(part, prefixes):
            said.append(content)
        elif part.is_models_call and part.has_result:
            calls.append(part)
    if said or calls:
        yield said, calls
