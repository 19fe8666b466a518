"""Both ends of a task's move: one process takes it up, and the other relays its stream for a while."""

import asyncio
import logging
from collections.abc import Callable, Coroutine, Mapping
from contextvars import Context

from footlights.adk.running.engine import Engine
from footlights.errors import StoreError, TaskError
from footlights.events import TaskStarted
from footlights.settings import Settings
from footlights.store.log import leases
from footlights.store.log.writer import LogWriter, current_writer
from footlights.store.service import Store
from footlights.tasks import catching_up, metrics
from footlights.tasks.deciding.conversation import Conversation
from footlights.tasks.housekeeping import recovery
from footlights.tasks.running.scheduler import Scheduler
from footlights.tasks.running.starting import Starter
from footlights.tasks.running.taking_up import lost, take_up
from footlights.turns import Address, TaskRecord, Turn

logger = logging.getLogger("footlights.tasks")

_UNCLAIMED_SECONDS = 2
"""If nobody has taken a task up by then, there is no other process, and a restart should not be held up."""


class Successor:
    """Goes on with other processes' tasks, or ends those that cannot go on."""

    def __init__(
        self,
        store: Store,
        settings: Settings,
        engines: Mapping[str, Engine | None],
        scheduler: Scheduler,
        retry: Callable[[Engine, Address, str], Coroutine[None, None, None]],
    ) -> None:
        self._store = store
        self._settings = settings
        self._engines = {name: engine for name, engine in engines.items() if engine}
        self._scheduler = scheduler
        self._retry = retry

    async def take_up_all(self) -> None:
        async for writer, task in recovery.lost_tasks(self._store, self._engines):
            self._scheduler.take_up(writer.lease.address, self._succeed(writer, task))

    async def _succeed(self, writer: LogWriter, task: TaskRecord) -> None:
        current_writer.set(writer)
        try:
            with metrics.tracing(writer.lease.address):
                await self._go_on(writer, task)
        except StoreError:
            writer.abandon()  # It is found again.
        except Exception:
            writer.abandon()
            logger.exception("Task %s could not be ended, and is left to recovery.", task.id)

    async def _go_on(self, writer: LogWriter, task: TaskRecord) -> None:
        await catching_up.note_interruption(self._store, task)
        address = writer.lease.address
        if (engine := self._engines.get(address.pipeline)) is None:
            await self._fail(writer, task, lost("No server that has its pipeline took it up."))
            return
        try:
            run, step = await take_up(self._store, engine, self._settings, writer, task.id)
        except StoreError:
            raise
        except Exception as error:  # noqa: BLE001 - a session service of the user's may raise anything.
            why = error if isinstance(error, TaskError) else lost(f"It could not be taken up: {error!r}")
            await self._fail(writer, task, why)
            return
        logger.info("Task %s goes on here.", task.id)
        starter = Starter(
            self._store, engine, self._settings, writer, Conversation(), Turn(address.context_id)
        )
        await self._scheduler.carry_on(run, step, starter.ask_coordinator)

    async def _fail(self, writer: LogWriter, task: TaskRecord, error: TaskError) -> None:
        """If so configured, a first attempt gets a second."""
        await writer.stored()
        await recovery.end_latest(self._store, writer, "working", error)
        address = writer.lease.address
        if self._settings.retry_lost and error.retryable and (engine := self._engines.get(address.pipeline)):
            [start] = [
                each async for each in self._store.entries(task.context_key, task.position, task.position)
            ]
            if isinstance(start.event, TaskStarted) and start.event.origin is None:
                # Apart from this task's context, which has its ids for the log and its trace.
                await asyncio.create_task(self._retry(engine, address, task.id), context=Context())


async def relay_moved(store: Store, keys: set[str], poll_seconds: float) -> None:
    """Wait while a client here still reads a task that has moved. Many clients never reconnect."""
    patience_ms = (_UNCLAIMED_SECONDS + 2 * poll_seconds) * 1000
    while read := keys & store.tails.being_read():
        held = [each for each in await store.database.read(leases.all_held) if each.context_key in read]
        await store.tails.poll()
        await asyncio.sleep(min(poll_seconds, 0.1))  # This also lets the last frames out.
        if all(each.worker == leases.NOBODY and each.silent_ms > patience_ms for each in held):
            return
