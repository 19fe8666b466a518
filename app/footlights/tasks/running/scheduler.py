"""The tasks that this process is running."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Coroutine, Mapping
from contextlib import ExitStack
from contextvars import Context
from functools import partial
from typing import Any, TypeAlias

from footlights.adk.running.engine import Job
from footlights.errors import StoreError, TaskError
from footlights.events import RunEnd, TaskWaiting
from footlights.hooks import current_values
from footlights.store.log.writer import LogWriter, current_writer
from footlights.store.service import Store
from footlights.tasks import metrics
from footlights.tasks.deciding.decisions import Action
from footlights.tasks.limits import Quota
from footlights.tasks.running.pacing import Pacer
from footlights.tasks.running.starting import Starter
from footlights.tasks.running.task_run import TaskRun
from footlights.turns import Address, RunRecord, TaskRecord

logger = logging.getLogger("footlights.tasks")

AskCoordinator: TypeAlias = Callable[[TaskRun, Job, TaskWaiting], Awaitable[tuple[TaskRun, Job | RunEnd]]]


class Scheduler:
    """Gives each run an asyncio task of its own, and can stop any of them."""

    def __init__(self, store: Store, quota: Quota) -> None:
        self._store = store
        self._quota = quota
        self._task_runs: dict[str, TaskRun] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._pacer = Pacer()
        self._draining = False
        self.handed_over: set[str] = set()
        """The keys of the contexts whose tasks were left to another process."""

    def stop(self, task_id: str, error: TaskError | None = None) -> bool:
        """Cancel or fail a task if it runs in this process."""
        if task_run := self._task_runs.get(task_id):
            task_run.stop(error)
        return task_run is not None and not task_run.is_moving

    def is_stopping(self, task_id: str) -> bool:
        return task_id in self._task_runs and self._task_runs[task_id].is_stopping

    async def drain(self, grace_seconds: float) -> None:
        """A task goes on here until it would begin a tool, or the time is up. Then it moves if it can."""
        self._draining = True
        for task_run in self._task_runs.values():
            task_run.mover.draining = True
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=grace_seconds)
        while self._jobs:
            for task_run in self._task_runs.values():
                if reason := task_run.mover.obstacles.reason:
                    message = "The server was restarted while answering."
                    task_run.stop(TaskError("shutdown", message, f"{message} {reason}", retryable=True))
                else:
                    task_run.hand_over()
            await asyncio.wait(self._jobs, timeout=0.1)

    def take_up(self, address: Address, work: Coroutine[Any, Any, None]) -> None:
        """The task was admitted once, so no limit turns it away now."""
        self._launch(address, work, Context())

    async def carry_on(self, task_run: TaskRun, step: Job | RunEnd, ask: AskCoordinator) -> None:
        """Run a task until it ends, waits or is handed over, and free its context."""
        writer, task_id = task_run.writer, task_run.task_id
        self._task_runs[task_id] = task_run
        task_run.mover.draining = self._draining
        try:
            await writer.keep_up()
            await self._pacer.turn()  # Runs that have waited for one commit would go on together.
            while isinstance(step, Job):
                job, outcome = step, await task_run.run(step)
                if outcome is None:
                    logger.info("Task %s is handed over to the next process.", task_id)
                    self.handed_over.add(writer.lease.context_key)
                    writer.hand_over()
                    break
                step = outcome
                if isinstance(step, TaskWaiting):
                    asked = task_run
                    task_run, step = await ask(asked, job, step)
                    self._task_runs[task_id] = task_run
                    task_run.inherit_stop(asked)
            else:
                task_run.end(step)
                metrics.trace_outcome(step)
                writer.close()
        except BaseException:
            writer.abandon()
            raise
        finally:
            if self._task_runs.get(task_id) is task_run:  # If its lease was lost, it may be here anew.
                del self._task_runs[task_id]
        await writer.stored()

    async def spawn(
        self,
        address: Address,
        head: int,
        values: Mapping[str, Any],
        starter: Callable[[LogWriter], Starter],
        decision: Action,
    ) -> RunRecord | None:
        """Start and run in an asyncio task that outlives the request. `None` if the log has moved on."""
        begun: asyncio.Future[RunRecord | None] = asyncio.get_running_loop().create_future()
        begun.add_done_callback(lambda future: future.cancelled() or future.exception())

        async def work() -> None:
            try:
                await self._pacer.turn()
                writer = await self._store.claim(address)
                if writer.head != head:
                    writer.close()
                    await writer.stored()
                    begun.set_result(None)
                    return
                current_writer.set(writer)
                current_values.set(values)
                with metrics.tracing(address):
                    await self._see_through(writer, starter(writer), decision, begun)
            except Exception as error:
                if not begun.done():
                    begun.set_exception(error)
                elif not isinstance(error, StoreError):
                    logger.exception("A task could not be ended, and is left to recovery.")
            finally:
                begun.cancel()

        self._quota.check(address.user)
        self._launch(address, work())
        return await asyncio.shield(begun)

    def _launch(
        self, address: Address, work: Coroutine[Any, Any, None], context: Context | None = None
    ) -> None:
        held = ExitStack()
        held.enter_context(self._quota.hold(address.user))
        job = asyncio.create_task(work, context=context)
        job.add_done_callback(lambda _: held.close())
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)

    async def _see_through(
        self,
        writer: LogWriter,
        starter: Starter,
        decision: Action,
        begun: asyncio.Future[RunRecord | None],
    ) -> None:
        try:
            started = await starter.start(decision)
        except BaseException:
            writer.abandon()
            raise
        task_run, lease = started.run, writer.lease
        task = TaskRecord(
            task_run.task_id,
            lease.context_key,
            lease.address.context_id,
            started.position,
            "working",
            started.position,
        )
        writer.when_stored(partial(_settle, begun, RunRecord(task, started.position)))
        await self.carry_on(task_run, started.next, starter.ask_coordinator)


def _settle(begun: asyncio.Future[RunRecord | None], run: RunRecord, stored: bool) -> None:
    if begun.done():
        return
    if stored:
        begun.set_result(run)
    else:
        begun.set_exception(StoreError())
