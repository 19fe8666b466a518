"""A user's text and files, in the form that ADK gives to a model."""

import base64
from collections.abc import Iterable

from google.genai import types

from footlights.events import Attachment


def content_of(role: str, parts: Iterable[str | Attachment]) -> types.Content:
    return types.Content(role=role, parts=[_part(part) for part in parts])


def _part(part: str | Attachment) -> types.Part:
    if isinstance(part, str):
        return types.Part(text=part)
    if part.url:
        return types.Part.from_uri(file_uri=part.url, mime_type=part.mime_type)
    return types.Part.from_bytes(data=base64.b64decode(part.data or ""), mime_type=part.mime_type)
