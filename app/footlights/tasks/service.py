"""Starts, finds, cancels and looks after tasks."""

import asyncio
import contextvars
import logging
from collections.abc import Coroutine
from contextlib import aclosing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from footlights.adk.engine import Engine
from footlights.errors import BusyError, RequestError, StoreError, TaskError, not_found
from footlights.events import RunEnd, TaskStarted
from footlights.settings import Settings
from footlights.store import leases, queries
from footlights.store.journal import Journal
from footlights.store.log import Log
from footlights.store.queries import RunRecord, TaskRecord
from footlights.tasks import conversation, recovery
from footlights.tasks.conversation import Conversation
from footlights.tasks.execution import Execution
from footlights.turns import Address, Turn, new_id

logger = logging.getLogger("footlights.tasks")

_TICK_SECONDS = 0.5
_CANCEL_WAIT_SECONDS = 5


@dataclass(frozen=True, slots=True)
class Begun:
    run: RunRecord
    joined: bool = False
    """An earlier request started it."""


class Tasks:
    def __init__(self, log: Log, settings: Settings) -> None:
        self.log = log
        self.draining = False
        self._settings = settings
        self._running: dict[str, tuple[Execution, asyncio.Task[None]]] = {}
        self._keeper = asyncio.create_task(self._keep_house(), context=contextvars.Context())

    async def begin(self, engine: Engine, address: Address, turn: Turn) -> Begun | None:
        """Do what a turn asks for. Gives `None` if it asks for nothing."""
        if run := await self._known_run(address, turn):
            return Begun(run, joined=True)
        if turn.message is None:
            return None
        try:
            journal = await self._claim(address)
        except BusyError:
            if run := await self._known_run(address, turn):
                return Begun(run, joined=True)
            raise
        try:
            run = await self._start(engine, journal, turn)
        except BaseException:
            journal.close()
            raise
        if run is None:
            journal.close()
            return await self.begin(engine, address, turn)
        await journal.stored()
        return Begun(run)

    async def find(self, pipeline: str, user: str, task_id: str) -> TaskRecord:
        task = await self.log.database.read(
            partial(queries.task, pipeline=pipeline, user=user, task_id=task_id)
        )
        if task is None:
            raise not_found("task", task_id)
        return task

    async def context_key(self, address: Address) -> str:
        key = await self.log.database.read(partial(queries.context_key, address=address))
        if key is None:
            raise not_found("context", address.context_id)
        return key

    def stop(self, task_id: str) -> bool:
        """Cancel a task if it runs in this process."""
        if running := self._running.get(task_id):
            running[0].stop()
        return running is not None

    async def cancel(self, task: TaskRecord) -> None:
        """Cancel a task wherever it runs, and wait a little for its outcome."""
        if task.status != "working":
            return
        if not self.stop(task.id):
            await self.log.database.write(
                partial(leases.ask_to_cancel, key=task.context_key, task_id=task.id)
            )
        with suppress(TimeoutError):
            batches = self.log.feeds.follow(task.context_key, task.status_position)
            async with asyncio.timeout(_CANCEL_WAIT_SECONDS), aclosing(batches):
                async for batch in batches:
                    if any(isinstance(entry.event, RunEnd) for entry in batch):
                        return

    async def drain(self) -> None:
        """Take no new task, let those running end within the grace period, and then end every stream."""
        self.draining = True
        await self._wait_for_running(self._settings.shutdown_seconds)
        for execution, _ in self._running.values():
            execution.stop(TaskError("shutdown", "The server was restarted while answering.", retryable=True))
        await self._wait_for_running(None)
        self.log.feeds.close()

    async def close(self) -> None:
        await self.drain()
        self._keeper.cancel()
        await asyncio.wait([self._keeper])

    async def _wait_for_running(self, seconds: float | None) -> None:
        if self._running:
            await asyncio.wait([task for _, task in self._running.values()], timeout=seconds)

    async def _known_run(self, address: Address, turn: Turn) -> RunRecord | None:
        if turn.run_id is None:
            return None
        return await self.log.database.read(partial(queries.run, address=address, run_id=turn.run_id))

    async def _claim(self, address: Address) -> Journal:
        self._refuse_if_draining()
        return await self.log.claim(address)

    def _refuse_if_draining(self) -> None:
        if self.draining:
            raise RequestError(503, "shutting_down", "The server is shutting down. Try again shortly.")

    async def _start(self, engine: Engine, journal: Journal, turn: Turn) -> RunRecord | None:
        """Gives `None` if the run began and ended while this request was on its way."""
        assert turn.message is not None
        key = journal.lease.context_key
        read = partial(queries.entries, key=key, kinds=conversation.KINDS)
        past = Conversation(await self.log.database.read(read) if journal.head else [])
        if turn.run_id in past.run_ids:
            return None
        self._refuse_if_draining()
        execution = Execution(engine, journal, new_id())
        execution.record(TaskStarted(turn.run_id or new_id(), turn.message))
        position = journal.head
        if (state := past.state).values:
            execution.record(state)
        task = asyncio.create_task(self._see_through(execution, execution.run(turn.message, past.lines)))
        self._running[execution.task_id] = (execution, task)
        record = TaskRecord(execution.task_id, key, turn.context_id, position, "working", position)
        return RunRecord(record, position)

    async def _see_through(self, execution: Execution, running: Coroutine[Any, Any, None]) -> None:
        try:
            await running
            await execution.journal.stored()
        except StoreError:
            logger.warning("Task %s could not be stored, and will be ended as lost.", execution.task_id)
        except BaseException:
            execution.journal.abandon()
            raise
        finally:
            del self._running[execution.task_id]

    async def _keep_house(self) -> None:
        healthy = True
        while True:
            await asyncio.sleep(min(_TICK_SECONDS, self._settings.lease_seconds / 4))
            try:
                self.log.renew()
                await self.log.feeds.poll()
                await recovery.end_abandoned(self.log)
            except Exception as error:
                if healthy:
                    logger.exception(
                        "Housekeeping failed, and will keep trying: %s", error.__cause__ or error
                    )
                healthy = False
            else:
                healthy = True
