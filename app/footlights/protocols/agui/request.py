"""Reads an AG-UI request as a turn."""

import json
from collections.abc import Iterator
from typing import Any

from ag_ui import core
from pydantic import field_validator

from footlights.errors import RequestError
from footlights.events import Attachment, Json, Offered, PastCall, Recalled
from footlights.protocols import inbound
from footlights.protocols.base import Body, Id, invalid
from footlights.text import json_safe
from footlights.turns import Answer, Turn


class ConnectInput(Body):
    thread_id: Id
    run_id: Id | None = None
    protocol_version: str | None = None


class RunInput(Body):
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

    @field_validator("messages", mode="before")
    @classmethod
    def _upgrade_binary_parts(cls, messages: Any) -> Any:
        for message in messages if isinstance(messages, list) else ():
            if isinstance(message, dict) and isinstance(message.get("content"), list):
                message["content"] = [_upgraded(part) for part in message["content"]]
        return messages

    def turn(self) -> Turn:
        spoken = [message for message in self.messages if message.role in ("user", "assistant", "tool")]
        last = spoken[-1] if spoken and spoken[-1].role == "user" else None
        tools = inbound.client_tools(
            (tool.name, tool.description, tool.parameters) for tool in self.tools or ()
        )
        return Turn(
            self.thread_id,
            self.run_id,
            message=inbound.user_message(last.id, _parts(last.content)) if last else None,
            history=tuple(filter(None, map(_recalled, spoken[:-1]))) if last else (),
            answers=tuple(self._answers()),
            state=self.state,
            offer=Offered(tools, tuple(self._notes())),
            tool_choice=self._tool_choice(),
            must_answer=True,
        )

    def _answers(self) -> Iterator[Answer]:
        for entry in self.resume or ():
            yield Answer(entry.interrupt_id, entry.payload, cancelled=entry.status == "cancelled")
        for message in self.messages:
            if isinstance(message, core.ToolMessage):
                text = _text(message.content)
                yield Answer(
                    message.tool_call_id, text, error=message.error, message_id=message.id, implicit=True
                )

    def _notes(self) -> Iterator[str]:
        yield from (f"{item.description}: {item.value}" for item in self.context or ())
        for message in self.messages:
            if isinstance(message, core.SystemMessage | core.DeveloperMessage) and message.content.strip():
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


def _parts(content: Any) -> Iterator[str | Attachment]:
    for part in [content] if isinstance(content, str) else content or ():
        if isinstance(part, str | core.TextPart):
            yield part if isinstance(part, str) else part.text
            continue
        name = part.metadata.get("filename") if isinstance(part.metadata, dict) else None
        read = {"data": inbound.file_from_base64, "url": inbound.file_from_url}.get(part.source.type)
        if read is None:
            raise invalid("message: a file must come as data or as a URL, not as a provider's file id.")
        yield read(part.source.value, part.source.mime_type, name if isinstance(name, str) else None)


def _text(content: Any) -> str:
    return content if isinstance(content, str) else "".join(getattr(part, "text", "") for part in content)


def _recalled(message: core.Message) -> Recalled | None:
    if isinstance(message, core.ToolMessage):
        return Recalled(message.id, "tool", (_text(message.content),), answers=message.tool_call_id)
    try:
        parts = tuple(part for part in _parts(message.content) if part)
    except RequestError:
        # It was refused when it was new, and must not block every turn after it.
        parts = tuple(filter(None, [_text(message.content)]))
    made = getattr(message, "tool_calls", None) or ()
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
