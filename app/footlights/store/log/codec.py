"""Events to rows and back."""

import json
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic_core import from_json

from footlights.blocking.large import LARGE_BYTES
from footlights.events import (
    ArtifactChunk,
    ArtifactStored,
    DataWritten,
    Event,
    Offered,
    Origin,
    StateChanged,
    StateSet,
    StateShown,
)

_ADAPTERS: dict[str, TypeAdapter[Any]] = {kind.__name__: TypeAdapter(kind) for kind in get_args(Event)}
_ORIGIN = '{"adk":'
_DECODER = json.JSONDecoder()


def dump(event: Event, origin: Origin | None = None) -> str:
    """An origin goes first among the event's fields, where `load` and earlier releases pass over it."""
    data = _ADAPTERS[type(event).__name__].dump_json(event, exclude_defaults=True).decode()
    if origin is None or data == "{}":
        return data
    ids = [origin.event_id, origin.invocation_id] if origin.invocation_id else [origin.event_id]
    return f"{_ORIGIN}{json.dumps(ids)},{data[1:]}"


def origin(data: str) -> Origin | None:
    return Origin(*_DECODER.raw_decode(data, len(_ORIGIN))[0]) if data.startswith(_ORIGIN) else None


def load(kind: str, data: str) -> Event:
    adapter = _ADAPTERS[kind]
    # `validate_json` builds a tree of its own first, which doubles the time for a large value.
    is_large = len(data) > LARGE_BYTES
    event: Event = adapter.validate_python(from_json(data)) if is_large else adapter.validate_json(data)
    return event


def recurring(event: Event) -> tuple[object, ...]:
    """The values in an event that ADK's session, or a later turn, is likely to store too."""
    if isinstance(event, Offered):
        return event.tools, event.notes, event.values, event.context
    return (event.values,) if isinstance(event, StateSet | StateChanged | StateShown) else ()


def artifact_id(event: Event) -> str | None:
    if isinstance(event, ArtifactChunk | ArtifactStored):
        return event.artifact.id
    return event.artifact_id if isinstance(event, DataWritten) else None
