"""The state of a user's sessions as a client may read and write it, with the `user:` keys that they share."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from footlights.adk.running.engine import Engine
from footlights.adk.services.access import SessionServices
from footlights.errors import RequestError
from footlights.events import Entry, Json, Rewound, StateChanged, StateSet
from footlights.store import across_contexts
from footlights.tasks.deciding.conversation import surviving
from footlights.tasks.service import Tasks
from footlights.topology.inference.plan import Plan
from footlights.turns import Address
from footlights.view.rules import is_conversation_state
from footlights.view.state import SharedState

KINDS = (StateChanged, StateSet, Rewound)


def state_of(entries: Iterable[Entry], shared: Iterable[Entry]) -> SharedState:
    """From one context's entries, and the user's writes of `user:` keys in any context."""
    state = SharedState()
    for entry in (*surviving(sorted(entries, key=lambda entry: entry.position)), *shared):
        state.note(entry.event)
    return state


async def shared_writes(tasks: Tasks, engine: Engine, address: Address) -> list[Entry]:
    if not await SessionServices(engine.services, address).may_have_user_state():
        return []
    found = await tasks.store.database.read(
        partial(
            across_contexts.entries,
            pipeline=address.pipeline,
            user=address.user,
            kinds=KINDS,
            containing='"user:',
        )
    )
    return _shared(entry for _, entry in found)


async def of_one(tasks: Tasks, engine: Engine, address: Address, key: str | None) -> SharedState:
    entries = [entry async for entry in tasks.contexts.entries(key, 1, kinds=KINDS)] if key else []
    return state_of(entries, await shared_writes(tasks, engine, address))


async def of_each(tasks: Tasks, pipeline: str, user: str, ids: Iterable[str]) -> dict[str, SharedState]:
    """In one query, however many contexts there are."""
    found = await tasks.store.database.read(
        partial(across_contexts.entries, pipeline=pipeline, user=user, kinds=KINDS)
    )
    by_context: defaultdict[str, list[Entry]] = defaultdict(list)
    for context_id, entry in found:
        by_context[context_id].append(entry)
    shared = _shared(entry for _, entry in found)
    return {context_id: state_of(by_context[context_id], shared) for context_id in ids}


def _shared(entries: Iterable[Entry]) -> list[Entry]:
    """The last write of each `user:` key, alone in its event. So one that ended up hidden has no value."""
    last: dict[str, Entry] = {}
    for entry in entries:
        if isinstance(event := entry.event, StateChanged | StateSet):
            event = replace(event, removed=()) if isinstance(event, StateSet) else event
            for key in (key for key in event.values if key.startswith("user:")):
                last[key] = replace(entry, event=replace(event, values={key: event.values[key]}))
    return list(last.values())


def check_writable(state: SharedState, values: Json, plan: Plan, *, anonymous: bool) -> None:
    """ADK's clients also write keys with a prefix, which an agent may trust if no client could write them.

    So those must be listed as `writable`, unless the server is `anonymous` and nothing says who a user is.
    """
    listed = plan.config.state.writable
    private = state.private_keys(plan)
    for key in sorted(state.unwritable(values, plan)):
        scope, _, name = key.partition(":")
        is_open = anonymous and scope != "app" if listed is None else key in listed
        has_prefix = scope in ("user", "app", "temp") and name and is_conversation_state(name)
        if key in private or not (has_prefix and is_open):
            advice = " List it under [state] writable in footlights.toml." * bool(has_prefix and not is_open)
            raise RequestError(
                403, "state_not_writable", f"A client cannot write the key {key[:80]!r}.{advice}"
            )
