"""Carries on a task whose process has gone, under the same id and in the same run."""

import time
from dataclasses import dataclass, field
from functools import partial

from footlights.adk.running.engine import Engine, Job
from footlights.adk.running.session_edits import AddAnswers, Rerun
from footlights.errors import TaskError
from footlights.events import (
    Entry,
    InputAnswered,
    Offered,
    RunEnd,
    RunOptions,
    RunStart,
    TakenUp,
    TaskCanceled,
    TaskStarted,
    TaskWaiting,
)
from footlights.settings import Settings
from footlights.store import notes, queries
from footlights.store.log.writer import LogWriter
from footlights.store.service import Store
from footlights.tasks.deciding.conversation import LastTask
from footlights.tasks.deciding.past import read_past
from footlights.tasks.running.half_said import HalfSaid
from footlights.tasks.running.task_run import TaskRun
from footlights.visits.changes import misfit

MOST_TAKE_UPS = 3


def lost(why: str) -> TaskError:
    detail = f"Its process died, fell silent or could not write to the database. {why}"
    return TaskError("worker_lost", "The server was interrupted while answering.", detail, retryable=True)


def check_fit(run: TaskRun) -> None:
    if change := misfit(run.visits.plan, run.visits.past):
        message = "The assistant was updated while answering. Please send the message again."
        raise TaskError("pipeline_changed", message, f"The pipeline differs from the task's. {change}")


@dataclass
class _SoFar:
    """What the log says of a task, beyond what its `TaskRun` remembers."""

    offer: Offered = field(default_factory=Offered)
    options: RunOptions = field(default_factory=RunOptions)
    answered: dict[str, InputAnswered] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)
    """The ids of the ADK events that have reached the log."""
    is_old: bool = False
    losses: int = 0
    worked_ms: int = 0
    """In this run, before `since`."""
    since: int = 0

    def note(self, entry: Entry) -> None:
        event = entry.event
        if entry.origin:
            self.read.add(entry.origin.event_id)
        if isinstance(event, RunStart):
            self.options, self.worked_ms, self.since = RunOptions(), 0, entry.at
        match event:
            case TaskStarted():
                self.is_old, self.losses = not event.revision, 0
            case TakenUp():
                self.losses += not event.handed_over
                self.worked_ms, self.since = event.worked_ms, entry.at
            case Offered():
                self.offer = event
            case RunOptions():
                self.options = event
            case InputAnswered():
                self.answered[event.input_id] = event


async def take_up(
    store: Store, engine: Engine, settings: Settings, writer: LogWriter, task_id: str
) -> tuple[TaskRun, Job | RunEnd]:
    """Raises `TaskError` if the task cannot go on safely, and has then written nothing."""
    lease = writer.lease
    past = await store.database.read(partial(read_past, key=lease.context_key, cache=store.cache))
    task = past.task
    assert task is not None
    run, so_far, half_said = TaskRun(engine, writer, settings, task_id), _SoFar(), HalfSaid()
    async for entry in store.entries(lease.context_key, task.origin):
        run.remember(entry.event)
        so_far.note(entry)
        half_said.note(entry)
    if run.open_work.inputs:  # It had asked, or was about to take its answers.
        return run, TaskWaiting(tuple(run.open_work.inputs.values()))
    if (root := run.visits.past.get(0)) and root.outcome == "completed":
        return run, run.completion()
    answers = _answers(run, so_far, task)
    if answers and any(so_far.answered[each.id].declined and each.is_needed for each in answers.inputs):
        return run, TaskCanceled()
    _check(run, so_far, handed_over=lease.handed_over)

    session = await engine.prepare(lease.address, ())
    session.add_metadata(so_far.options.metadata)
    session.withhold(past.refusals)
    kept = await store.database.read(partial(notes.kept, key=lease.context_key))
    run.versions.update(await store.database.read(partial(queries.data_versions, key=lease.context_key)))
    run.mover.has_notes = True

    last_seen = time.time_ns() // 1_000_000 - lease.silent_ms
    worked_ms = so_far.worked_ms + max(0, last_seen - so_far.since)
    run.seconds_used = worked_ms / 1000
    run.record(TakenUp(lease.handed_over, worked_ms))
    for event in half_said.taking_back():
        run.record(event)
    await writer.stored()  # Counted before anything runs that might kill this process too.

    cut = [each.start.ref for each in run.visits.past.values() if each.open]
    rerun = Rerun(
        task.invocation_id, cut, task.message, answers, kept, so_far.read, root.start.after if root else None
    )
    calls = list(run.open_work.calls.values())
    return run, Job(
        session, rerun, past.lines[: task.earlier], so_far.offer, so_far.options.tool_choice, calls
    )


def _check(run: TaskRun, so_far: _SoFar, *, handed_over: bool) -> None:
    if so_far.is_old:
        raise lost("Release 0.1.0 began it, and kept no record of which tools had begun.")
    if reason := run.mover.obstacles.reason:
        raise lost(reason)
    if so_far.losses >= MOST_TAKE_UPS and not handed_over:
        raise lost(f"It has been taken up {MOST_TAKE_UPS} times, and may be what kills its process.")
    check_fit(run)


def _answers(run: TaskRun, so_far: _SoFar, task: LastTask) -> AddAnswers | None:
    """Those that the task last went on with. They may not have reached ADK."""
    inputs = [wanted for wanted in task.inputs if wanted.id in so_far.answered]
    values = {wanted.id: so_far.answered[wanted.id].value for wanted in inputs}
    return AddAnswers(values, inputs, run.open_work.result_files) if inputs else None
