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


def _part(part: str | Attachment) -> types.Part:
    if isinstance(part, str):
        return types.Part(text=part)
    if part.url:
        return types.Part.from_uri(file_uri=part.url, mime_type=part.mime_type)
    return types.Part.from_bytes(data=base64.b64decode(part.data or ""), mime_type=part.mime_type)
