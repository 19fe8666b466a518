"""Checks what any protocol's request may bring: files, messages and the client's tools."""

import base64
import logging
import mimetypes
import re
import string
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias, TypeVar
from urllib.parse import unquote, unquote_to_bytes

from pydantic import BaseModel, ConfigDict, ValidationError

from footlights.errors import RequestError
from footlights.events import Attachment, ClientTool, Json, UserMessage
from footlights.protocols.base import Body, invalid

logger = logging.getLogger("footlights.protocols")

T = TypeVar("T")
Prefixes: TypeAlias = Sequence[str]
"""The `file_prefixes` setting."""

_TOOL_NAME = re.compile(r"[A-Za-z_][\w.:-]{0,127}", re.ASCII)
_RESERVED = ("adk_", "transfer_to_agent", "set_model_response", "finish_task")
_BASE64 = f"{string.ascii_letters}{string.digits}+/".encode()
_SLICE = 1024 * 1024
_DATA_URL = re.compile(r"data:([^;,]*)((?:;[^;,]*)*),(.*)", re.DOTALL | re.IGNORECASE)


class Open(Body):
    """A part of a request that keeps the fields which it does not declare, for `client_values()`."""

    model_config = ConfigDict(extra="allow")


class Tool(Open):
    name: str
    description: str | None = None
    parameters: Any = None


def rest_of(model: BaseModel, *used: str) -> Json:
    """The fields that the client gave, as it spelt them, other than those that are `used`."""
    given = model.model_dump(mode="json", by_alias=True, exclude_unset=True, exclude=set(used))
    return {key: value for key, value in given.items() if value is not None}


def listed(name: str, rests: Iterable[Json]) -> Json:
    """A list of what is left of each item, in the items' order, unless nothing is left of any."""
    kept = list(rests)
    return {name: kept} if any(kept) else {}


def tool_extras(tools: Iterable[Tool] | None) -> Json:
    found = {tool.name: tool.model_extra for tool in tools or () if tool.model_extra}
    return {"tools": found} if found else {}


def values(**sections: Json | None) -> Json:
    """A turn's `values`."""
    return {name: section for name, section in sections.items() if section}


def forgiving(messages: Any, validate: Callable[[Any], T], stand_in: Callable[[Json], Json]) -> T:
    """Validate a history, with a stand-in for each malformed message that the user has written past.

    A client keeps a message that was refused and sends it again, so it must not block every later turn.
    """
    try:
        return validate(messages)
    except ValidationError as error:
        bad = {fault["loc"][0] for fault in error.errors() if fault["loc"]}
        if not bad:
            raise
        roles = [each.get("role") if isinstance(each, dict) else None for each in messages]
        latest = max((nth for nth, role in enumerate(roles) if role == "user"), default=0)
        old = {nth for nth in range(latest) if nth in bad and roles[nth] in ("user", "assistant", "tool")}
        if old != bad:
            raise
        logger.warning("%d earlier messages of a request are malformed. Only their text is read.", len(old))
        return validate([stand_in(each) if nth in old else each for nth, each in enumerate(messages)])


def legible_text(content: Any) -> str:
    """The text that can be made out in a malformed message's content or parts."""
    parts = content if isinstance(content, list) else [content]
    texts = (part.get("text") if isinstance(part, dict) else part for part in parts)
    note = "[Part of this message was malformed, and was left out.]"
    return "\n".join([*(text for text in texts if isinstance(text, str)), note])


def user_message(
    message_id: str, parts: Iterable[str | Attachment], extras: Json | None = None
) -> UserMessage:
    kept = tuple(part for part in parts if not isinstance(part, str) or part.strip())
    if not kept:
        raise invalid("message: the user's message is empty.")
    return UserMessage(message_id, kept, extras or {})


def file_from_base64(data: str, mime_type: str | None, name: str | None = None) -> Attachment:
    if _DATA_URL.match(data):
        return file_from_url(data, mime_type, name)
    return Attachment(_mime_type(mime_type, name), data=_standard_base64(data), name=name)


def _standard_base64(data: str) -> str:
    """From either alphabet, with any white space and padding. In slices, so that other threads can run."""
    slices = (data[at : at + _SLICE] for at in range(0, len(data), _SLICE))
    pieces = ["".join(each.split()).replace("-", "+").replace("_", "/") for each in slices]
    others = sum(len(each.encode().translate(None, _BASE64)) for each in pieces)
    whole = "".join(pieces)
    bare = whole.rstrip("=")
    if others > len(whole) - len(bare) or len(bare) % 4 == 1:
        raise invalid("message: a file's data is not base64.")
    size = len(bare) + -len(bare) % 4
    return whole if len(whole) == size else bare.ljust(size, "=")


def file_from_url(
    url: str, mime_type: str | None, name: str | None = None, prefixes: Prefixes = ()
) -> Attachment:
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
        url = _inside(prefixes, url)
    return Attachment(_mime_type(mime_type, name, url.partition("?")[0]), url=url, name=name)


def _inside(prefixes: Prefixes, url: str) -> str:
    """The URL with its scheme in lower case, if it names a file in one of the folders."""
    scheme, slashes, path = url.partition("://")
    url = scheme.lower() + slashes + path
    prefix = next((each for each in prefixes if url.startswith(each)), None)
    if prefix is None:
        raise invalid(
            "message: a file's URL must begin with https:, http: or data:, "
            "or with a folder that the server lists in FOOTLIGHTS_FILE_PREFIXES."
        )
    # Whoever reads the file may decode its path, and may do so twice.
    rest = unquote(unquote(url.removeprefix(prefix)))
    climbs = any(not step.strip(". ") for step in re.split(r"[/\\?#;]", rest))
    if climbs or not rest.isprintable() or unquote(rest) != rest:
        raise invalid("message: a file's URL must name a file inside its folder, with no `..` or empty step.")
    return url


def left_out(error: RequestError) -> str:
    """Stands in for an old file that is refused. Clients resend history, so an error would never end."""
    return f"[A file was left out: {error.detail.removeprefix('message: ')}]"


def _mime_type(given: str | None, *names: str | None) -> str:
    guesses = (mimetypes.types_map.get("." + name.rpartition(".")[2].lower()) for name in names if name)
    found = (given or next(filter(None, guesses), "")).strip().lower()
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
