"""The tasks that this process is running."""

import asyncio
import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from typing import Any

from footlights.adk.running.engine import Job
from footlights.errors import StoreError, TaskError
from footlights.events import TaskWaiting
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


class Scheduler:
    """Gives each run an asyncio task of its own, and can stop any of them."""

    def __init__(self, store: Store, quota: Quota) -> None:
        self._store = store
        self._quota = quota
        self._task_runs: dict[str, TaskRun] = {}
        self._jobs: set[asyncio.Task[None]] = set()
        self._pacer = Pacer()

    def stop(self, task_id: str, error: TaskError | None = None) -> bool:
        """Cancel or fail a task if it runs in this process."""
        if task_run := self._task_runs.get(task_id):
            task_run.stop(error)
        return task_run is not None

    def is_stopping(self, task_id: str) -> bool:
        return task_id in self._task_runs and self._task_runs[task_id].is_stopping

    async def drain(self, grace_seconds: float) -> None:
        if self._jobs:
            await asyncio.wait(self._jobs, timeout=grace_seconds)
        while self._jobs:
            for task_run in self._task_runs.values():
                task_run.stop(
                    TaskError("shutdown", "The server was restarted while answering.", retryable=True)
                )
            await asyncio.wait(self._jobs, timeout=0.1)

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
        held = ExitStack()
        held.enter_context(self._quota.hold(address.user))
        job = asyncio.create_task(work())
        job.add_done_callback(lambda _: held.close())
        self._jobs.add(job)
        job.add_done_callback(self._jobs.discard)
        return await asyncio.shield(begun)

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
        self._task_runs[task.id] = task_run
        try:
            await self._pacer.turn()
            step = started.next
            while isinstance(step, Job):
                job, step = step, await task_run.run(step)
                if isinstance(step, TaskWaiting):
                    asked = task_run
                    task_run, step = await starter.ask_coordinator(asked, job, step)
                    self._task_runs[task.id] = task_run
                    task_run.inherit_stop(asked)
            task_run.end(step)
            metrics.trace_outcome(step)
            writer.close()
        except BaseException:
            writer.abandon()
            raise
        finally:
            del self._task_runs[task.id]
        await writer.stored()


def _settle(begun: asyncio.Future[RunRecord | None], run: RunRecord, stored: bool) -> None:
    if begun.done():
        return
    if stored:
        begun.set_result(run)
    else:
        begun.set_exception(StoreError())
