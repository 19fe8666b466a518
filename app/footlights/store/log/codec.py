"""Events to rows and back."""

from typing import Any, get_args

from pydantic import TypeAdapter

from footlights.events import ArtifactChunk, ArtifactStored, DataWritten, Event

_ADAPTERS: dict[str, TypeAdapter[Any]] = {kind.__name__: TypeAdapter(kind) for kind in get_args(Event)}


def dump(event: Event) -> str:
    return _ADAPTERS[type(event).__name__].dump_json(event, exclude_defaults=True).decode()


def load(kind: str, data: str) -> Event:
    event: Event = _ADAPTERS[kind].validate_json(data)
    return event


def artifact_id(event: Event) -> str | None:
    if isinstance(event, ArtifactChunk | ArtifactStored):
        return event.artifact.id
    return event.artifact_id if isinstance(event, DataWritten) else None
