"""Sees one stored message through its wait."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlalchemy import Connection

from footlights.adk.running.engine import Engine
from footlights.errors import BusyError, RequestError, StoreError, TaskError
from footlights.settings import Settings
from footlights.store import queries, queue
from footlights.store.queue import Hold
from footlights.tasks.deciding.conversation import Conversation
from footlights.tasks.deciding.decisions import Action, Idle, Start
from footlights.tasks.deciding.past import read_past
from footlights.tasks.housekeeping.timers import tick_seconds
from footlights.tasks.queueing.messages import only_words
from footlights.tasks.running.starting import Started, Starter
from footlights.tasks.running.task_run import failure
from footlights.tasks.service import Begun, Tasks
from footlights.turns import Address, RunRecord, Turn

logger = logging.getLogger("footlights.tasks")

_LONGEST_NAP_SECONDS = 0.5


@dataclass(frozen=True)
class Sent:
    """A message, with what came with it."""

    engine: Engine
    address: Address
    turn: Turn
    values: Mapping[str, Any]
    is_gone: Callable[[], Awaitable[bool]]
    """Whether its client has left, and so cannot be given a refusal."""


class Waiter:
    """Starts a message when its turn comes, for as long as it is that message's holder."""

    def __init__(self, tasks: Tasks, settings: Settings, sent: Sent, hold: Hold) -> None:
        self._tasks = tasks
        self._settings = settings
        self._sent = sent
        self._hold = hold
        self._turn = replace(sent.turn, run_id=hold.run_id)
        self._read, self._write = tasks.store.database.read, tasks.store.database.write
        self._began = self._renewed = self._not_before = time.monotonic()
        self._starter: Callable[..., Starter] = Starter
        self._nap_seconds = min(tick_seconds(settings), _LONGEST_NAP_SECONDS)

    def doom(self, error: TaskError, after_seconds: float = 0) -> None:
        """Have it start as a task that fails at once, so that the conversation shows what became of it."""
        self._starter = partial(_FailingStarter, error)
        self._not_before = time.monotonic() + after_seconds

    async def wait(self) -> Begun | Idle:
        with self._tasks.store.vouching_for(self._hold.token):
            while not self._tasks.draining:
                try:
                    if outcome := await self._step():
                        return outcome
                except StoreError:  # The message is safe, so its client need not hear of this.
                    await asyncio.sleep(self._nap_seconds)
        with suppress(StoreError):
            await self._write(partial(queue.let_go, hold=self._hold))
        detail = "The server is shutting down. Your message keeps its place: send it again to follow it."
        raise RequestError(503, "shutting_down", detail)

    async def _step(self) -> Begun | Idle | None:
        head, found = await self._read(self._look)
        if isinstance(found, RunRecord):
            await self._write(partial(queue.finish, hold=self._hold))
            return Begun(found, joined=True)
        if found.cut_off and not await self._sent.is_gone():  # Our hold lapsed, as in an outage.
            await self._write(partial(queue.take, hold=self._hold, found=found, by_request=True))
            return None
        if found.holder == self._hold.token:
            is_due = found.is_due and time.monotonic() >= self._not_before
            if is_due and (outcome := await self._start_or_refuse()):
                return outcome
            await self._keep_holding()
        await self._nap(head)
        return None

    def _look(self, connection: Connection) -> tuple[int, queue.Queued | RunRecord]:
        key, run_id = self._hold.context_key, self._hold.run_id
        head = queries.head(connection, key)
        found = queue.find(connection, key, run_id)
        if found and not found.has_started:
            return head, found
        if run := queries.run(connection, self._sent.address, run_id):
            return head, run
        why = "The message was not answered: its conversation was deleted, or a repeat of it was refused."
        raise RequestError(409, "message_withdrawn", why)

    async def _start_or_refuse(self) -> Begun | Idle | None:
        try:
            outcome = await self._start()
        except (BusyError, StoreError):
            return None
        except Exception as error:
            if isinstance(error, RequestError) and error.status in (429, 503):
                return None  # There will be room later, here or elsewhere.
            if await self._sent.is_gone():
                await self._refuse_in_writing(error)
            elif await self._write(partial(queue.withdraw, hold=self._hold)):
                raise
            return None
        if outcome:
            with suppress(StoreError):
                end = queue.withdraw if isinstance(outcome, Idle) else queue.finish
                await self._write(partial(end, hold=self._hold))
        return outcome

    async def _start(self) -> Begun | Idle | None:
        sent = self._sent
        if (past := await self._read(self._past_if_due)) is None:
            return None
        turn, decision = self._tasks.decide(past, self._turn)
        if not isinstance(decision, Start | Idle) and await sent.is_gone():
            # These answers would take its run, and only a client can ask for a second.
            turn, decision = self._tasks.decide(past, replace(turn, answers=()))
        if isinstance(decision, Idle):
            return decision
        return await self._tasks.start(
            sent.engine, sent.address, turn, sent.values, past, decision, self._starter
        )

    def _past_if_due(self, connection: Connection) -> Conversation | None:
        """In this order, since a start goes ahead only if the log has not grown since `past` was read."""
        past = read_past(connection, self._hold.context_key, self._tasks.store.cache)
        found = queue.find(connection, self._hold.context_key, self._hold.run_id)
        return past if found and found.is_due and found.holder == self._hold.token else None

    async def _refuse_in_writing(self, error: Exception) -> None:
        """For when no client is there to be told."""
        if isinstance(error, RequestError) and error.code == "input_pending":
            await self._write(partial(queue.let_go, hold=self._hold, behind_pause=True))
            raise error
        if self._starter is not Starter and self._turn == only_words(self._turn):
            raise error  # Not even a failure can be stored. It is tried again when this hold lapses.
        self._turn = only_words(self._turn)
        if isinstance(error, RequestError):
            self.doom(TaskError(error.code, error.detail))
        else:
            logger.error("A waiting message could not be started.", exc_info=error)
            self.doom(TaskError("internal_error", "Something went wrong while answering.", retryable=True))

    async def _keep_holding(self) -> None:
        now = time.monotonic()
        is_late = now - self._began > self._settings.task_seconds and not await self._sent.is_gone()
        if is_late and await self._write(partial(queue.withdraw, hold=self._hold)):
            raise BusyError
        if now - self._renewed > self._settings.lease_seconds / 4:
            await self._write(partial(queue.renew, hold=self._hold))
            self._renewed = now

    async def _nap(self, head: int) -> None:
        """Until a run ends, or it is time to look again anyway."""
        with suppress(TimeoutError):
            async with asyncio.timeout(self._nap_seconds):
                await self._tasks.contexts.until_run_ends(self._hold.context_key, head)


class _FailingStarter(Starter):
    """Stores a task's start, and runs nothing."""

    def __init__(self, error: TaskError, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self._error = error

    async def start(self, decision: Action) -> Started:
        started = await super().start(decision)
        return replace(started, next=failure(self._error, started.run.task_id))
