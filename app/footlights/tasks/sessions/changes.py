"""Creates a session, writes its state and rewinds it, each in ADK's session and in the log together."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from functools import partial

from footlights.adk.running.engine import Engine
from footlights.adk.running.session_edits import AddMessage, Edit, Rewind, SetState
from footlights.blocking.large import paced
from footlights.errors import RequestError
from footlights.events import Json, Recalled, Rewound, StateSet
from footlights.store.log.writer import LogWriter, current_writer
from footlights.tasks.deciding.conversation import own_invocation
from footlights.tasks.deciding.past import read_past
from footlights.tasks.service import Tasks
from footlights.tasks.sessions.artifacts import Artifacts
from footlights.turns import Address
from footlights.view.events import View
from footlights.view.state import lasting


async def create(
    tasks: Tasks, engine: Engine, address: Address, state: Json, history: Sequence[Recalled]
) -> None:
    exists = RequestError(409, "session_exists", f"Session already exists: {address.context_id}")
    if await tasks.contexts.find_key(address):
        raise exists
    async with _writing(await tasks.store.claim(address)) as writer:
        if writer.head:
            raise exists
        edits: list[Edit] = [SetState(StateSet(state), own_invocation(1))] if state else []
        edits += [AddMessage(each, own_invocation(at), each.author) for at, each in enumerate(history, 2)]
        await engine.prepare(address, edits)
        writer.append("", StateSet(lasting(state), came_with="session"))
        async for message in paced(history):
            writer.append("", message)


async def set_state(tasks: Tasks, engine: Engine, address: Address, values: Json) -> None:
    async with _writing(await tasks.store.claim(address)) as writer:
        await engine.prepare(address, [SetState(StateSet(values), own_invocation(writer.head + 1))])
        writer.append("", StateSet(lasting(values)))


async def rewind(tasks: Tasks, engine: Engine, address: Address, position: int) -> None:
    """Drop all from a position on. A task that began there or later is cancelled first."""
    key = await tasks.contexts.key(address)
    if (task := await tasks.contexts.latest_task(key)) and task.position >= position:
        await tasks.cancel(address, task)
    async with _writing(await tasks.take_over(address)) as writer:
        past = await tasks.store.database.read(partial(read_past, key=key, cache=tasks.store.cache))
        dropped = [invocation for at, invocation in past.invocations.items() if at >= position]
        session = await engine.prepare(address, [Rewind(dropped)])
        artifacts, restored = Artifacts(tasks, engine, address, View()), {}
        for name, (source, version) in session.restored.items():
            shown = [each["version"] for each in await artifacts.versions(name)]
            if shown and (source is None or source in shown):
                restored[name] = version
        writer.append("", Rewound(position, restored))


@asynccontextmanager
async def _writing(writer: LogWriter) -> AsyncIterator[LogWriter]:
    token = current_writer.set(writer)
    try:
        with writer.in_one_commit():
            yield writer
    finally:
        current_writer.reset(token)
        writer.close()
    await writer.stored()
