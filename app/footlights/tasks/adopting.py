"""Writes the log of a session that is older than Footlights, when it is first opened."""

import asyncio
import logging
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import cast

from footlights.adk.adopting.reading import OldConversation, title_of
from footlights.adk.running.engine import Engine
from footlights.errors import BusyError, TaskError
from footlights.events import (
    Adopted,
    Event,
    Origin,
    RunEnd,
    TaskCanceled,
    TaskCompleted,
    TaskFailed,
    TaskWaiting,
)
from footlights.settings import Settings
from footlights.store import contexts, queries
from footlights.store.log import origins
from footlights.store.log.leases import Lease
from footlights.store.log.writer import LogWriter
from footlights.store.service import Store
from footlights.tasks.running.task_run import TaskRun, failure
from footlights.turns import Address, ContextSummary, new_id

logger = logging.getLogger("footlights.adopting")

_TITLES_A_PAGE = 100
_TITLES_KEPT = 10_000


class Adoptions:
    """Finds the contexts that only ADK's store knows of, and takes them in."""

    def __init__(self, store: Store, settings: Settings, engines: Mapping[str, Engine | None]) -> None:
        self._store = store
        self._settings = settings
        self._engines = {name: each for name, each in engines.items() if each and each.old.may_exist}
        self._titles: dict[tuple[Address, int], str] = {}

    async def ensure(self, address: Address) -> None:
        """When this returns, any old session at the address is in the log."""
        engine = self._engines.get(address.pipeline)
        if not engine or await self._has_log(address) or not await engine.old.find(address, whole=False):
            return None
        # Whoever has the lease is adopting it. If that process has died, its lease is about to lapse.
        for _ in range(int((self._settings.lease_seconds + 30) * 20)):
            with suppress(BusyError):
                return await asyncio.shield(self._adopt(engine, address))
            await asyncio.sleep(0.05)
            if await self._has_log(address):
                return None
        raise BusyError

    async def page(self, pipeline: str, user: str, limit: int, offset: int) -> list[ContextSummary]:
        """Our contexts and the old sessions in one order. Listing adopts nothing."""
        read, page = self._store.database.read, partial(contexts.page, pipeline=pipeline, user=user)
        if not (engine := self._engines.get(pipeline)):
            return await read(partial(page, limit=limit, offset=offset))
        listed = await engine.old.listed(user)
        ours = await read(partial(page, limit=offset + limit, offset=0))
        known = await read(partial(contexts.ids, pipeline=pipeline, user=user))
        both = [*ours, *(each for each in listed if each.id not in known)]
        chosen = sorted(both, key=lambda each: (-each.updated_at, each.id))[offset : offset + limit]
        keys = [(Address(pipeline, user, each.id), each.updated_at) for each in chosen]
        if len(self._titles) > _TITLES_KEPT:
            self._titles.clear()
        # A title costs a read of the whole session.
        wanted = [key for key in keys if key[0].context_id not in known and key not in self._titles]
        for key in wanted[:_TITLES_A_PAGE]:
            self._titles[key] = title_of(await engine.old.find(key[0]), engine.plan)
        titles = (self._titles.get(key, "") for key in keys)
        return [replace(each, title=each.title or title) for each, title in zip(chosen, titles, strict=True)]

    async def _has_log(self, address: Address) -> bool:
        return await self._store.database.read(
            lambda connection: bool(
                (key := queries.context_key(connection, address)) and queries.head(connection, key)
            )
        )

    async def _adopt(self, engine: Engine, address: Address) -> None:
        writer = await self._store.claim(address)
        try:
            if not writer.head:
                await self._write(engine, writer)
        finally:
            if not writer.head:  # It has just been deleted, or could not be read.
                writer.run(partial(contexts.delete, key=writer.lease.context_key))
            writer.close()
        await writer.stored()

    async def _write(self, engine: Engine, writer: LogWriter) -> None:
        address = writer.lease.address
        if (session := await engine.old.find(address)) is None:
            return
        old = OldConversation(engine, address, session, await engine.old.bring_over(session, address))
        draft = _Draft(writer.lease, old)
        draft.append("", Adopted(session.user_id, session.id))
        for event in old.opening():
            draft.append("", event)
        versions: Counter[str] = Counter()
        for turn in old.turns:
            run = TaskRun(engine, cast(LogWriter, draft), self._settings, new_id())
            run.versions = versions
            outcome = await old.replay(turn, run.visits, run.settled)
            run.end(_end(run, outcome))
        if old.unplaced:
            names = ", ".join(sorted(old.unplaced))
            logger.warning("Hid what %s said in an old session: %s has no such node.", names, engine.name)

        # Nothing waits from here on, so all of it is stored in one transaction or none.
        writer.on_milestone = lambda *_: None  # These are no tasks of ours, so the metrics leave them out.
        for task_id, event, at, origin in draft.entries:
            with origins.reading(origin.event_id if origin else None):
                writer.append(task_id, event, at)
        # With retention on, the old time would have it deleted as soon as it was opened.
        active = None if self._settings.retention_days else int(session.last_update_time * 1000)
        key = writer.lease.context_key
        writer.run(partial(contexts.backdate, key=key, created_at=draft.entries[0][2], updated_at=active))


class _Draft:
    """Stands in for the `LogWriter` of a `TaskRun`, and keeps what it is given with its old time."""

    def __init__(self, lease: Lease, old: OldConversation) -> None:
        self.lease = lease
        self.entries: list[tuple[str, Event, int, Origin | None]] = []
        self._old = old

    def append(self, task_id: str, event: Event) -> None:
        self.entries.append((task_id, event, self._old.now, origins.origin_of(event)))


def _end(run: TaskRun, outcome: str | TaskError) -> RunEnd:
    if isinstance(outcome, TaskError):
        failed: TaskFailed = failure(outcome, run.task_id)
        return replace(failed, retryable=False)
    if run.open_work.inputs:
        return TaskWaiting(tuple(run.open_work.inputs.values()))
    return TaskCompleted() if outcome == "completed" else TaskCanceled()
