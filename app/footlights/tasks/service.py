"""Starts, finds and cancels tasks, whichever process has them."""

import asyncio
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from footlights.adk.running.engine import Engine
from footlights.blocking.large import give_way
from footlights.errors import BusyError, RequestError, StoreError, TaskError
from footlights.events import OnBusy
from footlights.settings import Settings
from footlights.store import queries
from footlights.store.cache import Cache
from footlights.store.log.writer import LogWriter
from footlights.store.service import Store
from footlights.tasks import limits
from footlights.tasks.adopting import Adoptions
from footlights.tasks.contexts import Contexts
from footlights.tasks.deciding.conversation import Conversation
from footlights.tasks.deciding.decisions import Action, Decision, Idle, Resume, Start, decide
from footlights.tasks.deciding.past import read_past
from footlights.tasks.deciding.resent import with_our_ids
from footlights.tasks.housekeeping import recovery
from footlights.tasks.housekeeping.succession import Successor, relay_moved
from footlights.tasks.housekeeping.timers import Timers
from footlights.tasks.limits import Quota
from footlights.tasks.running.scheduler import Scheduler
from footlights.tasks.running.starting import Starter
from footlights.turns import Address, RunRecord, TaskRecord, Turn

_CANCEL_WAIT_SECONDS = 5


@dataclass(frozen=True, slots=True)
class Begun:
    """The run that a request should now follow."""

    run: RunRecord
    joined: bool = False
    """An earlier request started it."""
    resumed: bool = False
    """Its task began before it."""
    message_waits: bool = False
    """It takes the turn's answers, and the turn's new message needs a run of its own after it."""


