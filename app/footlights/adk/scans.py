"""Gives ADK less to scan, so that the thousandth node of a run costs about what the first did.

ADK reads the whole session several times for each node, mostly to find that nothing there concerns it.
Here its own code is handed only the events that could. The session that anyone else sees is untouched.

Like `private.py`, this uses private names of ADK's. `tests/adk/test_scans.py` pins them.
"""

import copy
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any

from google.adk.agents import InvocationContext
from google.adk.agents.context import Context
from google.adk.events import Event
from google.adk.workflow import BaseNode, Workflow
from google.adk.workflow.utils._replay_manager import ReplayManager
from google.adk.workflow.utils._replay_sequence_barrier import ReplaySequenceBarrier
from pydantic import Field

from footlights.adk import private
from footlights.adk.event_index import EventIndex

_WORTH_NARROWING = 16
"""ADK scans fewer events than this in the time that it takes to copy a context."""


class IndexedInvocation(InvocationContext):
    """An invocation context with an index of its session, which all its copies share."""

    event_index: EventIndex = Field(default_factory=EventIndex, exclude=True, repr=False)

    def _get_events(self, *, current_invocation: bool = False, current_branch: bool = False) -> list[Event]:
        return InvocationContext._get_events(
            self._narrowed() if current_branch else self,
            current_invocation=current_invocation,
            current_branch=current_branch,
        )

    def _narrowed(self) -> InvocationContext:
        if len(self.session.events) < _WORTH_NARROWING:
            return self
        if self.node_path and getattr(self.agent, "mode", None) == "single_turn":
            events = self.event_index.for_node(self.session.events, self.node_path, self.branch)
        elif self.branch:
            events = self.event_index.for_branch(self.session.events, self.branch)
        else:
            return self
        if any(event.author == "user" and event.get_function_responses() for event in events):
            return self  # ADK looks further for the calls that these answer.
        return self.model_copy(update={"session": self.session.model_copy(update={"events": events})})


class IndexingRunner(private.PreloadedRunner):
    def _create_invocation_context(self, **fields: Any) -> InvocationContext:
        return IndexedInvocation(**fields)


def events_under(ctx: Context, path: str | None = None) -> list[Event]:
    """The events of a node and all inside it, in this invocation. By default, the node is the context's."""
    invocation, path = private.invocation_of(ctx), path or ctx.node_path
    events = invocation.session.events
    if isinstance(invocation, IndexedInvocation):
        events = invocation.event_index.under(events, path)
    else:
        events = [event for event in events if f"{event.node_info.path}/".startswith(f"{path}/")]
    return [event for event in events if event.invocation_id == invocation.invocation_id]


def with_short_scans(node: BaseNode, ctx: Context, *, checkpoints: bool) -> BaseNode:
    """A copy of a workflow that looks for an earlier run only of nodes that have left events.

    A checkpoint lists all the nodes so far, and nothing reads it: ADK resumes from the nodes' own events.
    """
    invocation = private.invocation_of(ctx)
    is_stock = isinstance(node, Workflow) and type(node)._run_impl is Workflow._run_impl
    if not (is_stock and isinstance(invocation, IndexedInvocation)):
        return node
    twin, session = copy.copy(node), invocation.session
    assert isinstance(twin, Workflow)

    async def run(*, ctx: Context, node_input: Any) -> AsyncGenerator[Any, None]:
        # It begins by indexing the session, and then calls `seed`. Nothing else runs in between.
        if twin.graph and not events_under(ctx):
            invocation.session = session.model_copy(update={"events": []})
        async with aclosing(Workflow._run_impl(twin, ctx=ctx, node_input=node_input)) as events:
            async for event in events:
                yield event

    def seed(loop_state: Any, *rest: Any) -> None:
        invocation.session = session
        _skip_new_nodes(loop_state.replay_manager)
        type(twin)._seed_start_triggers(twin, loop_state, *rest)

    vars(twin).update(_run_impl=run, _seed_start_triggers=seed)
    if not checkpoints:
        vars(twin)["_emit_node_checkpoint"] = _no_checkpoint
    return twin


async def _no_checkpoint(*_: object) -> None:
    pass


def _skip_new_nodes(manager: ReplayManager) -> None:
    def to_rehydrate(ctx: Context, path: str) -> list[Event]:
        return ReplayManager.get_events_for_rehydration(manager, ctx, path) if events_under(ctx, path) else []

    def indexed(ctx: Context) -> list[Event] | None:
        return ReplayManager.indexed_invocation_events(manager, ctx) if events_under(ctx) else []

    def barrier(ctx: Context, path: str) -> ReplaySequenceBarrier:
        if path not in manager._parent_sequence_barriers and not events_under(ctx, path):
            manager._parent_sequence_barriers[path] = ReplaySequenceBarrier([])
        return ReplayManager.prepare_parent_sequence_barrier(manager, ctx, path)

    vars(manager).update(
        get_events_for_rehydration=to_rehydrate,
        indexed_invocation_events=indexed,
        prepare_parent_sequence_barrier=barrier,
    )


private.require(Workflow, "_seed_start_triggers", "_emit_node_checkpoint")
