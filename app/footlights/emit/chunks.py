"""Cuts files and datasets into events, holding no more than one piece at a time."""

import base64
import codecs
import os
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from footlights.events import Artifact, ArtifactChunk, ArtifactStored, Event, Json, Voice
from footlights.text import json_safe, well_formed

CHUNK_BYTES = 24 * 1024
"""A multiple of three, so that the base64 of the chunks can be joined before it is decoded, or after."""
_BATCH_ROWS = 500


class Chunker:
    """Cuts pieces of any size into chunks. It holds one chunk back, so that it can mark the last."""

    def __init__(self, voice: Voice, artifact: Artifact, source: object = None) -> None:
        """`source` is what the pieces will come from. It may tell their total size."""
        self._total = _size_of(source, artifact.encoding == "rows")
        self._voice = voice
        self._artifact = artifact
        self._bytes = bytearray()
        self._decoder = codecs.getincrementaldecoder("utf-8")()
        self._rows: list[Json] = []
        self._row_bytes = 0
        self._index = 0
        self._size = 0

    def feed(self, piece: Any) -> Iterator[Event]:
        if self._artifact.encoding == "rows":
            yield from self._feed_row(json_safe(piece))
            return
        if self._size == 0 and not self._bytes:
            self._artifact = replace(self._artifact, encoding="utf-8" if isinstance(piece, str) else "base64")
        if not isinstance(
            piece, str if self._artifact.encoding == "utf-8" else bytes | bytearray | memoryview
        ):
            raise TypeError(f"A file's pieces must be all str or all bytes, not {type(piece).__name__}.")
        for start in range(0, len(piece), CHUNK_BYTES):
            part = piece[start : start + CHUNK_BYTES]
            self._bytes += well_formed(part).encode() if isinstance(part, str) else part
            while len(self._bytes) > CHUNK_BYTES:
                yield self._chunk(complete=False)

    def finish(self) -> Iterator[Event]:
        yield self._chunk(complete=True)
        yield ArtifactStored(self._voice, self._artifact, self._size)

    def all_of(self, pieces: Iterable[Any]) -> Iterator[Event]:
        for piece in pieces:
            yield from self.feed(piece)
        yield from self.finish()

    def _feed_row(self, row: Any) -> Iterator[Event]:
        if len(self._rows) >= _BATCH_ROWS or self._row_bytes >= CHUNK_BYTES:
            yield self._chunk(complete=False)
        self._rows.append(row if isinstance(row, dict) else {"value": row})
        self._row_bytes += len(to_json(row))

    def _chunk(self, *, complete: bool) -> ArtifactChunk:
        data: str | list[Json]
        if self._artifact.encoding == "rows":
            data, self._rows, self._row_bytes = self._rows, [], 0
            self._size += len(data)
        else:
            raw = bytes(self._bytes[:CHUNK_BYTES])
            del self._bytes[:CHUNK_BYTES]
            self._size += len(raw)
            text = self._artifact.encoding == "utf-8"
            data = self._decoder.decode(raw, complete) if text else base64.b64encode(raw).decode()
        self._index += 1
        total = self._size if complete else self._total if self._index == 1 else None
        return ArtifactChunk(self._voice, self._artifact, self._index - 1, data, complete, total)


def _size_of(source: object, in_rows: bool) -> int | None:
    if in_rows:
        return len(source) if isinstance(source, Collection) else None
    if isinstance(source, os.PathLike):
        return (Path(source).stat().st_size or None) if Path(source).is_file() else None
    if isinstance(source, str):
        return len(source) if source.isascii() else len(well_formed(source).encode())
    return len(source) if isinstance(source, bytes | bytearray) else None


def bytes_of(chunk: ArtifactChunk) -> bytes:
    """A chunk as it is downloaded. A dataset is one JSON object a line."""
    if isinstance(chunk.data, list):
        return b"".join(to_json(row) + b"\n" for row in chunk.data)
    return chunk.data.encode() if chunk.artifact.encoding == "utf-8" else base64.b64decode(chunk.data)
