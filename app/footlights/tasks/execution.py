"""One run of a task in this process, apart from any connection."""

import asyncio
import logging
import time
from collections import Counter
from dataclasses import replace
from typing import Any

from footlights import logs
from footlights.adk import failures
from footlights.adk.engine import Engine, Job
from footlights.errors import TaskError
from footlights.events import (
    DataWritten,
    Event,
    InputRequested,
    RunEnd,
    StateChanged,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskWaiting,
)
from footlights.hooks import Scope, await_hook, call_hook
from footlights.reporter import Outlet
from footlights.settings import Settings
from footlights.store.journal import Journal
from footlights.tasks.ledger import Ledger
from footlights.tasks.view import View
from footlights.text import json_safe, well_formed
from footlights.topology.checks import anyone_speaks
from footlights.topology.findings import Setting
from footlights.topology.holds import Holds
from footlights.topology.relay import Relay
from footlights.topology.visits import Visits
from footlights.turns import new_id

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
    def __init__(self, engine: Engine, journal: Journal, settings: Settings, task_id: str) -> None:
        logs.name_task(task_id)
        self.task_id = task_id
        self.journal = journal
        self.ledger = Ledger()
        self.versions: Counter[str] = Counter()
        """Of each data artifact in the context."""
        self.visits = Visits(engine.plan, self.record)
        address = journal.lease.address
        self.scope = Scope(address.pipeline, address.user, address.context_id)
        self._engine = engine
        self._task_seconds = engine.plan.config.task_seconds or settings.task_seconds
        self._input_seconds = engine.plan.config.input_seconds or settings.input_seconds
        self._relay = Relay(self.visits.places)
        self._holds = Holds()
        self._abort = asyncio.Event()
        self._stopped: asyncio.Future[TaskError | None] = asyncio.get_running_loop().create_future()
        journal.on_stop = self.stop

    def remember(self, event: Event) -> None:
        """Take in an event of an earlier run, to be in the state that it left."""
        self._relay.before(event)
        self._holds.before(event)
        self.visits.remember(event)
        self.ledger.note(event)

    def record(self, event: Event) -> None:
        # After a stop, what the model goes on to say was never shown and must not turn up later.
        if self._abort.is_set():
            return
        if isinstance(event, InputRequested) and self._input_seconds:
            event = InputRequested(
                replace(event.input, expires_at=int((time.time() + self._input_seconds) * 1000))
            )
        elif isinstance(event, DataWritten) and event.origin == "emit":
            self.versions[event.artifact_id] += 1
            event = replace(event, version=self.versions[event.artifact_id])
        for each in (*self._relay.before(event), event):
            self._pass_holds(each)

    def stop(self, error: TaskError | None = None) -> None:
        """Cancel the task, or fail it with an error."""
        self._abort.set()
        if not self._stopped.done():
            self._stopped.set_result(error)

    @property
    def is_stopping(self) -> bool:
        return self._abort.is_set()

    def inherit_stop(self, earlier: "Execution") -> None:
        """A stop that came between two legs of a run holds for the second."""
        if earlier._stopped.done():
            self.stop(earlier._stopped.result())

    async def run(self, job: Job) -> RunEnd:
        outlet = Outlet(self.record, self.journal.keep_up, self._abort, asyncio.get_running_loop())
        pipeline = asyncio.create_task(self._engine.run(job, self.visits, outlet))
        pipeline.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            either: list[asyncio.Future[Any]] = [pipeline, self._stopped]
            in_time, _ = await asyncio.wait(
                either, timeout=self._task_seconds, return_when=asyncio.FIRST_COMPLETED
            )
        finally:
            self._abort.set()
            pipeline.cancel()
        if pipeline in in_time and not self._stopped.done():
            return self._outcome(pipeline)
        await asyncio.wait([pipeline], timeout=_UNWIND_SECONDS)
        error = self._stopped.result() if in_time else await self._timeout()
        return failure(error, self.task_id) if error else TaskCanceled()

    def end(self, end: RunEnd) -> None:
        for event in self.ledger.closing(end):
            self._append(event)

    def _outcome(self, pipeline: asyncio.Task[None]) -> RunEnd:
        error = asyncio.CancelledError() if pipeline.cancelled() else pipeline.exception()
        if error:
            return failure(failures.of_exception(error), self.task_id)
        if self.ledger.inputs:
            return TaskWaiting(tuple(self.ledger.inputs.values()))
        if (voice := self.ledger.unheard) and anyone_speaks(self.visits.plan):
            show = Setting(voice.path, "mode", "show")
            advice = (
                f"Nobody was heard. If {voice.name} should be, write {show} under [nodes] in footlights.toml."
            )
            return failure(
                TaskError("no_answer", "The pipeline ended without an answer.", advice), self.task_id
            )
        return TaskCompleted()

    async def _timeout(self) -> TaskError:
        hook = self._engine.hooks.on_timeout
        try:
            message = await await_hook("on_timeout", hook, self.scope) if hook else None
        except TaskError as error:
            return error
        detail = f"It ran for more than task_seconds ({self._task_seconds:g})."
        return TaskError(
            "timeout", well_formed(message or "The answer took too long."), detail, retryable=True
        )

    def _pass_holds(self, event: Event) -> None:
        for released in self._holds.before(event):
            self._pass_holds(released)
        hook = self._engine.hooks.show_state
        if hook and isinstance(event, StateChanged) and View()(event):
            values = call_hook(
                "show_state", lambda: json_safe(dict(hook(self.scope, json_safe(event.values))))
            )
            if kept_back := {key: value for key, value in event.values.items() if key not in values}:
                self._append(replace(event, values=kept_back, listed="private"))
            if values:
                self._append(replace(event, values=values))
        else:
            self._append(event)

    def _append(self, event: Event) -> None:
        self.journal.append(self.task_id, event)
        self.ledger.note(event)
