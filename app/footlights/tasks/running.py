"""The tasks that this process is running."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from footlights.adk.engine import Job
from footlights.errors import StoreError, TaskError
from footlights.events import TaskWaiting
from footlights.hooks import current_values
from footlights.limits import Quota
from footlights.store.journal import Journal, current_journal
from footlights.store.log import Log
from footlights.store.queries import RunRecord, TaskRecord
from footlights.tasks import monitor
from footlights.tasks.decisions import Resume, Retry, Start
from footlights.tasks.execution import Execution
from footlights.tasks.opening import Opening
from footlights.tasks.pacing import Pacer
from footlights.turns import Address

logger = logging.getLogger("footlights.tasks")


class Running:
    def __init__(self, log: Log, quota: Quota) -> None:
        self._log = log
        self._quota = quota
        self._executions: dict[str, Execution] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._pacer = Pacer()

    def stop(self, task_id: str, error: TaskError | None = None) -> bool:
        """Cancel or fail a task if it runs in this process."""
        if execution := self._executions.get(task_id):
            execution.stop(error)
        return execution is not None

    def is_stopping(self, task_id: str) -> bool:
        return task_id in self._executions and self._executions[task_id].is_stopping

    async def drain(self, grace_seconds: float) -> None:
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=grace_seconds)
        while self._jobs:
            for execution in self._executions.values():
                execution.stop(
                    TaskError("shutdown", "The server was restarted while answering.", retryable=True)
                )
            await asyncio.wait(self._jobs, timeout=0.1)

    async def spawn(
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
                journal = await self._log.claim(address)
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

        self._quota.check(address.user)
        held = ExitStack()
        held.enter_context(self._quota.hold(address.user))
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
        self._executions[task.id] = execution
        try:
            await self._pacer.turn()
            step = opened.next
            while isinstance(step, Job):
                job, step = step, await execution.run(step)
                if isinstance(step, TaskWaiting):
                    asked = execution
                    execution, step = await opening.coordinate(asked, job, step)
                    self._executions[task.id] = execution
                    execution.inherit_stop(asked)
            execution.end(step)
            monitor.trace_outcome(step)
            journal.close()
        except BaseException:
            journal.abandon()
            raise
        finally:
            del self._executions[task.id]
        await journal.stored()


def _settle(begun: asyncio.Future[RunRecord | None], run: RunRecord, stored: bool) -> None:
    if begun.done():
        return
    if stored:
        begun.set_result(run)
    else:
        begun.set_exception(StoreError())
