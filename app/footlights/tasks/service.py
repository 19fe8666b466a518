"""Starts, finds and cancels tasks, whichever process has them."""

import asyncio
from collections.abc import Mapping
from contextlib import aclosing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from footlights import limits
from footlights.adk.engine import Engine
from footlights.errors import BusyError, RequestError, TaskError, not_found
from footlights.events import OnBusy, RunEnd, TaskStarted
from footlights.limits import Quota
from footlights.settings import Settings
from footlights.store import queries
from footlights.store.journal import Journal
from footlights.store.log import Log
from footlights.store.queries import RunRecord, TaskRecord
from footlights.tasks import recovery
from footlights.tasks.conversation import Conversation
from footlights.tasks.decisions import Idle, Resume, Start, decide
from footlights.tasks.opening import Opening
from footlights.tasks.running import Running
from footlights.tasks.upkeep import Upkeep
from footlights.turns import Address, Turn

_CANCEL_WAIT_SECONDS = 5


@dataclass(frozen=True, slots=True)
class Begun:
    run: RunRecord
    joined: bool = False
    """An earlier request started it."""
    resumed: bool = False
    """Its task began before it."""


class Tasks:
    def __init__(
        self, log: Log, settings: Settings, engines: Mapping[str, Engine | None], quota: Quota
    ) -> None:
        self.quota = quota
        self._engines = engines
        self.log = log
        self.draining = False
        self._settings = settings
        self._running = Running(log, quota)
        self._queues: WeakValueDictionary[Address, asyncio.Lock] = WeakValueDictionary()
        self._upkeep = Upkeep(log, settings, self.recover)

    async def begin(
        self, engine: Engine, address: Address, turn: Turn, values: Mapping[str, Any]
    ) -> Begun | Idle:
        """Do what a turn asks for. When this returns, the start of the run is stored."""
        on_busy = engine.plan.config.on_busy or self._settings.on_busy
        if on_busy == "reject" or turn.message is None:
            return await self._begin(engine, address, turn, values, "reject")
        queue = self._queues.setdefault(address, asyncio.Lock())
        try:
            async with asyncio.timeout(self._settings.task_seconds), queue:
                return await self._begin(engine, address, turn, values, on_busy)
        except TimeoutError:
            raise BusyError from None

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

    def stop(self, task_id: str, error: TaskError | None = None) -> bool:
        return self._running.stop(task_id, error)

    async def cancel(self, address: Address, task: TaskRecord) -> None:
        """Cancel a task wherever it is, and wait a little for its outcome."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_CANCEL_WAIT_SECONDS):
                while task.status in ("working", "waiting"):
                    if task.status == "working":
                        await self._ask_to_stop(task)
                        await self._until_run_ends(task)
                    else:
                        with suppress(BusyError):
                            await asyncio.shield(recovery.cancel_waiting(self.log, address, task))
                    task = await self.find(address.pipeline, address.user, task.id)

    async def take_over(self, address: Address) -> Journal:
        """Become a context's writer, cancelling any task that is running in it."""
        try:
            async with asyncio.timeout(_CANCEL_WAIT_SECONDS + self._settings.lease_seconds):
                while True:
                    with suppress(BusyError):
                        return await self.log.claim(address)
                    await self._wait_until_free(address, interrupt=True)
        except TimeoutError:
            raise BusyError from None

    async def recover(self) -> None:
        """End the tasks whose process is lost, and if so configured give each first attempt a second."""
        for address, task in await recovery.end_abandoned(self.log):
            if self._settings.retry_lost and (engine := self._engines.get(address.pipeline)):
                [start] = await self.log.database.read(
                    partial(queries.entries, key=task.context_key, after=task.position - 1, limit=1)
                )
                if isinstance(start.event, TaskStarted) and start.event.origin is None:
                    with suppress(RequestError):
                        await self.begin(
                            engine, address, Turn(address.context_id, task_id=task.id, retry=True), {}
                        )

    async def drain(self) -> None:
        """Take no new task, let those running end within the grace period, and then end every stream."""
        self.draining = True
        await self._running.drain(self._settings.shutdown_seconds)
        self.log.feeds.close()

    async def close(self) -> None:
        await self.drain()
        await self._upkeep.close()

    async def _begin(
        self, engine: Engine, address: Address, turn: Turn, values: Mapping[str, Any], on_busy: OnBusy
    ) -> Begun | Idle:
        waits = 0
        while True:
            past = await self.log.database.read(partial(_look_up, address=address, run_id=turn.run_id))
            if isinstance(past, RunRecord):
                return Begun(past, joined=True)
            decision = decide(past, turn, may_interrupt=on_busy == "interrupt")
            if isinstance(decision, Idle):
                return decision
            if turn.state:
                limits.check_state(past.state.values | turn.state, self._settings)
            if self.draining:
                raise RequestError(503, "shutting_down", "The server is shutting down. Try again shortly.")
            opening = partial(Opening, self.log, engine, self._settings, past=past, turn=turn)
            try:
                if run := await self._running.spawn(address, past.head, values, opening, decision):
                    return Begun(run, resumed=isinstance(decision, Resume))
            except BusyError:
                # A lease with no task under it is another request's, for a moment: an answer, or this run.
                # And a message sent straight after Stop may find that task still unwinding.
                task = past.task
                working = task and task.status == "working" and not self._running.is_stopping(task.id)
                waits += 1
                if on_busy == "reject" or not isinstance(decision, Start):
                    if working or waits > 50:
                        raise
                    await asyncio.sleep(0.02)
                else:
                    await self._wait_until_free(address, interrupt=on_busy == "interrupt")

    async def _ask_to_stop(self, task: TaskRecord) -> None:
        if not self.stop(task.id):
            await self.log.ask_to_cancel(task.context_key, task.id)

    async def _until_run_ends(self, task: TaskRecord) -> None:
        async with aclosing(self.log.feeds.follow(task.context_key, task.status_position)) as batches:
            async for batch in batches:
                if any(isinstance(entry.event, RunEnd) for entry in batch):
                    return

    async def _wait_until_free(self, address: Address, *, interrupt: bool) -> None:
        key = await self.context_key(address)
        task = await self.log.database.read(partial(queries.latest_task, key=key))
        if task is None or task.status != "working":
            await asyncio.sleep(0.02)
            return
        if interrupt:
            await self._ask_to_stop(task)
        await self._until_run_ends(task)


def _look_up(connection: Connection, address: Address, run_id: str | None) -> RunRecord | Conversation:
    key = queries.context_key(connection, address)
    run = queries.run(connection, address, run_id) if key and run_id else None
    return run or Conversation.read(connection, key)
