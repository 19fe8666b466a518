"""Passes state writes through the `show_state` hook before they are stored, so that a replay agrees."""

import asyncio
from collections import deque
from collections.abc import Callable, Mapping
from contextvars import Context, copy_context
from dataclasses import replace
from typing import Any

from footlights.errors import TaskError
from footlights.events import Event, Json, StateChanged
from footlights.hook_calls import call_for_one, wrong_value
from footlights.hooks import Scope
from footlights.text import json_safe
from footlights.view.events import View


class StateFilter:
    """Events are recorded without waiting, so those that follow a write queue here while the hook has it."""

    def __init__(
        self,
        hook: Callable[[Scope, Json], Any],
        scope: Scope,
        append: Callable[[Event], None],
        fail: Callable[[TaskError], None],
    ) -> None:
        self._hook = hook
        self._scope = scope
        self._append = append
        self._fail = fail
        self._queue: deque[tuple[Event, Context]] = deque()
        """Each with the context that it was recorded in, which names the ADK event behind it."""
        self._worker: asyncio.Task[None] | None = None

    def add(self, event: Event) -> None:
        if not (self._queue or _shown_write(event)):
            self._append(event)
            return
        if not self._queue:
            self._worker = asyncio.create_task(self._work())
        self._queue.append((event, copy_context()))

    async def settled(self) -> None:
        """Wait until the queue is empty, or the hook has failed."""
        while self._worker and not self._worker.done():
            await asyncio.wait([self._worker])

    def close(self) -> None:
        """Whatever is still queued was never shown, and goes the way of all that is said after a stop."""
        self._queue.clear()
        if self._worker:
            self._worker.cancel()

    async def _work(self) -> None:
        while self._queue:
            first, context = self._queue[0]
            write = _shown_write(first)
            try:
                events = await self._split(write) if write else [first]
            except TaskError as error:
                self._fail(error)
                return
            if self._queue:  # A hook may outlive `close`.
                self._queue.popleft()
                for event in events:
                    context.run(self._append, event)

    async def _split(self, write: StateChanged) -> list[Event]:
        given = await call_for_one("show_state", self._hook, self._scope, json_safe(write.values))
        if not isinstance(given, Mapping):
            raise wrong_value("show_state", given, "a dict")
        shown = json_safe(given)
        kept_back = {key: value for key, value in write.values.items() if key not in shown}
        both = replace(write, values=kept_back, listed="private"), replace(write, values=shown)
        return [event for event in both if event.values]


def _shown_write(event: Event) -> StateChanged | None:
    return event if isinstance(event, StateChanged) and View()(event) else None
