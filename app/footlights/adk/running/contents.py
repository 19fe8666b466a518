"""A user's text and files, in the form that ADK gives to a model."""

import base64
from collections.abc import Iterable

from google.genai import types

from footlights.events import Attachment
from footlights.topology.places import Place
from footlights.view.prompts import USER_MESSAGE, fingerprint


def input_fingerprint(given: object, place: Place) -> str:
    reads_conversation = place.node.role == "transfer" or (place.parent and place.parent.node.composite)
    if reads_conversation and all(above.node.role in ("step", "transfer") for above in place.lineage()):
        return USER_MESSAGE
    if isinstance(given, types.Content):
        given = "".join(part.text or "" for part in given.parts or [] if not part.thought)
    return fingerprint(given)


def content_of(role: str, parts: Iterable[str | Attachment]) -> types.Content:
    return types.Content(role=role, parts=[_part(part) for part in parts])


def result_files(parts: Iterable[str | Attachment]) -> list[types.FunctionResponsePart] | None:
    """The files in a tool's result. They have no names, which Gemini refuses here outside Vertex."""
    made = [
        types.FunctionResponsePart.from_uri(file_uri=file.url, mime_type=file.mime_type)
        if file.url
        else types.FunctionResponsePart.from_bytes(data=_bytes(file), mime_type=file.mime_type)
        for file in parts
        if isinstance(file, Attachment)
    ]
    return made or None


def _part(part: str | Attachment) -> types.Part:
    if isinstance(part, str):
        return types.Part(text=part)
    # ADK's Gemini client takes the name off again where the API would refuse it.
    name = "".join(filter(str.isprintable, part.name or "")).strip()[-255:] or None
    if part.url:
        link = types.FileData(file_uri=part.url, mime_type=part.mime_type, display_name=name)
        return types.Part(file_data=link)
    return types.Part(inline_data=types.Blob(data=_bytes(part), mime_type=part.mime_type, display_name=name))


def _bytes(file: Attachment) -> bytes:
    return base64.b64decode(file.data or "")
