"""Every stream's response: sse-starlette's, with our pings, limits and shutdown.

sse-starlette cancels through anyio, which also cuts off any `await` in a generator's `finally`. So the
generators that make chunks clean up without waiting, and the database runs each query in a task of its own.
"""

import asyncio
import math
import time
from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import AbstractContextManager, aclosing, closing, nullcontext, suppress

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
            # By default it ends a stream at SIGTERM. Ours go on until the gateway has drained its tasks.
            shutdown_grace_period=math.inf,
        )
        self._stall_seconds = settings.stall_seconds
        self._on_drop = on_drop
        self._while_open = while_open or nullcontext()

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        deadline = asyncio.timeout(None)
        sender = _Sender(send, self._stall_seconds, lambda: deadline.reschedule(0))
        try:
            with self._while_open, suppress(OSError):  # The client has gone or stalled.
                async with deadline:
                    with closing(sender):
                        await super().__call__(scope, receive, sender.send)
        finally:
            if self._on_drop and not sender.is_complete:
                self._on_drop()

    def _send_with_timeout(self, send: Send, message: Message) -> Awaitable[None]:  # type: ignore[override]
        """sse-starlette opens a cancel scope for each chunk, which costs as much as sending it."""
        return send(message)


class _Sender:
    """Calls `on_stall` once a send has waited for `seconds`. One timer serves all the sends of that time."""

    def __init__(self, send: Send, seconds: float, on_stall: Callable[[], None]) -> None:
        self.is_complete = False
        self._send = send
        self._seconds = seconds
        self._on_stall = on_stall
        self._sending = 0
        """A ping may be waiting beside a chunk."""
        self._since = 0.0
        self._timer: asyncio.TimerHandle | None = None

    async def send(self, message: Message) -> None:
        if not self._sending:
            self._since = time.monotonic()
        if self._timer is None:
            self._look_in(self._seconds)
        self._sending += 1
        try:
            await self._send(message)
        finally:
            self._sending -= 1
        if self._sending:
            self._since = time.monotonic()
        self.is_complete = message.get("more_body") is False

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()

    def _look_in(self, seconds: float) -> None:
        self._timer = asyncio.get_running_loop().call_later(seconds, self._look)

    def _look(self) -> None:
        left = self._since + self._seconds - time.monotonic()
        if not self._sending:
            self._timer = None
        elif left > 0:
            self._look_in(left)
        else:
            self._on_stall()


async def once(chunk: bytes) -> AsyncGenerator[bytes, None]:
    yield chunk


async def preceded(first: bytes, rest: AsyncGenerator[bytes, None]) -> AsyncGenerator[bytes, None]:
    async with aclosing(rest):
        yield first
        async for chunk in rest:
            yield chunk
