"""A response that streams server-sent events."""

import asyncio
import time
from collections.abc import AsyncGenerator, Callable
from contextlib import AbstractContextManager, aclosing, nullcontext

from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from footlights.settings import Settings

_HEADERS = {"Cache-Control": "no-cache, no-transform", "X-Accel-Buffering": "no"}


class EventStream(Response):
    """Sends chunks as they come, pings while idle, and drops a client that stops reading."""

    media_type = "text/event-stream"

    def __init__(
        self,
        chunks: AsyncGenerator[bytes, None],
        settings: Settings,
        on_drop: Callable[[], object] | None = None,
        while_open: AbstractContextManager[object] | None = None,
    ) -> None:
        """`on_drop` is called if the client leaves, or stops reading, before the end."""
        self.status_code = 200
        self.background = None
        self.init_headers(_HEADERS)
        self._chunks = chunks
        self._settings = settings
        self._on_drop = on_drop
        self._while_open = while_open or nullcontext()
        self._sent_at = time.monotonic()
        self._blocked = False

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        pump = asyncio.create_task(self._pump(send))
        listener = asyncio.create_task(_disconnected(receive))
        try:
            with self._while_open:
                await self._watch(send, pump, listener)
        finally:
            complete = pump.done() and not pump.cancelled() and pump.exception() is None
            pump.cancel()
            listener.cancel()
            if self._on_drop and not complete:
                self._on_drop()
        await asyncio.wait([pump])
        if not pump.cancelled() and not isinstance(pump.exception(), OSError):
            pump.result()

    async def _pump(self, send: Send) -> None:
        async with aclosing(self._chunks):
            await send({"type": "http.response.start", "status": 200, "headers": self.raw_headers})
            async for chunk in self._chunks:
                await self._send(send, chunk)
        await self._send(send, b"", more=False)

    async def _watch(self, send: Send, *tasks: asyncio.Task[None]) -> None:
        """Ping while the stream is idle. Returns when it ends, or the client leaves or stalls."""
        heartbeat, stall = self._settings.heartbeat_seconds, self._settings.stall_seconds
        while not any(task.done() for task in tasks):
            idle = time.monotonic() - self._sent_at
            if self._blocked and idle >= stall:
                return
            if not self._blocked and idle >= heartbeat:
                try:
                    await asyncio.wait_for(self._send(send, b": ping\n\n"), stall)
                except OSError:
                    return
                continue
            wait = min(stall, heartbeat) if self._blocked else heartbeat - idle
            await asyncio.wait(tasks, timeout=wait, return_when=asyncio.FIRST_COMPLETED)

    async def _send(self, send: Send, body: bytes, *, more: bool = True) -> None:
        self._blocked, self._sent_at = True, time.monotonic()
        await send({"type": "http.response.body", "body": body, "more_body": more})
        self._blocked = False


async def _disconnected(receive: Receive) -> None:
    while (await receive())["type"] != "http.disconnect":
        pass


async def once(chunk: bytes) -> AsyncGenerator[bytes, None]:
    yield chunk


async def preceded(first: bytes, rest: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(rest):
        yield first
        async for chunk in rest:
            yield chunk
