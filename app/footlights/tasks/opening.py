"""Carries out a decision up to the point where the pipeline runs, in the log and in ADK's session alike."""

import json
from collections.abc import Sequence
from contextlib import aclosing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, assert_never

from footlights.adk.engine import Engine, Job
from footlights.adk.history import History
from footlights.errors import TaskError
from footlights.events import (
    WHOLE_KINDS,
    InputAnswered,
    Json,
    Offered,
    Recalled,
    Rewound,
    RunEnd,
    RunStart,
    StateSet,
    TaskCanceled,
    TaskResumed,
    TaskStarted,
    TaskWaiting,
    ToolReturned,
)
from footlights.hooks import await_hook
from footlights.settings import Settings
from footlights.store import queries, schema
from footlights.store.journal import Journal
from footlights.store.log import Log
from footlights.tasks import coordinator
from footlights.tasks.answers import Resolution
from footlights.tasks.conversation import Conversation, LastTask, bookmark, own_invocation
from footlights.tasks.decisions import Resume, Retry, Start
from footlights.tasks.execution import Execution, failure
from footlights.tasks.reading import stored_entries
from footlights.text import json_safe
from footlights.turns import Turn, new_id


@dataclass(frozen=True)
class Opened:
    execution: Execution
    position: int
    """Where the run begins."""
    next: Job | RunEnd
    """What to run, or how the run ends without running anything."""


async def set_state(journal: Journal, history: History, change: StateSet) -> None:
    await history.set_state(change, own_invocation(journal.head + 1))
    journal.append("", change)


