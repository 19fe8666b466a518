"""The link between `footlights.emit` and the task that a tool, node or callback is running in."""

import asyncio
from collections.abc import Awaitable, Callable, Iterator
from dataclasses import dataclass, field

from opentelemetry import context

from footlights.events import Event, Voice

# A composite's agents are generators that share one asyncio task, and so its context variables. ADK swaps
# OpenTelemetry's context each time it enters or leaves one, so a value kept there stays with its agent.
_REPORTER = context.create_key("footlights.reporter")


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
    """Sends what one visit, or one of its tool calls, emits."""

    """Says which node and tool call the `emit` functions are reporting for."""

    output: RunOutput
    voice: Voice
    call_id: str | None = None
    on_pending: Callable[[], object] = lambda: None
    pending: list[asyncio.Task[None]] = field(default_factory=list)
    """Sends that `async` code began. The tool or node does not end until they have finished."""

    async def finish(self) -> None:
        while self.pending:
            await self.pending.pop(0)


def current_reporter() -> Reporter | None:
    found = context.get_value(_REPORTER)
    return found if isinstance(found, Reporter) else None


def report_to(reporter: Reporter | None) -> None:
    """This lasts until the calling agent, or else the calling asyncio task, ends."""
    context.attach(context.set_value(_REPORTER, reporter))
