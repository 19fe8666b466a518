"""Checks what any protocol's request may bring: files, messages and the client's tools."""

import base64
import binascii
import mimetypes
import re
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote_to_bytes

from footlights.events import Attachment, ClientTool, UserMessage
from footlights.protocols.base import Body, invalid

_TOOL_NAME = re.compile(r"[A-Za-z_][\w.:-]{0,127}", re.ASCII)
_RESERVED = ("adk_", "transfer_to_agent", "set_model_response", "finish_task")
_DATA_URL = re.compile(r"data:([^;,]*)((?:;[^;,]*)*),(.*)", re.DOTALL | re.IGNORECASE)


class Tool(Body):
    name: str
    description: str | None = None
    parameters: Any = None


def user_message(message_id: str, parts: Iterable[str | Attachment]) -> UserMessage:
    kept = tuple(part for part in parts if not isinstance(part, str) or part.strip())
    if not kept:
        raise invalid("message: the user's message is empty.")
    return UserMessage(message_id, kept)


def file_from_base64(data: str, mime_type: str | None, name: str | None = None) -> Attachment:
    if _DATA_URL.match(data):
        return file_from_url(data, mime_type, name)
    tidy = "".join(data.split()).replace("-", "+").replace("_", "/").rstrip("=")
    tidy += "=" * (-len(tidy) % 4)
    try:
        base64.b64decode(tidy, validate=True)
    except (binascii.Error, ValueError):
        raise invalid("message: a file's data is not base64.") from None
    return Attachment(_mime_type(mime_type, name), data=tidy, name=name)


def file_from_url(url: str, mime_type: str | None, name: str | None = None) -> Attachment:
    """A web address is passed on to the model's provider. The gateway never fetches one."""
    url = url.strip()
    if inline := _DATA_URL.match(url):
        data = (
            inline[3]
            if "base64" in inline[2].lower()
            else base64.b64encode(unquote_to_bytes(inline[3])).decode()
        )
        return file_from_base64(data.removeprefix("data:"), inline[1] or mime_type or "text/plain", name)
    # Any other scheme, such as gs: or file:, would be read with the server's own rights.
    if not url.lower().startswith(("http://", "https://")):
        raise invalid("message: a file's URL must begin with https:, http: or data:.")
    return Attachment(_mime_type(mime_type, name or url.partition("?")[0]), url=url, name=name)


def _mime_type(given: str | None, name: str | None) -> str:
    extension = "." + (name or "").rpartition(".")[2].lower()
    found = (given or mimetypes.types_map.get(extension, "")).strip().lower()
    if "/" not in found:
        raise invalid("message: a file needs its media type, such as image/png.")
    return found


def client_tools(tools: Iterable[tuple[str, str | None, Any]]) -> tuple[ClientTool, ...]:
    """From each tool's name, description and JSON Schema. The last of a name wins."""
    checked = {}
    for name, description, parameters in tools:
        if not _TOOL_NAME.fullmatch(name) or name.startswith(_RESERVED):
            raise invalid(
                f"tools: {name[:80]!r} cannot name a tool. Use letters, digits and _, and no name of ADK's."
            )
        if not isinstance(parameters, dict | None):
            raise invalid(f"tools: the parameters of {name} must be a JSON Schema object.")
        checked[name] = ClientTool(name, description or "", parameters or {})
    return tuple(checked.values())
