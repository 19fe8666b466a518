"""Changes that a client makes to a context between its tasks: patching its state, and deleting it."""

from functools import partial

from footlights.adk.running.engine import Engine
from footlights.adk.running.session_edits import SetState
from footlights.blocking.threads import in_thread
from footlights.errors import RequestError
from footlights.events import Json, StateSet
from footlights.settings import Settings
from footlights.store import contexts, queue
from footlights.store.log.writer import current_writer
from footlights.tasks.deciding.conversation import own_invocation
from footlights.tasks.deciding.past import forget_past, read_past
from footlights.tasks.patches import patched
from footlights.tasks.service import Tasks
from footlights.text import same_json
from footlights.turns import Address


async def patch_state(
    tasks: Tasks, engine: Engine, address: Address, patch: list[Json], settings: Settings
) -> None:
    """Apply a JSON Patch to the state as the client sees it, whole or not at all."""
    key = await tasks.contexts.key(address)
    writer = await tasks.store.claim(address)
    token = current_writer.set(writer)
    try:
        state = (await tasks.store.database.read(partial(read_past, key=key, cache=tasks.store.cache))).state
        after = await in_thread(patched, state.values, patch, settings)
        values = {
            k: v for k, v in after.items() if k not in state.values or not same_json(state.values[k], v)
        }
        removed = tuple(name for name in state.values if name not in after)
        if refused := state.unwritable([*values, *removed], engine.plan):
            raise RequestError(
                403, "state_not_writable", f"A client cannot write the key {min(refused)[:80]!r}."
            )
        if values or removed:
            change = StateSet(values, removed)
            with writer.in_one_commit():
                await engine.prepare(address, [SetState(change, own_invocation(writer.head + 1))])
                writer.append("", change)
    finally:
        current_writer.reset(token)
        writer.close()
    await writer.stored()


async def delete(tasks: Tasks, engine: Engine, address: Address) -> None:
    """Stop a context's task, and delete its waiting messages, its log, its session and its artifacts."""
    # First, or each waiting message would start as the one before it is stopped.
    await tasks.store.database.write(partial(queue.clear, key=await tasks.contexts.key(address)))
    writer = await tasks.take_over(address)
    try:
        await engine.forget(address)
        writer.run(partial(contexts.delete, key=writer.lease.context_key))
    finally:
        writer.close()
    await writer.stored()
    tasks.store.tails.end(writer.lease.context_key)
    forget_past(writer.lease.context_key, tasks.store.cache)
