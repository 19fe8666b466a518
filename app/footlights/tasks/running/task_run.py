"""One run of a task in this process, apart from any connection."""

import asyncio
import logging
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from footlights import logs
from footlights.adk.reading import failures
from footlights.adk.running.engine import Engine, Job
from footlights.emit.reporter import RunOutput
from footlights.errors import TaskError
from footlights.events import (
    DataWritten,
    Event,
    InputAnswered,
    InputRequested,
    NodeStarted,
    RunEnd,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskStarted,
    TaskWaiting,
    ToolReturned,
)
from footlights.hook_calls import call_for_one
from footlights.hooks import Scope
from footlights.settings import Settings
from footlights.store import notes
from footlights.store.log.writer import LogWriter
from footlights.tasks.deciding.answers import Resolution
from footlights.tasks.metrics import InternalEvents
from footlights.tasks.running.moving import Mover
from footlights.tasks.running.open_work import OpenWork
from footlights.tasks.running.shown_state import StateFilter
from footlights.text import well_formed
from footlights.topology.checks.findings import Setting
from footlights.topology.checks.mistakes import anyone_speaks
from footlights.turns import new_id
from footlights.view.prompts import Prompts
from footlights.visits.fallbacks import Fallbacks
from footlights.visits.relay import Relay
from footlights.visits.tracker import Visits

logger = logging.getLogger("footlights.tasks")

_UNWIND_SECONDS = 0.75
"""How long a stopped pipeline has to tidy up. After that the task ends without it."""


def failure(error: TaskError, task_id: str) -> TaskFailed:
    """Log why a task fails, and give the event that lets a user point to that line."""
    error_id = new_id()[:12]
    cause = None if error.code == "model_credentials" else error.__cause__
    logger.error("Task %s failed as %s (error %s): %s", task_id, error.code, error_id, error, exc_info=cause)
    return TaskFailed(error.code, error.message, error.retryable, error_id, well_formed(str(error)))


