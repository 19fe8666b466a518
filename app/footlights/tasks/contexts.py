"""Finds contexts and their tasks, and reads their logs. An old session is adopted as it is found."""

from collections.abc import AsyncGenerator, Collection
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial

from footlights.blocking.large import aside_if, is_large
from footlights.errors import not_found
from footlights.events import (
    WHOLE_KINDS,
    ArtifactChunk,
    ArtifactStored,
    DataWritten,
    Entry,
    Event,
    Input,
    Json,
    RunEnd,
    TaskFailed,
    TaskStarted,
    TaskWaiting,
    ToolReturned,
)
from footlights.store import queries
from footlights.store.service import Store
from footlights.tasks.adopting import Adoptions
from footlights.tasks.deciding.conversation import Conversation, surviving
from footlights.tasks.origins import Origins
from footlights.turns import Address, ContextSummary, RunRecord, TaskFilter, TaskPage, TaskRecord
from footlights.view.events import Shown, View


@dataclass(frozen=True)
class Snapshot:
    """What one reader may have of a conversation."""

    events: list[tuple[Entry, Shown]]
    state: Json
    waiting_for: tuple[Input, ...]
    running: RunRecord | None

    @property
    def failure(self) -> tuple[Entry, TaskFailed] | None:
        """If the last task failed: its end. One that 0.1.0 stored is served as that release served it."""
        found = None
        for entry, event in reversed(self.events):
            if isinstance(event, TaskFailed):
                found = entry, event
            elif isinstance(event, TaskStarted):
                return found if event.revision else None
        return None


class Contexts:
    """A context is known outside by its `Address`, and inside the store by its key."""

    def __init__(self, store: Store, adoptions: Adoptions) -> None:
        self._adoptions = adoptions
        self._read = store.database.read
        self.entries = store.entries
        self.follow = store.tails.follow
        self._arrivals = store.arrivals

    async def find_key(self, address: Address) -> str | None:
        await self._adoptions.ensure(address)
        return await self._read(partial(queries.context_key, address=address))

    async def key(self, address: Address) -> str:
        if (key := await self.find_key(address)) is None:
            raise not_found("context", address.context_id)
        return key

    async def page(self, pipeline: str, user: str, limit: int, offset: int) -> list[ContextSummary]:
        return await self._adoptions.page(pipeline, user, limit, offset)

    async def head(self, key: str) -> int:
        return await self._read(partial(queries.head, key=key))

    async def task(self, pipeline: str, user: str, task_id: str) -> TaskRecord:
        task = await self._read(partial(queries.task, pipeline=pipeline, user=user, task_id=task_id))
        if task is None:
            raise not_found("task", task_id)
        return task

    async def task_page(
        self, pipeline: str, user: str, wanted: TaskFilter, after: tuple[int, str] | None, size: int
    ) -> TaskPage:
        return await self._read(
            lambda connection: queries.task_page(connection, pipeline, user, wanted, after, size)
        )

    async def latest_task(self, key: str, at: int | None = None) -> TaskRecord | None:
        return await self._read(partial(queries.latest_task, key=key, at=at))

    async def waiting_for(self, task: TaskRecord) -> tuple[Input, ...]:
        at = task.status_position
        [end] = [entry.event async for entry in self.entries(task.context_key, at, at)]
        return end.inputs if isinstance(end, TaskWaiting) else ()

    async def follow_when_begun(self, address: Address) -> AsyncGenerator[list[Entry], None]:
        """A context that does not exist yet, from its first entry."""
        if key := await self._arrivals.wait(address):
            async with aclosing(self.follow(key, 0)) as batches:
                async for batch in batches:
                    yield batch

    async def origins(self, key: str, position: int) -> Origins:
        """An index of the log as it is now, from the start of the task at a position."""
        task, origins = await self.latest_task(key, at=position), Origins()
        async for entry in self.entries(key, task.position if task else 1, kinds=WHOLE_KINDS):
            origins.note(entry)
        return origins

    async def until_run_ends(self, key: str, after: int) -> None:
        async with aclosing(self.follow(key, after)) as batches:
            async for batch in batches:
                if any(isinstance(entry.event, RunEnd) for entry in batch):
                    return

    def follow_run(self, run: RunRecord) -> AsyncGenerator[list[Entry], None]:
        """One run, live or not, from its start to its end."""
        return self._until_end(run.task, run.position, run.position)

    def follow_task(self, task: TaskRecord) -> AsyncGenerator[list[Entry], None]:
        """A task from its start, through any waits that are over, until it next ends or waits."""
        return self._until_end(task, task.position, task.status_position)

    async def artifact_versions(self, key: str, artifact_id: str, view: View) -> list[Event]:
        """The events that announced an artifact to this reader, the latest first."""
        found = self.entries(key, 1, kinds=(ArtifactStored, DataWritten), artifact=artifact_id)
        return [entry.event async for entry in found if view(entry.event)][::-1]

    async def artifact_chunks(self, key: str, artifact_id: str) -> AsyncGenerator[ArtifactChunk, None]:
        async for entry in self.entries(key, 1, kinds=(ArtifactChunk,), artifact=artifact_id, page_size=16):
            assert isinstance(entry.event, ArtifactChunk)
            yield entry.event

    async def snapshot(self, key: str, view: View, *, before_running: bool = False) -> Snapshot:
        """With `before_running`, it stops where a run that is going on began, so that a stream can follow."""
        head, task = await self._read(
            lambda connection: (queries.head(connection, key), queries.latest_task(connection, key))
        )
        running = RunRecord(task, task.status_position) if task and task.status == "working" else None
        until = running.position if running else max(head, task.status_position if task else 0)
        entries = [entry async for entry in self.entries(key, 1, until, WHOLE_KINDS)]
        if running and before_running:
            rest = await self.run_so_far(running, WHOLE_KINDS)
            # The run's stream leaves out the tool messages that resumed it, because their sender has them.
            entries += [
                each for each in rest if isinstance(each.event, ToolReturned) and each.event.message_id
            ]
        elif running:
            entries += [entry async for entry in self.entries(key, running.position + 1)]
        return await aside_if(is_large(entries), _snapshot_of, entries, view, running)

    async def snapshot_at(self, key: str, view: View, position: int) -> Snapshot:
        """The conversation as it was when a run ended there, whatever has happened since."""
        entries = [entry async for entry in self.entries(key, 1, position, WHOLE_KINDS)]
        return await aside_if(is_large(entries), _snapshot_of, entries, view, None)

    async def run_so_far(self, run: RunRecord, kinds: Collection[type[Event]] | None = None) -> list[Entry]:
        found = []
        async with aclosing(self.entries(run.task.context_key, run.position, kinds=kinds)) as entries:
            async for entry in entries:
                found.append(entry)
                if isinstance(entry.event, RunEnd):
                    break
        return found

    async def _until_end(
        self, task: TaskRecord, start: int, at_least: int
    ) -> AsyncGenerator[list[Entry], None]:
        async with aclosing(self.follow(task.context_key, start - 1)) as batches:
            async for batch in batches:
                own = [entry for entry in batch if entry.task_id == task.id]
                for index, entry in enumerate(own):
                    if isinstance(entry.event, RunEnd) and entry.position >= at_least:
                        yield own[: index + 1]
                        return
                yield own


def _snapshot_of(entries: list[Entry], view: View, running: RunRecord | None) -> Snapshot:
    entries = surviving(entries)
    past = Conversation(entries[-1].position if entries else 0, entries)
    events = [(entry, shown) for entry in entries for shown in view(entry.event)]
    return Snapshot(events, view.state(past.state.shown).values, view.inputs(past.waiting_for), running)
