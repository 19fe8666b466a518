"""Keeps a running task ready to move to another process, and picks the moment when this one is stopping."""

import asyncio
from collections.abc import Awaitable, Callable, Collection
from functools import partial

from footlights.events import CodeBegan, Event, Json
from footlights.store import notes
from footlights.store.log.writer import LogWriter
from footlights.tasks.running.obstacles import Obstacles


class Mover:
    """The `Safekeeping` of one run."""

    def __init__(
        self,
        writer: LogWriter,
        repeatable: Collection[str],
        record: Callable[[Event], None],
        settled: Callable[[], Awaitable[None]],
        hand_over: Callable[[], None],
    ) -> None:
        """`settled` waits for recorded events to reach the writer, and raises after a stop."""
        self.obstacles = Obstacles(repeatable)
        self._all_code = Obstacles(())
        """Repeatable code has the grace period too."""
        self.draining = False
        self.is_moving = False
        self.has_notes = False
        self._writer = writer
        self._repeatable = repeatable
        self._record = record
        self._settled = settled
        self._hand_over = hand_over
        self._is_held = False
        self._changed = asyncio.Event()

    def note(self, event: Event) -> None:
        self.obstacles.note(event)
        self._all_code.note(event)
        if self._is_held:
            self._changed.set()

    async def admit(self, code: CodeBegan, around: Collection[int]) -> None:
        """Nobody knows how long code will take, so on a stopping server it waits for the next process."""
        while self.draining and code.name not in self._repeatable and not self._must_run(code, around):
            self._is_held = True
            if self._all_code.reason is None:
                self._hand_over()
            self._changed.clear()
            await self._changed.wait()
        self._record(code)
        await self.stored()

    async def stored(self) -> None:
        await self._settled()
        await self._writer.stored()
        await self._settled()

    def keep(self, name: str, value: Json) -> None:
        self.has_notes = True
        self._writer.run(partial(notes.keep, key=self._writer.lease.context_key, name=name, value=value))

    def _must_run(self, code: CodeBegan, around: Collection[int]) -> bool:
        """Whether waiting could not help: the task cannot move, or not until this code has run."""
        running = self.obstacles.running
        is_awaited = (code.visit, code.call_id) in running or any(visit in around for visit, _ in running)
        return is_awaited or self.obstacles.are_lasting
