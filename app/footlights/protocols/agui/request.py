"""Reads an AG-UI request as a turn."""

import json
from collections.abc import Iterator, Sequence
from itertools import takewhile
from typing import Any

from ag_ui import core
from pydantic import ValidatorFunctionWrapHandler, field_validator

from footlights.errors import RequestError
from footlights.events import Attachment, Json, Offered, PastCall, Recalled, UserMessage
from footlights.protocols import inbound
from footlights.protocols.agui import page_events
from footlights.protocols.base import Body, Id, compact, invalid
from footlights.protocols.inbound import Prefixes
from footlights.text import json_safe
from footlights.turns import Answer, Turn


class ConnectInput(Body):
    thread_id: Id
    run_id: Id | None = None
    protocol_version: str | None = None


class StateInput(Body):
    """The body of ag-ui-adk's `/agents/state`."""

    thread_id: Id
    app_name: str | None = None
    name: str | None = None


class RunInput(inbound.Open):
    """AG-UI's `RunAgentInput`."""

    thread_id: Id
    run_id: Id
    protocol_version: str | None = None
    messages: list[core.Message]
    state: Json | None = None
    tools: list[inbound.Tool] | None = None
    context: list[core.Context] | None = None
    forwarded_props: Any = None
    resume: list[core.ResumeEntry] | None = None

    @field_validator("state", mode="before")
    @classmethod
    def _no_state_if_empty(cls, state: Any) -> Any:
        """AG-UI allows any JSON, and some clients send `[]` or `""` for nothing. ADK's state is an object."""
        return None if state in ([], "") else state

    @field_validator("messages", mode="wrap")
    @classmethod
    def _read_messages(cls, messages: Any, validate: ValidatorFunctionWrapHandler) -> Any:
        for message in messages if isinstance(messages, list) else ():
            if isinstance(message, dict) and isinstance(message.get("content"), list):
                message["content"] = [_upgraded(part) for part in message["content"]]
        return inbound.forgiving(messages, validate, _stand_in)

    def turn(self, prefixes: Prefixes = (), *, with_actions: bool = False) -> Turn:
        """`with_actions` makes a turn of an action on an A2UI surface."""
        sent = [message for message in self.messages if message.role in ("user", "assistant", "tool")]
        spoken = page_events.as_user_messages(sent, with_actions=with_actions)
        last = spoken[-1] if spoken and spoken[-1].role == "user" else None
        tools = inbound.client_tools(
            (tool.name, tool.description, tool.parameters) for tool in self.tools or ()
        )
        message = _user_message(last, prefixes) if last else None
        context = tuple({"description": each.description, "value": each.value} for each in self.context or ())
        return Turn(
            self.thread_id,
            self.run_id,
            message=message,
            history=tuple(filter(None, (_recalled(each, prefixes) for each in spoken[:-1]))) if last else (),
            answers=tuple(self._answers(prefixes, newest=spoken[-1] if spoken else None)),
            state=self.state,
            offer=Offered(tools, tuple(self._notes()), context=context),
            values=inbound.values(body=self._rest(spoken), message=message.extras if message else None),
            tool_choice=self._tool_choice(),
            must_answer=True,
            once=bool(last and page_events.is_page_event(last.id)),
        )

    def _answers(self, prefixes: Prefixes, newest: core.Message | None) -> Iterator[Answer]:
        for entry in self.resume or ():
            yield Answer(entry.interrupt_id, entry.payload, cancelled=entry.status == "cancelled")
        for message in self.messages:
            if message.role == "tool":
                parts = list(_parts(message.content, prefixes, strict=message is newest))
                yield Answer(
                    message.tool_call_id,
                    "".join(part for part in parts if isinstance(part, str)),
                    error=message.error,
                    message_id=message.id,
                    implicit=True,
                    files=tuple(part for part in parts if isinstance(part, Attachment)),
                )

    def _rest(self, spoken: Sequence[core.Message]) -> Json:
        """What only the pipeline's own code can have a use for."""
        used = set(type(self).model_fields) - {"forwarded_props"}
        resume = (inbound.rest_of(each, "interrupt_id", "status", "payload") for each in self.resume or ())
        results = list(takewhile(lambda message: message.role == "tool", reversed(spoken)))[::-1]
        return (
            inbound.rest_of(self, *used)
            | inbound.tool_extras(self.tools)
            | inbound.listed("resume", resume)
            | inbound.listed("messages", (_extras(each, "tool_call_id", "error") for each in results))
        )

    def _notes(self) -> Iterator[str]:
        yield from (f"{item.description}: {item.value}" for item in self.context or ())
        for message in self.messages:
            if message.role in ("system", "developer") and message.content.strip():
                yield message.content

    def _tool_choice(self) -> str | None:
        match self.forwarded_props:
            case {"toolChoice": {"function": {"name": str(name)}} | {"toolName": str(name)}}:
                return name
            case {"toolChoice": "required" | "none" as choice}:
                return str(choice)
        return None


