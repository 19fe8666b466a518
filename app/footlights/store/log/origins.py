"""Notes in each entry the ADK event that it was read from, for operators."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from footlights.events import ArgsDelta, ArtifactChunk, Event, Origin, TextDelta, TextStarted

_PIECES = TextStarted | TextDelta | ArgsDelta | ArtifactChunk
_current: ContextVar[Origin | None] = ContextVar("current_origin", default=None)


@contextmanager
def reading(event_id: str | None, invocation_id: str = "") -> Iterator[None]:
    """What is appended inside this block comes from one event. Name the invocation if it is a tool's own."""
    token = _current.set(Origin(event_id, invocation_id) if event_id else None)
    try:
        yield
    finally:
        _current.reset(token)


def origin_of(event: Event) -> Origin | None:
    """Pieces are many, so they store none. They share that of the event which sums them up."""
    return None if isinstance(event, _PIECES) else _current.get()
