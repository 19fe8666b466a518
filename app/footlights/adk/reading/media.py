"""What a model or tool makes besides text: images, saved artifacts and grounding sources."""

from collections.abc import Iterator

from google.adk.events import Event as AdkEvent
from google.genai import types

from footlights.emit.chunks import Chunker
from footlights.events import Artifact, DataWritten, Event, Voice
from footlights.text import json_safe, well_formed
from footlights.turns import new_id


def in_reply(event: AdkEvent, voice: Voice) -> Iterator[Event]:
    for part in (event.content.parts or []) if event.content else []:
        if (media := part.inline_data or part.file_data) and not part.thought:
            name = media.display_name or (media.mime_type or "file").replace("/", ".")
            yield from of_part(part, name, voice)
    chunks = (event.grounding_metadata.grounding_chunks or []) if event.grounding_metadata else []
    found = filter(None, (chunk.web or chunk.retrieved_context or chunk.maps for chunk in chunks))
    if sources := {
        each.uri: {"url": each.uri, "title": each.title or each.uri} for each in found if each.uri
    }:
        yield DataWritten(
            voice, new_id(), "sources", json_safe({"sources": list(sources.values())}), "sources"
        )


def of_part(part: types.Part, name: str, voice: Voice, version: int | None = None) -> Iterator[Event]:
    """`version` is given for a part that is in ADK's artifact service."""
    name = well_formed(name)
    if link := part.file_data:
        data = json_safe({"url": link.file_uri, "mimeType": link.mime_type})
        yield DataWritten(voice, new_id(), name, data, "emit", saved_as=version)
    elif part.inline_data or part.text is not None:
        blob = part.inline_data
        mime_type = (blob.mime_type or "application/octet-stream") if blob else "text/plain"
        content = (blob.data or b"") if blob else part.text
        artifact = Artifact(new_id(), name, mime_type, "base64", saved_as=version)
        yield from Chunker(voice, artifact, content).all_of([content])