class TaskRun:
    """Runs the pipeline once, and is the one door through which its events enter the log."""

    def __init__(self, engine: Engine, writer: LogWriter, settings: Settings, task_id: str) -> None:
        logs.name_task(task_id)
        self.task_id = task_id
        self.writer = writer
        self.open_work = OpenWork()
        self.versions: Counter[str] = Counter()
        """Of each data artifact in the context."""
        self.visits = Visits(engine.plan, self.record)
        address = writer.lease.address
        self.scope = Scope(address.pipeline, address.user, address.context_id)
        self._engine = engine
        self._task_seconds = engine.plan.config.task_seconds or settings.task_seconds
        self._input_seconds = engine.plan.config.input_seconds or settings.input_seconds
        self._relay = Relay(self.visits.places)
        self._fallbacks = Fallbacks()
        self._internal = InternalEvents()
        self._prompts = Prompts()
        self.seconds_used = 0.0
        """Of its time limit, by the processes that had this run before."""
        self.mover = Mover(writer, engine.plan.config.repeatable, self.record, self._settled, self.hand_over)
        self._pipeline: asyncio.Task[None] | None = None
        self._abort = asyncio.Event()
        self._stopped: asyncio.Future[TaskError | None] = asyncio.get_running_loop().create_future()
        writer.on_stop = self.stop
        hook = engine.hooks.show_state
        self._state = StateFilter(hook, self.scope, self._append, self.stop) if hook else None

    def remember(self, event: Event) -> None:
        """Take in an event of an earlier run, to be in the state that it left."""
        self._relay.before(event)
        self._fallbacks.note(event)
        self._prompts.note(event)
        self.visits.remember(event)
        self.mover.note(event)
        self.open_work.note(event)

    def record(self, event: Event) -> None:
        # After a stop, what the model goes on to say was never shown and must not turn up later.
        if self.is_stopping:
            return
        if isinstance(event, InputRequested) and self._input_seconds:
            event = InputRequested(
                replace(event.input, expires_at=int((time.time() + self._input_seconds) * 1000))
            )
        elif isinstance(event, NodeStarted):
            event = replace(event, given=self._prompts.reference(event.given))
        elif isinstance(event, TaskStarted):
            event = replace(event, model=self.visits.plan.root.node.model, revision=1)
        elif isinstance(event, DataWritten) and event.origin == "emit":
            self.versions[event.artifact_id] += 1
            event = replace(event, version=self.versions[event.artifact_id])
        for said in (*self._relay.before(event), event):
            for each in self._fallbacks.pass_on(said):
                self._prompts.note(each)
                if self._state:
                    self._state.add(each)
                else:
                    self._append(each)

    def record_answers(self, resolutions: Iterable[Resolution]) -> None:
        for each in resolutions:
            wanted, answer = each.input, each.answer
            value = None if wanted.kind == "sign_in" else each.value
            self.record(
                InputAnswered(wanted.id, self.scope.user, each.declined, value, answer.by_coordinator)
            )
            call = self.open_work.calls.get(wanted.call_id or "")
            if call and wanted.kind in ("client_tool", "result"):
                result = answer.value if answer.message_id else each.value
                returned = ToolReturned(
                    call.voice,
                    call.call_id,
                    call.name,
                    result,
                    answer.error,
                    exposed=True,
                    files=answer.files,
                )
                self.record(
                    replace(returned, from_client=not answer.by_coordinator, message_id=answer.message_id)
                )

    def stop(self, error: TaskError | None = None) -> None:
        """Cancel the task, or fail it with an error."""
        self._abort.set()
        if not self._stopped.done():
            self._stopped.set_result(error)

    @property
    def is_moving(self) -> bool:
        return self.mover.is_moving

    @property
    def is_stopping(self) -> bool:
        return self._abort.is_set() or self.is_moving

    def hand_over(self) -> None:
        """Stop as a process that dies would: with nothing more said, and nothing closed."""
        if not (self._stopped.done() or (self._pipeline and self._pipeline.done())):
            self.mover.is_moving = True
            self._stopped.set_result(None)
            if self._state:
                self._state.close()
            if self._pipeline:
                self._pipeline.cancel()

    def inherit_stop(self, earlier: "TaskRun") -> None:
        """A stop that came while the coordinator was being asked also stops the run that follows."""
        self.mover.draining = earlier.mover.draining
        if earlier._stopped.done():
            self.stop(earlier._stopped.result())

    async def run(self, job: Job) -> RunEnd | None:
        """`None` if the task is to be handed over."""
        if self.is_moving:
            return None
        output = RunOutput(self.record, self.writer.keep_up, self._abort, asyncio.get_running_loop())
        self._pipeline = pipeline = asyncio.create_task(
            self._run_filtered(job, output, self._state)
            if self._state
            else self._engine.run(job, self.visits, output, self.mover)
        )
        pipeline.add_done_callback(lambda task: task.cancelled() or task.exception())
        try:
            either: list[asyncio.Future[Any]] = [pipeline, self._stopped]
            left = max(0, self._task_seconds - self.seconds_used)
            in_time, _ = await asyncio.wait(either, timeout=left, return_when=asyncio.FIRST_COMPLETED)
            if self.is_moving:  # Without the abort signal, at which ADK would end the run in good order.
                await asyncio.wait([pipeline], timeout=_UNWIND_SECONDS)
                return None
        finally:
            self._abort.set()
            pipeline.cancel()
            if self._state:
                self._state.close()
        if pipeline in in_time and not self._stopped.done():
            return self._outcome(pipeline)
        await asyncio.wait([pipeline], timeout=_UNWIND_SECONDS)
        error = self._stopped.result() if in_time else await self._timeout()
        return failure(error, self.task_id) if error else TaskCanceled()

    async def settled(self) -> None:
        """For events that are recorded with no pipeline running: wait for the `show_state` hook."""
        if self._state:
            await self._state.settled()
        if self._stopped.done() and (error := self._stopped.result()):
            raise error

    def end(self, end: RunEnd) -> None:
        for event in self.open_work.closing(end):
            self._append(event)
        if self.mover.has_notes and not isinstance(end, TaskFailed):  # A retry needs them.
            self.writer.run(partial(notes.drop, key=self.writer.lease.context_key))

    async def _settled(self) -> None:
        if self._state:
            await self._state.settled()
        if self.is_stopping:
            raise asyncio.CancelledError

    def _outcome(self, pipeline: asyncio.Task[None]) -> RunEnd:
        error = asyncio.CancelledError() if pipeline.cancelled() else pipeline.exception()
        if error:
            return failure(failures.of_exception(error), self.task_id)
        return self.completion()

    def completion(self) -> RunEnd:
        """How a run ends whose pipeline has come to its end."""
        if self.open_work.inputs:
            return TaskWaiting(tuple(self.open_work.inputs.values()))
        if (voice := self.open_work.unheard) and anyone_speaks(self.visits.plan):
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
            message = hook and await call_for_one(
                "on_timeout", hook, self.scope, kind=str, wanted="a str or None"
            )
        except TaskError as error:
            return error
        detail = f"It ran for more than task_seconds ({self._task_seconds:g})."
        return TaskError(
            "timeout", well_formed(message or "The answer took too long."), detail, retryable=True
        )

    async def _run_filtered(self, job: Job, output: RunOutput, state: StateFilter) -> None:
        """The pipeline waits for the `show_state` hook after each event, and at its end."""

        async def pace() -> None:
            await state.settled()
            await output.pace()

        try:
            await self._engine.run(job, self.visits, replace(output, pace=pace), self.mover)
        except TaskError:
            await state.settled()
            raise
        await state.settled()

    def _append(self, event: Event) -> None:
        self.writer.append(self.task_id, event)
        self._internal.report(event)
        self.mover.note(event)
        self.open_work.note(event)