class Opening:
    def __init__(
        self, log: Log, engine: Engine, settings: Settings, journal: Journal, past: Conversation, turn: Turn
    ) -> None:
        self._log = log
        self._engine = engine
        self._journal = journal
        self._past = past
        self._turn = turn
        self._new_execution = partial(Execution, engine, journal, settings)
        self._offer = Offered()

    async def open(self, decision: Start | Resume | Retry) -> Opened:
        history = await self._engine.open_history(self._journal.lease.address)
        match decision:
            case Start():
                return await self._start(decision, history)
            case Resume():
                return await self._resume(decision.resolutions, history)
            case Retry():
                return await self._retry(history)
            case _:
                assert_never(decision)

    async def coordinate(
        self, execution: Execution, job: Job, waiting: TaskWaiting
    ) -> tuple[Execution, Job | RunEnd]:
        """Offer the coordinator what need not go to the user, and go on at once if it answers everything."""
        try:
            resolutions = await coordinator.consult(self._engine.hooks, execution.scope, waiting.inputs)
        except TaskError as error:
            return execution, failure(error, execution.task_id)
        if not resolutions:
            return execution, waiting
        await self._journal.stored()
        self._past = await self._log.database.read(partial(Conversation.read, key=self._key))
        self._turn = replace(self._turn, tool_choice=None)
        execution = await self._taken_up(self._last_task(), execution.task_id)
        await self._load_versions(execution)
        return execution, await self._take_answers(execution, resolutions, job.history)

    async def _start(self, start: Start, history: History) -> Opened:
        execution = self._new_execution(new_id())
        changes = self._client_changes()
        if self._past.task and self._past.task.status == "waiting":
            await self._supersede(self._past.task, start.resolutions, history)
        if start.rewind_to:
            await self._rewind(start.rewind_to, history)
        await self._catch_up(history)
        problem = None
        if not self._past.positions and not start.rewind_to:
            problem = await self._set_initial_state(execution, history)
            changes = {key: value for key, value in changes.items() if key in self._client_changes()}
            await self._seed(history)
        position = await self._begin(execution, TaskStarted(self._run_id(), start.message), changes, history)
        await history.bookmark(bookmark(position))
        job = self._job(history, self._past.lines, message=start.message)
        return Opened(execution, position, failure(problem, execution.task_id) if problem else job)

    async def _resume(self, resolutions: Sequence[Resolution], history: History) -> Opened:
        task = self._last_task()
        execution = await self._taken_up(task, task.id)
        changes = self._client_changes(stale=task.state)
        position = await self._begin(execution, TaskResumed(self._run_id()), changes, history)
        return Opened(execution, position, await self._take_answers(execution, resolutions, history))

    async def _take_answers(
        self, execution: Execution, resolutions: Sequence[Resolution], history: History
    ) -> Job | RunEnd:
        task = self._last_task()
        answers = await self._all_answers(resolutions)
        self._record_answers(execution, resolutions)
        gives_up = any(each.ends_task for each in resolutions)
        if execution.ledger.inputs and not gives_up:
            for each in resolutions:
                row = {"context": self._key, "input_id": each.input.id, "value": json.dumps(each.value)}
                self._journal.insert(schema.answers, row)
            return TaskWaiting(tuple(execution.ledger.inputs.values()))
        self._drop_saved_answers()
        if gives_up:
            return TaskCanceled()
        inputs = [wanted for wanted in task.inputs if wanted.id in answers]
        refused = [
            each.call_id for each in inputs if each.kind == "approval" and not answers[each.id]["approved"]
        ]
        try:
            reply = await history.answer(answers, inputs, go_on=True)
        except TaskError as error:
            return failure(error, task.id)
        job = self._job(history, self._past.lines[: task.earlier], message=reply)
        return replace(job, open_calls=list(execution.ledger.calls.values()), declined_calls=refused)

    async def _retry(self, history: History) -> Opened:
        task = self._last_task()
        execution = await self._taken_up(task, new_id())
        position = await self._begin(execution, TaskStarted(self._run_id(), None, task.origin), {}, history)
        job = self._job(history, self._past.lines[: task.earlier], message=task.message)
        if task.invocation_id and history.has(task.invocation_id):
            unfinished = (visit for visit in execution.visits.past.values() if visit.outcome != "completed")
            await history.mark_unfinished(
                task.invocation_id, filter(None, (each.start.ref for each in unfinished))
            )
            job = replace(job, message=None, invocation_id=task.invocation_id)
        return Opened(execution, position, job)

    async def _begin(self, execution: Execution, start: RunStart, changes: Json, history: History) -> int:
        if changes:
            # Apart from the turn, so that regenerating it does not take back what the client set.
            await self._set_state(StateSet(changes), history)
        await self._load_versions(execution)
        execution.record(start)
        position = self._journal.head
        if self._turn.offer and self._turn.offer != self._offer:
            execution.record(self._turn.offer)
            self._offer = self._turn.offer
        if self._past.state.values or self._turn.state:
            execution.record(self._past.state.shown)
        return position

    async def _load_versions(self, execution: Execution) -> None:
        if self._past.head:
            execution.versions.update(
                await self._log.database.read(partial(queries.data_versions, key=self._key))
            )

    async def _taken_up(self, task: LastTask, task_id: str) -> Execution:
        """An execution that knows all that the task has done so far."""
        execution = self._new_execution(task_id)
        async with aclosing(stored_entries(self._log, self._key, task.origin, kinds=WHOLE_KINDS)) as entries:
            async for entry in entries:
                execution.remember(entry.event)
                self._offer = entry.event if isinstance(entry.event, Offered) else self._offer
        return execution

    async def _supersede(self, task: LastTask, resolutions: Sequence[Resolution], history: History) -> None:
        """End the waiting task. What the client's tools gave is still passed on to the next turn."""
        waiting = await self._taken_up(task, task.id)
        self._offer = Offered()
        answers = await self._all_answers(resolutions)
        results = [wanted for wanted in task.inputs if wanted.id in answers and wanted.kind == "client_tool"]
        await history.answer(answers, results, go_on=False)
        self._record_answers(waiting, resolutions)
        waiting.end(TaskCanceled())
        self._drop_saved_answers()

    async def _rewind(self, position: int, history: History) -> None:
        dropped = [invocation for at, invocation in self._past.invocations.items() if at >= position]
        self._past = self._past.before(position)
        await history.rewind(dropped)
        self._journal.append("", Rewound(position))

    async def _catch_up(self, history: History) -> None:
        """Tell ADK what the user saw of a task that was cut short, since it stores only whole messages."""
        task = self._past.task
        if task is None:
            return
        if task.invocation_id is None and not history.has(own_invocation(task.origin)):
            await history.recall(
                Recalled(task.message.id, "user", task.message.parts), own_invocation(task.origin)
            )
        for position, text in task.cut:
            if not history.has(own_invocation(position)):
                line = Recalled(text.message_id, "assistant", (text.text,))
                await history.recall(line, own_invocation(position), text.voice.name)

    async def _set_initial_state(self, execution: Execution, history: History) -> TaskError | None:
        hook = self._engine.hooks.initial_state
        try:
            values = json_safe(await await_hook("initial_state", hook, execution.scope) or {}) if hook else {}
        except TaskError as error:
            return error
        public = self._engine.plan.config.state.public
        for private in (False, True):
            if some := {key: value for key, value in values.items() if (key not in public) == private}:
                await self._set_state(StateSet(some, private=private), history)
        return None

    async def _seed(self, history: History) -> None:
        for message in self._turn.history:
            await history.recall(message, own_invocation(self._journal.head + 1))
            self._journal.append("", message)
            self._past.lines += [message] if message.role != "tool" else []

    async def _set_state(self, change: StateSet, history: History) -> None:
        await set_state(self._journal, history, change)
        self._past.state.note(change)

    def _client_changes(self, stale: Json | None = None) -> Json:
        return (
            self._past.state.changes(self._turn.state, self._engine.plan, stale) if self._turn.state else {}
        )

    def _record_answers(self, execution: Execution, resolutions: Sequence[Resolution]) -> None:
        for each in resolutions:
            wanted, answer = each.input, each.answer
            value = None if wanted.kind == "sign_in" else each.value
            execution.record(
                InputAnswered(wanted.id, execution.scope.user, each.declined, value, answer.by_coordinator)
            )
            call = execution.ledger.calls.get(wanted.call_id or "")
            if call and wanted.kind in ("client_tool", "result"):
                result = answer.value if answer.message_id else each.value
                returned = ToolReturned(
                    call.voice, call.call_id, call.name, result, answer.error, exposed=True
                )
                execution.record(
                    replace(returned, from_client=not answer.by_coordinator, message_id=answer.message_id)
                )

    async def _all_answers(self, resolutions: Sequence[Resolution]) -> Json:
        saved = await self._log.database.read(partial(queries.saved_answers, key=self._key))
        return saved | {each.input.id: each.value for each in resolutions}

    def _drop_saved_answers(self) -> None:
        self._journal.run(partial(queries.drop_answers, key=self._key))

    def _job(self, history: History, earlier: Sequence[Recalled], **what: Any) -> Job:
        return Job(history, earlier=earlier, offer=self._offer, tool_choice=self._turn.tool_choice, **what)

    def _last_task(self) -> LastTask:
        assert self._past.task is not None
        return self._past.task

    def _run_id(self) -> str:
        return self._turn.run_id or new_id()

    @property
    def _key(self) -> str:
        return self._journal.lease.context_key
