"""Writes to contexts' logs. All that is waiting, from any task, goes into one transaction."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import Context, ContextVar
from functools import partial
from typing import Any

from sqlalchemy import Connection, Table, bindparam, update

from footlights import events
from footlights.blocking.large import pause
from footlights.errors import StoreError
from footlights.events import Entry, Event, Json, RunEnd, RunStart, TaskStarted, TaskWaiting, TextStarted
from footlights.store import schema
from footlights.store.adk_data import SessionKey
from footlights.store.compact import blobs
from footlights.store.compact.blobs import Holder
from footlights.store.compact.folding import Folder
from footlights.store.databases.base import Database, Work
from footlights.store.databases.prepared import Prepared
from footlights.store.log import codec, leases, origins
from footlights.store.log.batches import Batch, store_ahead, store_batches
from footlights.store.log.leases import Lease
from footlights.store.log.tails import LogTails

logger = logging.getLogger(__name__)

_BACKLOG_BYTES = 256 * 1024
_MILESTONES = RunStart | RunEnd | TextStarted
_UNHURRIED = (
    events.Invoked | events.NodeStarted | events.NodeFinished | events.ModelCalled | events.ModelUsed
    | events.TextEnded
)  # fmt: skip
"""These come a moment apart around each model call, and each would otherwise cost a commit."""
_SET_STATUS = Prepared(update(schema.tasks).where(schema.tasks.c.id == bindparam("task_id")))

current_writer: ContextVar["LogWriter | None"] = ContextVar("current_writer", default=None)
"""Set within a task, so that ADK's writes, like the task's events, are stored only while the lease holds."""


class LogWriter:
    """Appends to one context's log under its lease. It never waits; readers get an event once stored."""

    def __init__(self, lease: Lease, committer: "Committer", tails: LogTails, renewed_at: float) -> None:
        self.lease = lease
        self.head = lease.head
        self.renewed_at = renewed_at
        """The monotonic time at which the last transaction to renew its lease was asked for."""
        self.lost = False
        """A write failed or the lease was taken, so nothing more will be stored."""
        self.on_stop: Callable[[], None] = lambda: None
        """Called when the writer is `lost`, or when another process asks its task to cancel."""
        self.on_milestone: Callable[[Entry, float], None] = lambda entry, appended: None
        """Called once the start of a run or a message, or a run's end, is stored. The time is monotonic."""
        self.folder = Folder()
        self._holder = Holder.log(lease.address.pipeline, lease.address.user, lease.context_key)
        self._committer = committer
        self.closed = False
        self._latest: Batch | None = None
        self._gathered: Batch | None = None
        self._exit = ExitStack()
        self._tail = self._exit.enter_context(tails.open(lease.context_key))
        self._tail.writers += 1
        self._tail.advance(lease.head)

    def append(self, task_id: str, event: Event, at: int | None = None) -> None:
        """`at` is for an event that happened earlier."""
        origin = origins.origin_of(event)
        data = codec.dump(event, origin)
        batch = self._batch(hurry=not isinstance(event, _UNHURRIED))
        self.head += 1
        entry = Entry(self.head, task_id, at or time.time_ns() // 1_000_000, event, origin)
        batch.entries.append(entry)
        place = {"context": self.lease.context_key, "position": entry.position}
        row = {"task_id": task_id, "at": entry.at, "kind": type(event).__name__, "data": data}
        row |= place | {"artifact": codec.artifact_id(event)}
        batch.add(schema.events, row, self._holder, codec.recurring(event))
        if not isinstance(event, _MILESTONES):
            return
        batch.callbacks.append(partial(self._reached, entry, time.monotonic()))
        if isinstance(event, RunStart):
            batch.rows[schema.runs].append(place | {"id": event.run_id, "task_id": task_id})
        if isinstance(event, RunStart | RunEnd):
            status = "working" if isinstance(event, RunStart) else events.outcome_of(event)
            limits = [each.expires_at for each in event.inputs] if isinstance(event, TaskWaiting) else []
            expires_at = min(filter(None, limits), default=None)
            state = {"status": status, "status_position": entry.position, "expires_at": expires_at}
            if isinstance(event, TaskStarted):
                batch.rows[schema.tasks].append(place | state | {"id": task_id})
            else:
                batch.work.append(partial(_SET_STATUS.rows, task_id=task_id, **state))

    def insert(self, table: Table, row: dict[str, Any]) -> None:
        self._batch(hurry=False).rows[table].append(row)

    def add_session_event(self, data: str, state_delta: Json) -> None:
        """Add an ADK event, as JSON, to this context's session."""
        address = self.lease.address
        key = SessionKey(address.pipeline, address.user, address.context_id)
        row = key._asdict() | {"data": data}
        self._batch(hurry=False).add(schema.session_events, row, Holder.session(*key), [state_delta])

    def run(self, work: Work[object]) -> None:
        self._batch().work.append(work)

    @contextmanager
    def in_one_commit(self) -> Iterator[None]:
        """Keep what is written inside from the committer, so that a pause there cannot leave half stored.

        Waiting for `stored` still stores all so far.
        """
        self._gathered = Batch()
        try:
            yield
        finally:
            self._hand_in(then=None)

    def _hand_in(self, then: Batch | None) -> None:
        gathered, self._gathered = self._gathered, None
        if gathered and (gathered.callbacks or not gathered.is_empty):
            if self.lost:
                self.settle(gathered, None)
            else:
                self._batch().extend(gathered)
        self._gathered = then

    def close(self) -> None:
        """Free the context. Called right after the last append, it does so in the same transaction."""
        self._batch().release = True
        self.closed = True

    def hand_over(self) -> None:
        """Write no more, and leave the task that is working to another process."""
        self.run(partial(leases.hand_over, token=self.lease.token))
        self.close()

    def abandon(self) -> None:
        """Write no more and keep the lease, so that recovery takes the task up from what is stored."""
        self.settle(Batch(), None)

    async def stored(self) -> None:
        """Wait for all that was appended so far. Raises `StoreError` if the writer is `lost`."""
        if self._gathered:
            self._hand_in(then=Batch())
        if self._latest and not self._latest.settled.is_set():
            self._committer.hurry()
            await self._latest.settled.wait()
        if self.lost:
            raise StoreError

    def when_stored(self, callback: Callable[[bool], None]) -> None:
        """Call back, with whether it worked, once all that was appended so far has been written."""
        if self.lost:
            callback(False)
        else:
            self._batch().callbacks.append(callback)

    async def keep_up(self) -> None:
        """Wait if the database has fallen far behind."""
        if self._latest and self._latest.size > _BACKLOG_BYTES:
            self._committer.hurry()
            await self._latest.settled.wait()
            await pause()  # Other tasks' tokens have waited for that commit too.

    def _reached(self, milestone: Entry, appended: float, stored: bool) -> None:
        if stored:
            self.on_milestone(milestone, appended)

    def _batch(self, *, hurry: bool = True) -> Batch:
        if self.closed or self.lost:
            return Batch()
        if self._gathered:
            return self._gathered
        self._latest = self._committer.batch_for(self)
        if hurry:
            self._committer.hurry()
        return self._latest

    def settle(self, batch: Batch, cancel: bool | None) -> None:
        """Take the result of a commit. `cancel` is `None` if the batch was not stored."""
        if self.lease.token not in self._committer.writers and batch.is_empty and self.closed:
            return  # A renewal was queued while the lease was being released, and says nothing new.
        if cancel is None:
            self.lost = True
        else:
            self._tail.publish(batch.entries)
        if (self.lost or batch.release) and self.lease.token in self._committer.writers:
            del self._committer.writers[self.lease.token]
            self._tail.writers -= 1
            self._exit.close()
        batch.settled.set()
        for callback in batch.callbacks:
            callback(cancel is not None)
        if self.lost or cancel:
            self.on_stop()


class Committer:
    """Commits at once if hurried, and else after `linger` seconds. What arrives meanwhile joins the next."""

    def __init__(self, database: Database, announce: Callable[[Iterable[str]], None], linger: float) -> None:
        self._linger = linger
        self._timer: asyncio.TimerHandle | None = None
        self._announce = announce
        self.writers: dict[str, LogWriter] = {}
        """The leases held here, by token."""
        self._database = database
        self._waiting: dict[LogWriter, Batch] = {}
        self._task: asyncio.Task[None] | None = None
        self._renewal_is_due = False
        self._apart: dict[LogWriter, asyncio.Task[None]] = {}
        """Heavy batches, each on its own way. Their writers' later ones wait behind them."""

    def batch_for(self, writer: LogWriter) -> Batch:
        batch = self._waiting.get(writer) or self._waiting.setdefault(writer, Batch())
        if not self._linger:
            self.hurry()
        elif not (self._task or self._timer):
            self._timer = asyncio.get_running_loop().call_later(self._linger, self.hurry, context=Context())
        return batch

    def hurry(self) -> None:
        if self._timer:
            self._timer.cancel()
            self._timer = None
        if self._waiting and self._task is None:
            # It works for every task, so it must not log under the ids of the one that woke it.
            self._task = asyncio.create_task(self._drain(), context=Context())

    def renew(self) -> None:
        """A commit that releases a lease renews too. Others only check their leases, which costs less."""
        self._renewal_is_due = bool(self.writers)
        for writer in self.writers.values():
            self.batch_for(writer)
        self.hurry()

    async def idle(self) -> None:
        self.hurry()
        while busy := [task for task in (self._task, *self._apart.values()) if task]:
            await asyncio.wait(busy)

    async def _drain(self) -> None:
        try:
            while batches := self._take():
                renew, self._renewal_is_due = self._renewal_is_due, False
                renew = renew or any(batch.release for batch in batches.values())
                await self._commit(batches, renew=renew)
        finally:
            self._task = None

    def _take(self) -> dict[LogWriter, Batch]:
        light = {}
        for writer in [each for each in self._waiting if each not in self._apart]:
            batch = self._waiting.pop(writer)
            if batch.size > blobs.HEAVY_BYTES:
                self._apart[writer] = asyncio.create_task(self._commit_heavy(writer, batch))
            else:
                batch.compact(writer.folder)
                light[writer] = batch
        return light

    async def _commit_heavy(self, writer: LogWriter, batch: Batch) -> None:
        """In short steps, between which other tasks' frames are stored and sent."""
        try:
            await asyncio.to_thread(batch.compact, writer.folder)
            with suppress(StoreError):  # The commit writes whatever is missing, or reports the fault.
                for holder, portion in batch.portions():
                    await self._database.write(
                        partial(store_ahead, token=writer.lease.token, holder=holder, portion=portion)
                    )
                    await pause()
            await self._commit({writer: batch}, renew=True)
        finally:
            if not batch.settled.is_set():
                writer.settle(batch, None)
            del self._apart[writer]
            self.hurry()

    async def _commit(self, batches: dict[LogWriter, Batch], *, renew: bool) -> None:
        by_token = {writer.lease.token: batch for writer, batch in batches.items() if not writer.lost}
        committing, began = False, time.monotonic()

        def store(connection: Connection) -> dict[str, bool]:
            nonlocal committing
            held = store_batches(connection, by_token, renew=renew)
            committing = True
            return held

        try:
            held = await self._database.write(store)
        except Exception as error:  # noqa: BLE001 - each writer is told.
            if len(by_token) > 1 and not committing:
                # One task's bad row must not take the others down with it. A commit that is still in
                # doubt may have worked, so that is never repeated.
                alone = (self._commit({writer: batch}, renew=renew) for writer, batch in batches.items())
                await asyncio.gather(*alone)
                return
            # A lease that could not be renewed may yet be, so a quiet task outlives a short outage.
            held = {token: False for token, batch in by_token.items() if batch.is_empty}
            if len(held) < len(by_token):
                logger.error("Could not write to the log: %r", error.__cause__ or error)
        else:
            for writer in batches if renew else ():
                writer.renewed_at = began
        for writer, batch in batches.items():
            writer.settle(batch, held.get(writer.lease.token))
        self._announce(writer.lease.context_key for writer, batch in batches.items() if batch.entries)
