"""The link between `footlights.emit` and the task that a tool or node is running in."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from contextvars import ContextVar
from dataclasses import dataclass, field

from footlights.events import Event, Voice


@dataclass(frozen=True)
class RunOutput:
    """Where a run's events go to be stored."""

    record: Callable[[Event], None]
    pace: Callable[[], Awaitable[None]]
    """Waits while the database is behind."""
    stopped: asyncio.Event
    loop: asyncio.AbstractEventLoop

    async def pour(self, events: Iterator[Event]) -> None:
        for event in events:
            if not await self.send(event):
                return

    async def send(self, event: Event) -> bool:
        """Gives false once the task has been stopped."""
        self.record(event)
        await self.pace()
        await asyncio.sleep(0)
        return not self.stopped.is_set()


@dataclass(frozen=True)
class Reporter:
    """Says which node and tool call the `emit` functions are reporting for."""

    output: RunOutput
    voice: Voice
    call_id: str | None = None
    pending: list[asyncio.Task[None]] = field(default_factory=list)
    """Sends that `async` code began. The tool or node does not end until they have finished."""

    async def finish(self) -> None:
        while self.pending:
            await self.pending.pop(0)


current_reporter: ContextVar[Reporter | None] = ContextVar("current_reporter", default=None)
