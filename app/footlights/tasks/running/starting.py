"""Carries out a decision up to the point where the pipeline runs.

Each way to start has the same three steps. It lists what must change, has the engine make those changes
to ADK's session, and then writes them to the log.
"""

import json
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import assert_never

from footlights.adk.running.engine import Engine, Job
from footlights.adk.running.session_edits import (
    AddAnswers,
    OpenSession,
    Rerun,
)
from footlights.blocking.large import give_way, paced
from footlights.errors import TaskError
from footlights.events import (
    WHOLE_KINDS,
    Json,
    Offered,
    RunEnd,
    RunOptions,
    RunStart,
    StateSet,
    TaskCanceled,
    TaskResumed,
    TaskStarted,
    TaskWaiting,
    Unstored,
)
from footlights.hooks import current_values
from footlights.settings import Settings
from footlights.store import notes, queries, schema
from footlights.store.log.writer import LogWriter
from footlights.store.service import Store
from footlights.tasks.deciding import coordinator
from footlights.tasks.deciding.answers import Resolution
from footlights.tasks.deciding.conversation import Conversation, LastTask
from footlights.tasks.deciding.decisions import Action, Resume, Retry, Start, Update
from footlights.tasks.deciding.past import read_past
from footlights.tasks.running.changes import Changes
from footlights.tasks.running.client_history import unseen_messages
from footlights.tasks.running.half_said import HalfSaid
from footlights.tasks.running.refused_state import report_refused
from footlights.tasks.running.taking_up import check_fit
from footlights.tasks.running.task_run import TaskRun, failure
from footlights.text import merged
from footlights.turns import Turn, new_id


@dataclass(frozen=True)
class Started:
    """A run whose first event is in the log."""

    run: TaskRun
    position: int
    next: Job | RunEnd
    """What to run, or how the run ends without running anything."""


