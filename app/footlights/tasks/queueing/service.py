"""Puts messages in line, and takes over those whose request has gone with its process."""

import asyncio
import logging
from collections.abc import Mapping
from contextlib import suppress
from contextvars import Context
from dataclasses import dataclass
from functools import partial
from weakref import WeakValueDictionary

from sqlalchemy import Connection

from footlights import logs
from footlights.adk.running.engine import Engine
from footlights.errors import BusyError, RequestError, StoreError, TaskError
from footlights.settings import Settings
from footlights.store import queries, queue
from footlights.store.cache import Cache
from footlights.store.queue import Hold, Queued
from footlights.tasks.deciding.conversation import Conversation
from footlights.tasks.deciding.decisions import Idle, Start
from footlights.tasks.deciding.past import read_past
from footlights.tasks.housekeeping.timers import tick_seconds
from footlights.tasks.queueing import messages
from footlights.tasks.queueing.waiting import Sent, Waiter
from footlights.tasks.service import Begun, Tasks
from footlights.turns import Address, RunRecord, new_id

logger = logging.getLogger("footlights.tasks")


@dataclass(frozen=True)
class _Found:
    """What a new message finds in its context."""

    past: Conversation
    is_free: bool
    alike: list[Queued]
    run: RunRecord | None


class Queue:
    """A waiting request starts its own message, with its own values. Any process starts the others."""

    def __init__(self, tasks: Tasks, settings: Settings, engines: Mapping[str, Engine | None]) -> None:
        self._tasks = tasks
        self._settings = settings
        self._engines = {name: engine for name, engine in engines.items() if engine}
        self._read, self._write = tasks.store.database.read, tasks.store.database.write
        self._arriving: WeakValueDictionary[Address, asyncio.Lock] = WeakValueDictionary()
        self._stand_ins: set[asyncio.Task[None]] = set()
        self._looking = asyncio.create_task(self._keep_looking(), context=Context())

    async def begin(self, sent: Sent) -> Begun | Idle:
        """As `Tasks.begin`, but a message that has to wait is stored first."""
        on_busy = sent.engine.plan.config.on_busy or self._settings.on_busy
        outcome = None
        if on_busy == "enqueue" and sent.turn.message:
            async with self._arriving.setdefault(sent.address, asyncio.Lock()):
                # In a drain nothing is stored, and a crowd must not wait here to be told so.
                while outcome is None and not self._tasks.draining:
                    outcome = await self._admit(sent)
        if isinstance(outcome, Hold):
            return await Waiter(self._tasks, self._settings, sent, outcome).wait()
        return outcome or await self._tasks.begin(sent.engine, sent.address, sent.turn, sent.values)

    async def close(self) -> None:
        """After the drain, at which each waiter lets its message go."""
        self._looking.cancel()
        await asyncio.wait([self._looking, *self._stand_ins])

    async def _admit(self, sent: Sent) -> Begun | Idle | Hold | None:
        """Join the message, start it or store it. `None` if another request got in the way."""
        tasks, address = self._tasks, sent.address
        key = await tasks.contexts.find_key(address)
        fingerprint = messages.fingerprint(sent.turn)
        found = await self._read(
            partial(_look_up, sent=sent, key=key, fingerprint=fingerprint, cache=self._tasks.store.cache)
        )
        if found.run:
            return Begun(found.run, joined=True)
        tasks.check_open()
        if same := next((each for each in found.alike if self._is_repeat(sent, each)), None):
            hold = self._hold(same.context_key, same.run_id)
            is_ours = await self._write(partial(queue.take, hold=hold, found=same, by_request=True))
            return hold if is_ours else None
        turn, decision = tasks.decide(found.past, sent.turn)
        if not isinstance(decision, Start):
            return await tasks.begin(sent.engine, address, turn, sent.values)
        if found.is_free or decision.resolutions:  # Those in line may be waiting for these very answers.
            with suppress(BusyError):
                return await tasks.start(sent.engine, address, turn, sent.values, found.past, decision)
        if not (key := key or await tasks.contexts.find_key(address)):
            return None
        hold = self._hold(key, turn.run_id or new_id())
        add = partial(
            queue.add,
            hold=hold,
            turn=messages.storable(turn, found.past),
            fingerprint=fingerprint,
            needs_request=bool(sent.values) or turn.run_config is not None,
            limit=self._settings.max_queued,
        )
        return hold if await self._write(add) else None

    def _is_repeat(self, sent: Sent, earlier: Queued) -> bool:
        """People do say the same thing twice, so words alone count only if we cut the first request off."""
        if earlier.run_id == sent.turn.run_id or earlier.cut_off:
            return True
        return not earlier.has_started and (not messages.is_nameless(sent.turn) or self._is_unheld(earlier))

    def _is_unheld(self, queued: Queued) -> bool:
        return queued.worker is None or self._tasks.store.is_lost(queued.worker, queued.silent_ms)

    def _hold(self, key: str, run_id: str) -> Hold:
        return Hold(key, run_id, new_id(), self._tasks.store.worker_id)

    async def _keep_looking(self) -> None:
        while not self._tasks.draining:
            try:
                await self._take_over_unheld()
            except StoreError:
                pass  # Housekeeping reports an outage.
            except Exception:
                logger.exception("Looking for waiting messages failed, and will be tried again.")
            await asyncio.sleep(tick_seconds(self._settings))

    async def _take_over_unheld(self) -> None:
        if await self._read(queue.is_empty):
            return
        for each in filter(self._is_unheld, await self._read(partial(queue.due, pipelines=[*self._engines]))):
            hold = self._hold(each.context_key, each.run_id)
            if await self._write(partial(queue.take, hold=hold, found=each, by_request=False)):
                self._stand_ins.add(job := asyncio.create_task(self._stand_in(each, hold)))
                job.add_done_callback(self._stand_ins.discard)
        if await self._read(queue.has_spent):
            await self._write(queue.drop_spent)

    async def _stand_in(self, queued: Queued, hold: Hold) -> None:
        """Do what the message's request would have done."""
        with logs.about(queued.address):
            try:
                if turn := await self._read(partial(queue.turn, hold=hold)):
                    sent = Sent(self._engines[queued.address.pipeline], queued.address, turn, {}, _always)
                    waiter = Waiter(self._tasks, self._settings, sent, hold)
                    if queued.needs_request:  # Its client has a while to bring the values again.
                        waiter.doom(_values_lost(), self._settings.lease_seconds)
                    await waiter.wait()
            except RequestError as error:
                logger.info("A waiting message was not started here: %s", error.code)
            except Exception:
                logger.exception("A waiting message could not be started, and will be tried again.")


def _look_up(connection: Connection, sent: Sent, key: str | None, fingerprint: str, cache: Cache) -> _Found:
    if key is None:
        return _Found(Conversation(), True, [], None)
    past, run_id = read_past(connection, key, cache), sent.turn.run_id
    is_free = not (past.task and past.task.status == "working") and not queue.length(connection, key)
    alike = queue.alike(connection, key, run_id, fingerprint)
    return _Found(past, is_free, alike, queries.run(connection, sent.address, run_id) if run_id else None)


def _values_lost() -> TaskError:
    return TaskError(
        "request_lost",
        "The server was restarted while this message was waiting.",
        "It needs what the request_values or run_config hook gave for its request, which is never stored.",
        retryable=True,
    )


async def _always() -> bool:
    return True