def _upgraded(part: Any) -> Any:
    """A 0.x client sends every file as one `binary` kind."""
    if not (isinstance(part, dict) and part.get("type") == "binary"):
        return part
    kind = "data" if part.get("data") else "url" if part.get("url") else "file"
    source = {"type": kind, "value": part.get(kind) or part.get("id"), "mimeType": part.get("mimeType")}
    return {"type": "document", "source": source, "metadata": {"filename": part.get("filename")}}


def _stand_in(message: Json) -> Json:
    role = "user" if message["role"] == "user" else "assistant"
    return {"id": message.get("id"), "role": role, "content": inbound.legible_text(message.get("content"))}


def _user_message(message: core.Message, prefixes: Prefixes) -> UserMessage:
    return inbound.user_message(message.id, _parts(message.content, prefixes), _extras(message))


def _extras(message: core.Message, *used: str) -> Json:
    parts = message.content if isinstance(message.content, list) else []
    rests = (inbound.rest_of(part, "type", "text", "source") for part in parts)
    return inbound.rest_of(message, "id", "role", "content", *used) | inbound.listed("parts", rests)


def _parts(content: Any, prefixes: Prefixes, *, strict: bool = True) -> Iterator[str | Attachment]:
    for part in [content] if isinstance(content, str) else content or ():
        if isinstance(part, str | core.TextPart):
            yield part if isinstance(part, str) else part.text
            continue
        try:
            yield _file(part, prefixes)
        except RequestError as error:
            if strict:
                raise
            yield inbound.left_out(error)


def _file(part: Any, prefixes: Prefixes) -> Attachment:
    about, source = part.metadata if isinstance(part.metadata, dict) else {}, part.source
    name = next((about[key] for key in ("filename", "name") if isinstance(about.get(key), str)), None)
    if source.type == "data":
        return inbound.file_from_base64(source.value, source.mime_type, name)
    if source.type == "url":
        return inbound.file_from_url(source.value, source.mime_type, name, prefixes)
    raise invalid("message: a file must come as data or as a URL, not as a provider's file id.")


def _recalled(message: core.Message, prefixes: Prefixes) -> Recalled | None:
    made = message.tool_calls or () if message.role == "assistant" else ()
    if type(said := message.content) is str and said and not made and message.role != "tool":
        # Most of a history is this, and all of it comes again with each turn.
        return Recalled(message.id, "user" if message.role == "user" else "assistant", (said,))
    parts = tuple(filter(None, _parts(message.content, prefixes, strict=False)))
    if message.role == "tool":
        text = "".join(part for part in parts if isinstance(part, str))
        result = compact({"error": message.error, "content": text}) if message.error else text
        files = (part for part in parts if isinstance(part, Attachment))
        return Recalled(message.id, "tool", (result, *files), answers=message.tool_call_id)
    calls = tuple(PastCall(call.id, call.function.name, _arguments(call.function.arguments)) for call in made)
    if parts or calls:
        return Recalled(message.id, "user" if message.role == "user" else "assistant", parts, calls)
    return None


def _arguments(text: str) -> Json:
    try:
        args = json_safe(json.loads(text))
    except (ValueError, RecursionError):
        return {}
    return args if isinstance(args, dict) else {}