class Starter:
    """Starts one run, for one request, in a context whose log it may write."""

    def __init__(
        self,
        store: Store,
        engine: Engine,
        settings: Settings,
        writer: LogWriter,
        past: Conversation,
        turn: Turn,
    ) -> None:
        self._store = store
        self._engine = engine
        self._writer = writer
        self._key = writer.lease.context_key
        self._past = past
        self._turn = turn
        self._new_run = partial(TaskRun, engine, writer, settings)
        self._began = time.perf_counter()
        self._changes = Changes(engine, writer, past, turn)
        self._offer = Offered()
        self._half_said = HalfSaid()
        self._read: set[str] = set()
        """The ids of the ADK events that the last task read."""

    async def start(self, decision: Action) -> Started:
        match decision:
            case Start():
                return await self._new_task(decision)
            case Resume():
                return await self._resume(decision.resolutions)
            case Retry():
                return await self._retry()
            case Update():
                return await self._update(decision.resolutions)
            case _:
                assert_never(decision)

    async def _new_task(self, start: Start) -> Started:
        run, changes = self._new_run(new_id()), self._changes
        client_state = changes.client_state()
        if self._past.task and self._past.task.status == "waiting":
            await self._end_waiting_task(start.resolutions)
        if self._past.task and self._past.task.status == "failed":
            self._writer.run(partial(notes.drop, key=self._key))
        if start.rewind_to:
            changes.rewind(start.rewind_to)
            self._past = changes.past
        changes.add_cut_turn()
        problem = None
        if self._past.task is None and not start.rewind_to:
            problem = await changes.set_initial_state(run.scope)
            # The hook may have made some keys private.
            client_state = {key: client_state[key] for key in changes.client_state() if key in client_state}
        if not self._past.positions and not start.rewind_to:
            changes.add_client_history(self._turn.history)
        else:
            changes.add_client_history(unseen_messages(self._turn.history, self._past.positions))
        changes.set_state(StateSet(client_state))
        changes.set_delta()
        changes.add_bookmark()

        session = await self._edit_session()
        position = await self._write_start(run, TaskStarted(self._run_id, start.message))
        job = Job(session, start.message, self._past.lines, self._offer, self._turn.tool_choice)
        return Started(run, position, failure(problem, run.task_id) if problem else job)

    async def _resume(self, resolutions: Sequence[Resolution]) -> Started:
        run = await self._taken_up(self._task.id)
        self._changes.set_state(StateSet(self._changes.client_state(stale=self._task.state)))
        self._changes.set_delta()

        session = await self._edit_session()
        position = await self._write_start(run, TaskResumed(self._run_id))
        return Started(run, position, await self._take_answers(run, resolutions, session))

    async def _retry(self) -> Started:
        task, run = self._task, await self._taken_up(new_id())
        unfinished = [each.start.ref for each in run.visits.past.values() if each.outcome != "completed"]
        self._past.refusals.pop(task.invocation_id or "", None)  # A retry asks the same again.
        after = run.visits.past[0].start.after if run.visits.past else None

        session = await self._edit_session()
        for event in self._half_said.taking_back() if after is not None else ():
            self._writer.append(task.id, event)
            run.remember(event)
        position = await self._write_start(run, TaskStarted(self._run_id, None, task.origin))
        kept = await self._store.database.read(partial(notes.kept, key=self._key))
        run.mover.has_notes = bool(kept)
        rerun = Rerun(task.invocation_id, unfinished, task.message, None, kept, self._read, after)
        try:
            if after is not None:
                check_fit(run)
        except TaskError as error:
            return Started(run, position, failure(error, run.task_id))
        return Started(run, position, self._job(session, rerun))

    async def _update(self, resolutions: Sequence[Resolution]) -> Started:
        run = self._new_run(new_id())
        results = {each.input.id: each.value for each in resolutions}
        self._changes.add_cut_turn()
        self._changes.set_state(StateSet(self._changes.client_state()))
        self._changes.set_delta()

        session = await self._edit_session()
        position = await self._write_start(run, TaskStarted(self._run_id, None, results=results))
        run.record(Unstored("to give ADK a tool's late result"))
        answers = AddAnswers(results, [each.input for each in resolutions], late=True)
        return Started(run, position, Job(session, answers, self._past.lines, self._offer, None))

    async def ask_coordinator(
        self, run: TaskRun, job: Job, waiting: TaskWaiting
    ) -> tuple[TaskRun, Job | RunEnd]:
        """Offer the coordinator what need not go to the user, and go on at once if it answers everything."""
        try:
            resolutions = await coordinator.consult(self._engine.hooks, run.scope, waiting.inputs)
        except TaskError as error:
            return run, failure(error, run.task_id)
        if not resolutions:
            return run, waiting
        await self._writer.stored()
        self._past = await self._store.database.read(
            partial(read_past, key=self._key, cache=self._store.cache)
        )
        self._turn = replace(self._turn, tool_choice=None)
        run = await self._taken_up(run.task_id)
        await self._load_versions(run)
        return run, await self._take_answers(run, resolutions, job.session)

    async def _end_waiting_task(self, resolutions: Sequence[Resolution]) -> None:
        """The user has moved on. What the client's tools gave is still passed on to the next turn."""
        waiting = await self._taken_up(self._task.id)
        self._offer = Offered()
        answers = await self._all_answers(resolutions)
        results = [each for each in self._task.inputs if each.id in answers and each.kind == "client_tool"]
        waiting.record_answers(resolutions)
        self._changes.edits.append(AddAnswers(answers, results, waiting.open_work.result_files))
        waiting.end(TaskCanceled())
        self._writer.run(partial(queries.drop_answers, key=self._key))

    # Making the changes.

    async def _edit_session(self) -> OpenSession:
        with self._writer.in_one_commit():
            await give_way(self._began)
            session = await self._engine.prepare(
                self._writer.lease.address, self._changes.edits, self._turn.run_config
            )
            session.add_metadata(self._turn.custom_metadata)
            session.withhold(self._past.refusals)
            async for event in paced(self._changes.events):
                self._writer.append("", event)
        return session

    async def _write_start(self, run: TaskRun, start: RunStart) -> int:
        await self._load_versions(run)
        run.record(start)
        position = self._writer.head
        # An answer need not bring the values again, so its own go on top of those that the task has.
        offer = replace(self._turn.offer or self._offer, values=merged(self._offer.values, self._turn.values))
        if offer != self._offer:
            run.record(offer)
            self._offer = offer
        if self._past.state.values or self._turn.state or self._changes.refused:
            run.record(replace(self._past.state.shown, refused=report_refused(self._changes.refused)))
        self._write_needs(run)
        return position

    def _write_needs(self, run: TaskRun) -> None:
        """What another process would need of this request. Hooks' values may be secrets, so none is kept."""
        turn = self._turn
        if turn.tool_choice or turn.custom_metadata:
            run.record(RunOptions(turn.tool_choice, turn.custom_metadata))
        if current_values.get():
            run.record(Unstored("the values from the `request_values` hook"))
        if turn.run_config is not None:
            run.record(Unstored("the config from the `run_config` hook"))
        if any(key.startswith("temp:") for key in turn.state_delta):
            run.record(Unstored("the request's `temp:` state"))

    async def _take_answers(
        self, run: TaskRun, resolutions: Sequence[Resolution], session: OpenSession
    ) -> Job | RunEnd:
        """ADK gets no answer until every open input has one, so the earlier ones are saved."""
        answers = await self._all_answers(resolutions)
        run.record_answers(resolutions)
        gives_up = any(each.ends_task for each in resolutions)
        if run.open_work.inputs and not gives_up:
            for each in resolutions:
                row = {"context": self._key, "input_id": each.input.id, "value": json.dumps(each.value)}
                self._writer.insert(schema.answers, row)
            return TaskWaiting(tuple(run.open_work.inputs.values()))
        self._writer.run(partial(queries.drop_answers, key=self._key))
        if gives_up:
            return TaskCanceled()
        inputs = [wanted for wanted in self._task.inputs if wanted.id in answers]
        job = self._job(session, AddAnswers(answers, inputs, run.open_work.result_files))
        return replace(job, open_calls=list(run.open_work.calls.values()))

    def _job(self, session: OpenSession, begin_with: AddAnswers | Rerun) -> Job:
        earlier = self._past.lines[: self._task.earlier]
        return Job(session, begin_with, earlier, self._offer, self._turn.tool_choice)

    # Reading what the task has done so far.

    async def _taken_up(self, task_id: str) -> TaskRun:
        """A run that is in the state in which the context's last task left off."""
        run = self._new_run(task_id)
        async for entry in self._store.entries(self._key, self._task.origin, kinds=WHOLE_KINDS):
            run.remember(entry.event)
            self._half_said.note(entry)
            self._read |= {entry.origin.event_id} if entry.origin else set()
            self._offer = entry.event if isinstance(entry.event, Offered) else self._offer
        return run

    async def _load_versions(self, run: TaskRun) -> None:
        if self._past.head:
            run.versions.update(
                await self._store.database.read(partial(queries.data_versions, key=self._key))
            )

    async def _all_answers(self, resolutions: Sequence[Resolution]) -> Json:
        saved = await self._store.database.read(partial(queries.saved_answers, key=self._key))
        return saved | {each.input.id: each.value for each in resolutions}

    @property
    def _task(self) -> LastTask:
        assert self._past.task is not None
        return self._past.task

    @property
    def _run_id(self) -> str:
        return self._turn.run_id or new_id()
