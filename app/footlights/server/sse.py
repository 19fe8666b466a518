"""Every stream's response: sse-starlette's, with our pings, limits and shutdown.

sse-starlette cancels through anyio, which also cuts off any `await` in a generator's `finally`. So the
generators that make chunks clean up without waiting, and the database runs each query in a task of its own.
"""

import asyncio
import math
from collections.abc import AsyncGenerator, Callable
from contextlib import AbstractContextManager, aclosing, nullcontext, suppress

from sse_starlette import EventSourceResponse, ServerSentEvent
from starlette.types import Message, Receive, Scope, Send

from footlights.settings import Settings


class EventStream(EventSourceResponse):
    """Sends chunks of bytes unchanged. Each has a cost, so one should hold all the frames that are ready."""

    def __init__(
        self,
        chunks: AsyncGenerator[bytes, None],
        settings: Settings,
        on_drop: Callable[[], object] | None = None,
        while_open: AbstractContextManager[object] | None = None,
    ) -> None:
        """`on_drop` is called if the client leaves, or stops reading, before the end."""
        super().__init__(
            chunks,
            headers={"Cache-Control": "no-cache, no-transform"},
            ping=settings.heartbeat_seconds,
            # The default line end is CRLF, which breaks AG-UI's clients.
            ping_message_factory=lambda: ServerSentEvent(comment="ping", sep="\n"),
            send_timeout=settings.stall_seconds,
            # By default it ends a stream at SIGTERM. Ours go on until the gateway has drained its tasks.
            shutdown_grace_period=math.inf,
        )
        self._on_drop = on_drop
        self._while_open = while_open or nullcontext()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_complete = False

        async def send_in_time(message: Message) -> None:
            nonlocal is_complete
            is_last = message.get("more_body") is False
            # `send_timeout` does not cover the closing message.
            await (asyncio.wait_for(send(message), self.send_timeout) if is_last else send(message))
            is_complete = is_last

        try:
            with self._while_open, suppress(OSError):  # The client has gone or stalled.
                await super().__call__(scope, receive, send_in_time)
        finally:
            if self._on_drop and not is_complete:
                self._on_drop()


async def once(chunk: bytes) -> AsyncGenerator[bytes, None]:
    yield chunk


async def preceded(first: bytes, rest: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(rest):
        yield first
        async for chunk in rest:
            yield chunk