class Tasks:
    """What routes call to start or stop a task."""

    def __init__(
        self, store: Store, settings: Settings, engines: Mapping[str, Engine | None], quota: Quota
    ) -> None:
        self._engines = engines
        self.store = store
        self._adoptions = Adoptions(store, settings, engines)
        self.contexts = Contexts(store, self._adoptions)
        self.draining = False
        self._settings = settings
        self._scheduler = Scheduler(store, quota)
        self._queues: WeakValueDictionary[Address, asyncio.Lock] = WeakValueDictionary()
        self._successor = Successor(store, settings, engines, self._scheduler, self._retry)
        self._drained: asyncio.Task[None] | None = None
        self._timers = Timers(store, settings, self.recover)

    async def begin(
        self, engine: Engine, address: Address, turn: Turn, values: Mapping[str, Any]
    ) -> Begun | Idle:
        """Do what a turn asks for, unless it must queue. On return, the start of the run is stored."""
        await self._adoptions.ensure(address)
        on_busy = engine.plan.config.on_busy or self._settings.on_busy
        if on_busy != "interrupt" or turn.message is None:
            return await self._begin(engine, address, turn, values, "reject")
        queue = self._queues.setdefault(address, asyncio.Lock())
        try:
            async with asyncio.timeout(self._settings.task_seconds), queue:
                return await self._begin(engine, address, turn, values, on_busy)
        except TimeoutError:
            raise BusyError from None

    def decide(self, past: Conversation, turn: Turn, *, may_interrupt: bool = False) -> tuple[Turn, Decision]:
        """The turn with our ids, and what it means. Raises `RequestError` to refuse it."""
        turn = with_our_ids(turn, past)
        decision = decide(past, turn, may_interrupt=may_interrupt)
        if turn.state and not isinstance(decision, Idle):
            limits.check_state(past.state.values | turn.state, self._settings)
        return turn, decision

    async def start(
        self,
        engine: Engine,
        address: Address,
        turn: Turn,
        values: Mapping[str, Any],
        past: Conversation,
        decision: Action,
        starter: Callable[..., Starter] = Starter,
    ) -> Begun | None:
        """One attempt. `None` if the log has grown since `past`, and `BusyError` if it has a writer."""
        self.check_open()
        starter = partial(starter, self.store, engine, self._settings, past=past, turn=turn)
        run = await self._scheduler.spawn(address, past.head, values, starter, decision)
        is_new = turn.message is not None and turn.message.id not in past.positions
        later = is_new and not isinstance(decision, Start)
        return Begun(run, resumed=isinstance(decision, Resume), message_waits=later) if run else None

    def check_open(self) -> None:
        if self.draining:
            raise RequestError(503, "shutting_down", "The server is shutting down. Try again shortly.")

    def stop(self, task_id: str, error: TaskError | None = None) -> bool:
        return self._scheduler.stop(task_id, error)

    def drop(self, task_id: str) -> None:
        """Its client has gone. While this server is stopping, that may be a load balancer's doing."""
        if not self.draining:
            self.stop(task_id)

    async def cancel(self, address: Address, task: TaskRecord) -> None:
        """Cancel a task wherever it is, and wait a little for its outcome."""
        with suppress(TimeoutError):
            async with asyncio.timeout(_CANCEL_WAIT_SECONDS):
                while task.status in ("working", "waiting"):
                    if task.status == "working":
                        await self._ask_to_stop(task)
                        await self.contexts.until_run_ends(task.context_key, task.status_position)
                    else:
                        with suppress(BusyError):
                            await asyncio.shield(recovery.cancel_waiting(self.store, address, task))
                    task = await self.contexts.task(address.pipeline, address.user, task.id)

    async def take_over(self, address: Address) -> LogWriter:
        """Become a context's writer, cancelling any task that is running in it."""
        try:
            async with asyncio.timeout(_CANCEL_WAIT_SECONDS + self._settings.lease_seconds):
                while True:
                    with suppress(BusyError):
                        return await self.store.claim(address)
                    await self._wait_until_free(address)
        except TimeoutError:
            raise BusyError from None

    async def recover(self) -> None:
        """Take up the tasks whose process has gone, unless this one is going too."""
        if not self.draining:
            await self._successor.take_up_all()

    async def drain(self) -> None:
        """Take no new task, let those running end or move within the grace period, and end every stream."""
        self.draining = True
        self._drained = self._drained or asyncio.create_task(self._drain())
        await asyncio.shield(self._drained)

    async def _drain(self) -> None:
        deadline = asyncio.get_running_loop().time() + self._settings.shutdown_seconds
        await self._scheduler.drain(self._settings.shutdown_seconds)
        with suppress(TimeoutError, StoreError):
            async with asyncio.timeout_at(deadline):
                await relay_moved(self.store, self._scheduler.handed_over, self._settings.poll_seconds)
        self.store.tails.close()
        self.store.arrivals.close()

    async def _retry(self, engine: Engine, address: Address, task_id: str) -> None:
        with suppress(RequestError):
            await self.begin(engine, address, Turn(address.context_id, task_id=task_id, retry=True), {})

    async def close(self) -> None:
        await self.drain()
        await self._timers.close()

    async def _begin(
        self, engine: Engine, address: Address, turn: Turn, values: Mapping[str, Any], on_busy: OnBusy
    ) -> Begun | Idle:
        # Whoever holds the context may be starting this very run, and that can take a while.
        waits, most_waits = 0, 500 if turn.run_id else 50
        while True:
            look_up = partial(_look_up, address=address, run_id=turn.run_id, cache=self.store.cache)
            past = await self.store.database.read(look_up)
            if isinstance(past, RunRecord):
                return Begun(past, joined=True)
            began = time.perf_counter()
            turn, decision = self.decide(past, turn, may_interrupt=on_busy == "interrupt")
            await give_way(began)
            if isinstance(decision, Idle):
                return decision
            try:
                if begun := await self.start(engine, address, turn, values, past, decision):
                    return begun
            except BusyError:
                # If no task is working, the context will be free in a moment: another request is just
                # storing an answer, or a task that was stopped is still ending.
                task = past.task
                working = task and task.status == "working" and not self._scheduler.is_stopping(task.id)
                waits += 1
                if on_busy == "reject" or not isinstance(decision, Start):
                    if working or waits > most_waits:
                        raise
                    await asyncio.sleep(0.02)
                else:
                    await self._wait_until_free(address)

    async def _ask_to_stop(self, task: TaskRecord) -> None:
        if not self.stop(task.id):
            await self.store.ask_to_cancel(task.context_key, task.id)

    async def _wait_until_free(self, address: Address) -> None:
        """Stop the task that is running, if one is."""
        key = await self.contexts.key(address)
        task = await self.contexts.latest_task(key)
        if task is None or task.status != "working":
            await asyncio.sleep(0.02)
            return
        await self._ask_to_stop(task)
        await self.contexts.until_run_ends(task.context_key, task.status_position)


def _look_up(
    connection: Connection, address: Address, run_id: str | None, cache: Cache
) -> RunRecord | Conversation:
    key = queries.context_key(connection, address)
    past = read_past(connection, key, cache)
    # Second, so that a run which is in `past` is always found.
    run = queries.run(connection, address, run_id) if key and run_id else None
    return run or past
