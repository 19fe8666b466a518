"""Readers who are due the very same bytes share the work of making them."""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable, Hashable
from contextlib import AbstractContextManager, nullcontext
from typing import TypeAlias

from footlights.server.frames import FrameId

_KEPT_BYTES = 64 * 1024

Source: TypeAlias = Callable[[FrameId | None], AsyncGenerator[bytes, None]]
"""Makes a stream's chunks, from after a frame. Every frame must have an id."""


class Broadcasts:
    """The streams in this process that another reader could join."""

    def __init__(self) -> None:
        self._latest: dict[Hashable, _Broadcast] = {}

    async def read(
        self,
        key: Hashable,
        source: Source,
        after: FrameId | None,
        while_reading: AbstractContextManager[object] | None = None,
    ) -> AsyncGenerator[bytes, None]:
        """What `source(after)` would give. `key` must hold all that the bytes depend on, rights above all.

        A reader who falls behind, or whose broadcast breaks off, resumes as a client would.
        """
        with while_reading or nullcontext():
            while True:
                name = (key, after)
                broadcast = self._latest.get(name)
                if broadcast is None or broadcast.dropped or broadcast.is_broken:
                    # Most streams have one reader, so nothing is kept until a second has been seen.
                    room = _KEPT_BYTES if broadcast else 0
                    broadcast = self._latest[name] = _Broadcast(source(after), room)
                broadcast.readers += 1
                count, last = 0, b""
                try:
                    while chunk := await broadcast.chunk(count):
                        count, last = count + 1, chunk
                        yield chunk
                    if broadcast.ended_at == count:
                        return
                    after = _last_id(last) if last else after
                finally:
                    broadcast.readers -= 1
                    if not broadcast.readers:
                        if self._latest.get(name) is broadcast:
                            del self._latest[name]
                        await broadcast.close()


class _Broadcast:
    """One source and its latest chunks. Whichever reader first wants the next chunk makes it."""

    def __init__(self, chunks: AsyncGenerator[bytes, None], room: int) -> None:
        self.readers = 0
        self.dropped = 0
        """How many chunks came before those that are kept."""
        self.ended_at: int | None = None
        self.is_broken = False
        """The reader who was making a chunk left or failed, and that closed the source."""
        self._chunks = chunks
        self._kept: deque[bytes] = deque()
        self._room = room
        self._made: asyncio.Event | None = None

    async def chunk(self, number: int) -> bytes | None:
        """`None` if it is no longer kept, or will never be made."""
        while number == self.dropped + len(self._kept) and self.ended_at is None and not self.is_broken:
            if self._made is None:
                return await self._make()
            await self._made.wait()
        return self._kept[number - self.dropped] if 0 <= number - self.dropped < len(self._kept) else None

    async def close(self) -> None:
        await self._chunks.aclose()

    async def _make(self) -> bytes | None:
        self._made = made = asyncio.Event()
        try:
            chunk = await anext(self._chunks, None)
        except BaseException:
            self.is_broken = True
            raise
        finally:
            self._made = None
            made.set()
        if chunk is None:
            self.ended_at = self.dropped + len(self._kept)
            return None
        self._kept.append(chunk)
        self._room -= len(chunk)
        # However large it is, the latest chunk stays for those who were waiting for it.
        while self._room < 0 and len(self._kept) > (self.readers > 1):
            self._room += len(self._kept.popleft())
            self.dropped += 1
        return chunk


def _last_id(chunk: bytes) -> FrameId | None:
    frame = chunk[:-2].rpartition(b"\n\n")[2]
    return FrameId.parse(frame.partition(b"\n")[0].removeprefix(b"id: ").decode())
