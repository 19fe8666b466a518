"""Lets a tool, a function node, a callback or a custom agent report to the user while it works.

    from footlights import emit

    def export(year: int):
        emit.progress(0.5, "Adding up")
        emit.file("sales.csv", Path("/data/sales.csv"))

In `async` code each call may be awaited, and a file or dataset must be if its source is closed afterwards.
Outside the gateway the calls do nothing. What they send obeys the mode of the node that makes them.
"""

import asyncio
import math
import mimetypes
import os
from collections.abc import AsyncIterable, Awaitable, Generator, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO, Any
from uuid import NAMESPACE_URL, uuid5

from footlights.blocking import moved
from footlights.emit.chunks import CHUNK_BYTES, Chunker
from footlights.emit.reporter import Reporter, current_reporter
from footlights.events import (
    Artifact,
    DataWritten,
    Event,
    Progress,
    TextDelta,
    TextEnded,
    TextStarted,
    ThoughtStyle,
    ThoughtType,
    Verbosity,
)
from footlights.text import choose, json_safe, redacted, well_formed
from footlights.turns import new_id

__all__ = ["data", "dataset", "file", "progress", "thought"]

_MEDIA_TYPES = mimetypes.MimeTypes().types_map[True] | {".md": "text/markdown"}


class _Done:
    """An awaitable for a call that has nothing left to wait for."""

    def __await__(self) -> Generator[Any, None, None]:
        yield from ()


def progress(fraction: float, message: str | None = None, **metadata: Any) -> Awaitable[None]:
    """Say how far along the work is, from 0 to 1."""
    if not (reporter := current_reporter()):
        return _Done()
    done = 0.0 if math.isnan(fraction) else min(1.0, max(0.0, float(fraction)))
    return _send(
        reporter, [Progress(reporter.voice, reporter.call_id, done, json_safe(message), json_safe(metadata))]
    )


def thought(
    text: str, thought_type: ThoughtType = "reasoning", verbosity: Verbosity = "normal", **metadata: Any
) -> Awaitable[None]:
    """Share a step of reasoning, apart from the answer."""
    style = ThoughtStyle(choose(thought_type, ThoughtType), choose(verbosity, Verbosity), json_safe(metadata))
    if not (reporter := current_reporter()) or not text:
        return _Done()
    voice, message_id, text = reporter.voice, new_id(), well_formed(text)
    return _send(
        reporter,
        [
            TextStarted(voice, message_id, thought=True),
            TextDelta(voice, message_id, text, thought=True, style=style),
            TextEnded(voice, message_id, text, thought=True),
        ],
    )


def data(name: str, value: Any, *, description: str | None = None) -> Awaitable[None]:
    """Send one record. The same name again, in this turn or a later one, is its next version."""
    if not (reporter := current_reporter()):
        return _Done()
    name = well_formed(name)
    about = {"description": json_safe(description), "call_id": reporter.call_id}
    artifact_id = uuid5(NAMESPACE_URL, name).hex
    return _send(
        reporter,
        [DataWritten(reporter.voice, artifact_id, name, redacted(json_safe(value)), "emit", **about)],
    )


def file(
    name: str,
    content: str | bytes | os.PathLike[str] | IO[Any] | Iterable[str | bytes] | AsyncIterable[str | bytes],
    *,
    mime_type: str | None = None,
    description: str | None = None,
) -> Awaitable[None]:
    """Send a file: text, bytes, a `Path`, an open file, or pieces. Text goes as text, and bytes as base64."""
    if not (reporter := current_reporter()):
        return _Done()
    default = "text/plain" if isinstance(content, str) else "application/octet-stream"
    mime_type = well_formed(mime_type or _MEDIA_TYPES.get(Path(name).suffix.lower(), default))
    artifact = Artifact(
        new_id(), well_formed(name), mime_type, "utf-8", json_safe(description), None, reporter.call_id
    )
    return _stream(reporter, artifact, _pieces(content), content)


def dataset(
    name: str,
    rows: Iterable[Any] | AsyncIterable[Any],
    *,
    schema: Mapping[str, Any] | None = None,
    description: str | None = None,
) -> Awaitable[None]:
    """Send rows, each a dict, dataclass or pydantic model, in batches. `schema` is a row's JSON Schema."""
    if not (reporter := current_reporter()):
        return _Done()
    about = (json_safe(description), json_safe(schema), reporter.call_id)
    return _stream(
        reporter, Artifact(new_id(), well_formed(name), "application/x-ndjson", "rows", *about), rows, rows
    )


def _pieces(content: Any) -> Iterable[Any] | AsyncIterable[Any]:
    if isinstance(content, str | bytes | bytearray | memoryview):
        return [content]
    if isinstance(content, os.PathLike):
        return _read_path(Path(content))
    return iter(partial(_read, content), None) if hasattr(content, "read") else content


def _read(source: IO[Any]) -> Any:
    return source.read(CHUNK_BYTES) or None


def _read_path(path: Path) -> Iterator[bytes]:
    with path.open("rb") as source:
        yield from iter(partial(_read, source), None)


def _send(reporter: Reporter, events: list[Event]) -> Awaitable[None]:
    if _on_the_loop(reporter):
        for event in events:
            moved.on_the_loop(partial(reporter.output.record, event))
    else:
        _from_thread(reporter, iter(events))
    return _Done()


def _stream(
    reporter: Reporter, artifact: Artifact, pieces: Iterable[Any] | AsyncIterable[Any], source: object
) -> Awaitable[None]:
    chunker = Chunker(reporter.voice, artifact, source)
    if isinstance(pieces, AsyncIterable):
        sending = _pour_async(reporter, chunker, pieces)
    elif _on_the_loop(reporter):
        sending = reporter.output.pour(chunker.all_of(pieces))
    else:
        _from_thread(reporter, chunker.all_of(pieces))
        return _Done()
    task = asyncio.ensure_future(sending)
    reporter.pending.append(task)
    reporter.on_pending()
    return _Awaited(reporter, task)


class _Awaited:
    """A send in progress. Its error goes to whoever awaits it, or else to the tool or node as it ends."""

    def __init__(self, reporter: Reporter, task: asyncio.Task[None]) -> None:
        self._reporter = reporter
        self._task = task

    def __await__(self) -> Generator[Any, None, None]:
        with suppress(ValueError):
            self._reporter.pending.remove(self._task)
        return self._task.__await__()


async def _pour_async(reporter: Reporter, chunker: Chunker, pieces: AsyncIterable[Any]) -> None:
    async for piece in pieces:
        await reporter.output.pour(chunker.feed(piece))
        if reporter.output.stopped.is_set():
            return
    await reporter.output.pour(chunker.finish())


def _from_thread(reporter: Reporter, events: Iterator[Event]) -> None:
    """The source is read here, in its own thread, and no faster than the log can take it."""
    output = reporter.output
    for event in events:
        if output.stopped.is_set():
            return
        if not asyncio.run_coroutine_threadsafe(output.send(event), output.loop).result():
            return


def _on_the_loop(reporter: Reporter) -> bool:
    try:
        # A callback that was moved to a thread has a stand-in, which is equal to the loop.
        return asyncio.get_running_loop() == reporter.output.loop
    except RuntimeError:
        return False
