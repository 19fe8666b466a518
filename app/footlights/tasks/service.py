"""Starts, finds, cancels and looks after tasks."""

import asyncio
import contextvars
import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, aclosing, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from footlights import limits
from footlights.adk.engine import Engine, Job
from footlights.errors import BusyError, RequestError, StoreError, TaskError, not_found
from footlights.events import OnBusy, RunEnd, TaskStarted, TaskWaiting
from footlights.hooks import current_values
from footlights.limits import Quota
from footlights.settings import Settings
from footlights.store import queries
from footlights.store.journal import Journal, current_journal
from footlights.store.log import Log
from footlights.store.queries import RunRecord, TaskRecord
from footlights.tasks import monitor, recovery
from footlights.tasks.conversation import Conversation
from footlights.tasks.decisions import Idle, Resume, Retry, Start, decide
from footlights.tasks.execution import Execution
from footlights.tasks.opening import Opening
from footlights.turns import Address, Turn

logger = logging.getLogger("footlights.tasks")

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
        self._running: dict[str, Execution] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._queues: WeakValueDictionary[Address, asyncio.Lock] = WeakValueDictionary()
        self._keepers = [
            asyncio.create_task(keep(), context=contextvars.Context())
            for keep in (self._keep_leases, self._keep_house)
        ]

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
        """Cancel or fail a task if it runs in this process."""
        if execution := self._running.get(task_id):
            execution.stop(error)
        return execution is not None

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
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=self._settings.shutdown_seconds)
        while self._jobs:
            for execution in self._running.values():
                execution.stop(
                    TaskError("shutdown", "The server was restarted while answering.", retryable=True)
                )
            await asyncio.wait(self._jobs, timeout=0.1)
        self.log.feeds.close()

    async def close(self) -> None:
        await self.drain()
        for keeper in self._keepers:
            keeper.cancel()
        await asyncio.wait(self._keepers)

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
                if run := await self._spawn(address, past.head, values, opening, decision):
                    return Begun(run, resumed=isinstance(decision, Resume))
            except BusyError:
                # A lease with no task under it is another request's, for a moment: an answer, or this run.
                working = past.task is not None and past.task.status == "working"
                waits += 1
                if on_busy == "reject" or not isinstance(decision, Start):
                    if working or waits > 50:
                        raise
                    await asyncio.sleep(0.02)
                else:
                    await self._wait_until_free(address, interrupt=on_busy == "interrupt")

    async def _spawn(
        self,
        address: Address,
        head: int,
        values: Mapping[str, Any],
        opening: Callable[[Journal], Opening],
        decision: Start | Resume | Retry,
    ) -> RunRecord | None:
        """Claim, open and run in a task that no request's end can cut off. `None` if the log has moved on."""
        begun: asyncio.Future[RunRecord | None] = asyncio.get_running_loop().create_future()
        begun.add_done_callback(lambda future: future.cancelled() or future.exception())

        async def work() -> None:
            try:
                journal = await self.log.claim(address)
                if journal.head != head:
                    journal.close()
                    await journal.stored()
                    begun.set_result(None)
                    return
                current_journal.set(journal)
                current_values.set(values)
                with monitor.tracing(address):
                    await self._see_through(journal, opening(journal), decision, begun)
            except Exception as error:
                if not begun.done():
                    begun.set_exception(error)
                elif not isinstance(error, StoreError):
                    logger.exception("A task could not be ended, and is left to recovery.")
            finally:
                begun.cancel()

        self.quota.check(address.user)
        held = ExitStack()
        held.enter_context(self.quota.hold(address.user))
        job = asyncio.create_task(work())
        job.add_done_callback(lambda _: held.close())
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        return await asyncio.shield(begun)

    async def _see_through(
        self,
        journal: Journal,
        opening: Opening,
        decision: Start | Resume | Retry,
        begun: asyncio.Future[RunRecord | None],
    ) -> None:
        try:
            opened = await opening.open(decision)
        except BaseException:
            journal.abandon()
            raise
        execution, lease = opened.execution, journal.lease
        task = TaskRecord(
            execution.task_id,
            lease.context_key,
            lease.address.context_id,
            opened.position,
            "working",
            opened.position,
        )
        journal.when_stored(partial(_settle, begun, RunRecord(task, opened.position)))
        self._running[task.id] = execution
        try:
            step = opened.next
            while isinstance(step, Job):
                job, step = step, await execution.run(step)
                if isinstance(step, TaskWaiting):
                    asked = execution
                    execution, step = await opening.coordinate(asked, job, step)
                    self._running[task.id] = execution
                    execution.inherit_stop(asked)
            execution.end(step)
            monitor.trace_outcome(step)
            journal.close()
        except BaseException:
            journal.abandon()
            raise
        finally:
            del self._running[task.id]
        await journal.stored()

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

    async def _tick(self) -> None:
        await asyncio.sleep(min(self._settings.poll_seconds, self._settings.lease_seconds / 4))

    async def _keep_leases(self) -> None:
        """Apart from housekeeping, so that clearing up after a dead replica cannot cost us our leases."""
        while True:
            await self._tick()
            self.log.renew()

    async def _keep_house(self) -> None:
        healthy = True
        while True:
            await self._tick()
            try:
                await self.log.feeds.poll()
                await self.recover()
                await recovery.end_expired(self.log)
            except Exception as error:  # noqa: BLE001 - it must outlive any outage.
                if healthy:
                    logger.error("Housekeeping failed, and will keep trying: %r", error.__cause__ or error)
                healthy = False
            else:
                healthy = True


def _look_up(connection: Connection, address: Address, run_id: str | None) -> RunRecord | Conversation:
    key = queries.context_key(connection, address)
    run = queries.run(connection, address, run_id) if key and run_id else None
    return run or Conversation.read(connection, key)


def _settle(begun: asyncio.Future[RunRecord | None], run: RunRecord, stored: bool) -> None:
    if begun.done():
        return
    if stored:
        begun.set_result(run)
    else:
        begun.set_exception(StoreError())
