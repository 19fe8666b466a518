"""One task while it runs in this process, apart from any connection."""

import asyncio
import contextvars
import logging
from collections.abc import Sequence
from typing import Any

from footlights.adk.engine import Engine
from footlights.errors import TaskError
from footlights.events import Event, RunEnd, TaskCanceled, TaskCompleted, TaskFailed, UserMessage
from footlights.store.journal import Journal, current_journal
from footlights.tasks.ledger import Ledger
from footlights.text import well_formed
from footlights.topology.holds import Holds
from footlights.topology.relay import Relay
from footlights.topology.visits import Visits
from footlights.turns import Line, new_id

logger = logging.getLogger("footlights.tasks")

_UNWIND_SECONDS = 0.75
"""How long a stopped pipeline has to tidy up. After that the task ends without it."""


def failure(error: TaskError, task_id: str) -> TaskFailed:
    """Log why a task fails, and give the event that lets a user point to that line."""
    error_id = new_id()[:12]
    cause = None if error.code == "model_credentials" else error.__cause__
    logger.error("Task %s failed as %s (error %s): %s", task_id, error.code, error_id, error, exc_info=cause)
    return TaskFailed(error.code, error.message, error.retryable, error_id, well_formed(str(error)))


class Execution:
    def __init__(self, engine: Engine, journal: Journal, task_id: str) -> None:
        self.task_id = task_id
        self.journal = journal
        self._engine = engine
        self._ledger = Ledger()
        self._visits = Visits(engine.plan, self.record)
        self._relay = Relay(self._visits.places)
        self._holds = Holds()
        self._abort = asyncio.Event()
        self._stopped: asyncio.Future[TaskError | None] = asyncio.get_running_loop().create_future()
        journal.on_stop = self.stop

    def record(self, event: Event) -> None:
        # After a stop, what the model goes on to say was never shown and must not turn up later.
        if not self._abort.is_set():
            for each in (*self._relay.before(event), event):
                self._pass_holds(each)

    def _pass_holds(self, event: Event) -> None:
        for released in self._holds.before(event):
            self._pass_holds(released)
        self._append(event)

    def stop(self, error: TaskError | None = None) -> None:
        """Cancel the task, or fail it with an error."""
        self._abort.set()
        if not self._stopped.done():
            self._stopped.set_result(error)

    async def run(self, message: UserMessage, earlier: Sequence[Line]) -> None:
        scope = contextvars.copy_context()
        scope.run(current_journal.set, self.journal)
        address = self.journal.lease.address
        running = self._engine.run(address, message, earlier, self._visits, self._abort, self.journal.keep_up)
        pipeline = asyncio.create_task(running, context=scope)
        pipeline.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            either: list[asyncio.Future[Any]] = [pipeline, self._stopped]
            await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        finally:
            stopped = self._stopped.done()
            self._abort.set()
            pipeline.cancel()
        if stopped:
            await asyncio.wait([pipeline], timeout=_UNWIND_SECONDS)
            error = self._stopped.result()
            self._end(failure(error, self.task_id) if error else TaskCanceled())
        else:
            error = self._fault(pipeline)
            self._end(failure(error, self.task_id) if error else TaskCompleted())

    def _fault(self, pipeline: asyncio.Task[None]) -> TaskError | None:
        error = asyncio.CancelledError() if pipeline.cancelled() else pipeline.exception()
        if isinstance(error, TaskError):
            return error
        if error:
            detail = f"The pipeline raised {type(error).__name__}"
            return TaskError(
                "pipeline_error", "Something went wrong while answering.", detail, retryable=True
            )
        if voice := self._ledger.unheard:
            advice = f'If {voice.path} should be heard, mark it "show" under [nodes] in footlights.toml.'
            return TaskError("no_answer", "The pipeline ended without an answer.", f"Nobody spoke. {advice}")
        return None

    def _end(self, end: RunEnd) -> None:
        for event in self._ledger.closing(end):
            self._append(event)
        self.journal.close()

    def _append(self, event: Event) -> None:
        self.journal.append(self.task_id, event)
        self._ledger.note(event)
