"""Follows one run through ADK, so that each event can be traced to the visit that made it.

Nodes are seen as their parents launch them, and agents inside agents through plugin callbacks. Each
learns who its parent is from the run config, which ADK hands down from context to context.
"""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass
from functools import partial
from typing import Any

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent, RunConfig
from google.adk.agents.context import Context
from google.adk.events import Event as AdkEvent
from google.adk.models import LlmRequest
from google.adk.workflow import BaseNode, Workflow
from pydantic import Field

from footlights.adk import private
from footlights.adk.ag_ui_adk.run import Placeholders
from footlights.adk.annotations import annotate_span
from footlights.adk.reading import failures
from footlights.adk.reading.reader import Reader, text_of
from footlights.adk.running.client_tools import add_offer
from footlights.adk.running.contents import input_fingerprint
from footlights.adk.running.event_edits import EventEdits, without_text
from footlights.adk.running.event_hooks import EventHooks
from footlights.adk.running.event_sources import EventSources, written
from footlights.adk.running.one_output import with_one_output
from footlights.adk.running.reporters import Reporters
from footlights.adk.running.resuming import call_suffix, place_agent, stored_output
from footlights.adk.running.streaming import Streaming
from footlights.adk.running.turnstile import Turnstile
from footlights.adk.running.user_code import UserCode
from footlights.adk.scans import with_short_scans
from footlights.adk.shapes.nodes import lineage, read_shape
from footlights.adk.shapes.tags import tag_of
from footlights.emit.reporter import RunOutput, report_to
from footlights.errors import TaskError
from footlights.events import Invoked, ModelCalled, Offered, Voice
from footlights.store.log.origins import reading
from footlights.text import json_safe
from footlights.topology.places import Place, locate
from footlights.visits.tracker import Visit, Visits


@dataclass(frozen=True)
class CurrentVisit:
    """The visit that an ADK context belongs to."""

    watcher: "Watcher"
    visit: Visit
    invocation_id: str | None = None
    entered: bool = False
    """The visit's agent has begun, so the next to begin is a child."""


class WatchedConfig(RunConfig):
    """A run config that also carries the `CurrentVisit`."""

    current: Any = Field(default=None, exclude=True, repr=False)
    child_run: Any = Field(default=None, exclude=True, repr=False)
    """Under a custom agent: the `ChildRun`."""


def current_visit(invocation: InvocationContext) -> CurrentVisit | None:
    current = getattr(invocation.run_config, "current", None)  # A bare runner's config keeps its class.
    return current if isinstance(current, CurrentVisit) else None


def watched_root(root: BaseNode) -> BaseNode:
    """ADK reports on a root agent through callbacks, but on a root node not at all."""

    def run(*, ctx: Context, node_input: Any) -> AsyncGenerator[AdkEvent, None]:
        current = current_visit(private.invocation_of(ctx))
        assert current is not None
        return current.watcher.run_node(root, current.visit, ctx=ctx, node_input=node_input)

    return root if isinstance(root, BaseAgent) else private.with_run(root, run)


class Watcher:
    """Opens and closes a visit as each node and agent of one run begins and ends."""

    def __init__(
        self,
        visits: Visits,
        output: RunOutput,
        streaming: Streaming,
        offer: Offered,
        tool_choice: str | None,
        hooks: EventHooks,
    ) -> None:
        self.reporters = Reporters(output)
        self._streaming = streaming
        self._hooks = hooks
        self.turnstile = Turnstile()
        self.adapt: Callable[[BaseNode], BaseNode] = lambda node: node
        self._offer = offer
        self.placeholders: Placeholders | None = None
        self.code: UserCode | None = None
        self.app_is_resumable = False
        """Its author made it so. The gateway runs every app as resumable."""
        self.walks_back = False
        """`going_on.py` brings agents back to their places in this run."""
        self._tool_choice = tool_choice
        self.unheard: set[Visit] = set()
        """The agents that were cut before their model's first reply."""
        self.under_way: set[Visit] = set()
        """The agents that are beginning again, and whose `before_agent_callback` has already run."""
        self._placed: set[Visit] = set()
        self.visits = visits
        self.reader = Reader(visits, streaming.previews, edited=streaming.edits_events)
        self.edits = EventEdits()
        self.invocation_id: str | None = None
        self._sources = EventSources(visits, self.reader.calls)
        self._explained: dict[int, tuple[Exception, TaskError]] = {}

    # Nodes.

    async def run_node(
        self, node: BaseNode, visit: Visit, *, ctx: Context, node_input: Any
    ) -> AsyncGenerator[AdkEvent, None]:
        """One attempt at a node."""
        plumbing = tag_of(node).plumbing or self.visits.is_done(ctx.node_path)
        if not plumbing:
            self.visits.leave_children(visit, "failed")
            visit.error = None
        self._sources.note_node(node, ctx, visit)
        self.reader.note_input(visit, node_input)
        if not plumbing and not isinstance(node, BaseAgent):  # An agent's span has not begun yet.
            annotate_span(visit.voice)
        self._set_current(private.invocation_of(ctx), visit, entered=False)
        self._watch_children(ctx, visit, as_tool=False)
        reporter = self.reporters.use(visit)
        if self.code and not plumbing and not isinstance(node, BaseAgent):
            await self.code.step_begins(visit)
        adapted = with_short_scans(self.adapt(node), ctx, checkpoints=self.app_is_resumable)
        events = adapted.run(ctx=ctx, node_input=node_input)
        if isinstance(node, LlmAgent) and visit.place.node.speaks_afterwards:
            events = with_one_output(events, ctx, visit)
        async with aclosing(events):
            async for event in events:
                await reporter.finish()
                yield event
        await self.reporters.finish(visit)
        # ADK goes on after a model's error. Raising it here lets a retry or a fallback deal with it.
        if not plumbing:
            self.visits.check(visit)

    def _watch_children(self, ctx: Context, visit: Visit, *, as_tool: bool) -> None:
        private.rerun_composites(ctx)
        private.intercept_children(ctx, partial(self._launch, visit, ctx, as_tool=as_tool))

    async def _launch(
        self,
        parent: Visit,
        above: Context,
        node: BaseNode,
        run_id: str,
        launch: private.Launch,
        given: Any,
        *,
        as_tool: bool,
    ) -> Context:
        await self.turnstile.wait()
        ref = path = f"{above.node_path}/{node.name}@{run_id}".lstrip("/")
        if as_tool and run_id != above.function_call_id:
            ref += call_suffix(above)  # ADK gives one path to all the calls to a sub-agent.
        if self.visits.is_done(ref):
            # A workflow must run to give its output again, and replays all inside it. ADK would also
            # repeat any other finished node that gave no output.
            if isinstance(node, Workflow):
                return await launch(private.with_run(node, partial(self.run_node, node, parent)))
            output = stored_output(above, node, path) if as_tool else None
            return await launch(private.with_run(node, partial(_give, output)))
        if tag_of(node).plumbing:
            return await launch(private.with_run(node, partial(self.run_node, node, parent)))
        place = self._place(parent, node, as_tool=as_tool)
        visit = self.visits.enter(parent, place, ref, input_fingerprint(given, place))
        if self.code:
            self.code.child_begins(parent)
        try:
            ctx = await launch(private.with_run(node, partial(self.run_node, node, visit)))
        except BaseException:
            self.visits.leave(visit, "canceled")
            raise
        if ctx.route is not None:
            visit.routes = tuple(
                map(str, json_safe(ctx.route if isinstance(ctx.route, list) else [ctx.route]))
            )
        self.visits.leave(visit, "failed" if ctx.error else "completed")
        if self.code:
            await self.code.child_ends(parent, visit)
        return ctx

    def place_of(self, parent: Visit, agent: BaseAgent) -> Place:
        return self._place(parent, agent, as_tool=False)

    def _place(self, parent: Visit, node: BaseNode, *, as_tool: bool) -> Place:
        known = locate(parent.place, lineage(node), as_tool=as_tool)
        return known or self.visits.adopt(parent, read_shape(node, "tool" if as_tool else "child"))

    def _set_current(self, invocation: InvocationContext, visit: Visit, *, entered: bool) -> None:
        assert invocation.run_config is not None
        current = CurrentVisit(self, visit, invocation.invocation_id, entered)
        invocation.run_config = invocation.run_config.model_copy(update={"current": current})

    # Agents.

    def agent_begins(self, agent: BaseAgent, invocation: InvocationContext, current: CurrentVisit) -> None:
        visit = self._visit_for(agent, invocation, current)
        visit.error, visit.ending = None, False
        self._sources.agents.note(agent, invocation, visit, visit.voice.visit)
        self._set_current(invocation, visit, entered=True)
        if invocation.invocation_id == self.invocation_id:  # An `AgentTool` never streams.
            self._streaming.apply(agent, invocation, visit, partial(self.reader.read_piece, visit))
        if self.placeholders:
            self.placeholders.replace(invocation, visit, self.reader.calls)
        self.reporters.use(visit)
        again = visit.resumed and visit not in self._placed
        self._placed.add(visit)
        past = self.visits.past[visit.voice.visit] if again else None
        is_walked = self.walks_back and past is not None and past.start.after is not None
        place_agent(agent, invocation, None if is_walked else past)

    def model_begins(self, request: LlmRequest, visit: Visit, invocation_id: str) -> None:
        self.reader.start_again(visit)
        self.offer_tools(request, visit, invocation_id)
        self.visits.record(
            ModelCalled(visit.voice, request.model or "", len(request.contents), len(request.tools_dict))
        )

    def offer_tools(self, request: LlmRequest, visit: Visit, invocation_id: str) -> None:
        offer = self._offer if invocation_id == self.invocation_id else Offered(notes=self._offer.notes)
        # A forced choice holds for an agent's first reply only, or it could never stop calling.
        has_replied = visit in self.reader.calls.client_tools or (visit.resumed and visit not in self.unheard)
        choice = None if has_replied else self._tool_choice
        granted = self.placeholders.client_tools(visit, offer) if self.placeholders else None
        names = add_offer(request, offer, visit.place, choice, granted)
        if self.visits.plan.config.ag_ui_adk:  # That package leaves a toolset's prefix on a call.
            names = {name: name for name in names}
        self.reader.calls.client_tools[visit] = names
        self.reader.calls.facts.note_tools(visit, request.tools_dict)

    def invoked(self, invocation_id: str) -> None:
        if self.invocation_id != invocation_id:
            self.invocation_id = invocation_id
            self.visits.record(Invoked(invocation_id))

    def _visit_for(self, agent: BaseAgent, invocation: InvocationContext, current: CurrentVisit) -> Visit:
        parent = current.visit
        if stand_in := self._sources.stand_in(agent, invocation, parent):
            return stand_in
        as_tool = invocation.invocation_id != (current.invocation_id or self.invocation_id)
        if not as_tool and not current.entered and (tag_of(agent).name or agent.name) == parent.voice.name:
            self.visits.leave_children(parent)
            return parent
        place = self._place(parent, agent, as_tool=as_tool)
        # An agent that transfers or is cut short gets no callback at its end.
        one_at_a_time = parent.place.node.kind in ("sequence", "loop", "agent") and not as_tool
        for sibling in list(parent.running):
            if one_at_a_time or (sibling.ending and parent.place.node.kind != "parallel"):
                self.visits.leave(sibling)
        return self.visits.enter(parent, place, given=input_fingerprint(invocation.user_content, place))

    def agent_ends(self, agent: BaseAgent, invocation: InvocationContext, visit: Visit) -> None:
        is_buffered = any(place.node.buffers for place in visit.place.lineage() if place is not visit.place)
        visit.ending = bool(agent.after_agent_callback) or is_buffered
        if not (visit.ending or self._ends_elsewhere(invocation, visit)):
            self.visits.leave(visit)

    def agent_fails(self, invocation: InvocationContext, visit: Visit, error: Exception) -> None:
        self.explain(error)
        if not self._ends_elsewhere(invocation, visit):
            self.visits.leave(visit, "failed")

    def explain(self, error: Exception) -> TaskError:
        """Remembered from first sight, because a `ParallelAgent` re-raises an error without its cause."""
        return self._explained.setdefault(id(error), (error, failures.of_exception(error)))[1]

    def _ends_elsewhere(self, invocation: InvocationContext, visit: Visit) -> bool:
        return visit is self._sources.node_of(invocation) or visit is self.visits.root

    # Tools.

    def tool_begins(self, tool: object, ctx: Context, visit: Visit) -> None:
        self._watch_children(ctx, visit, as_tool=True)
        call = self.reader.calls.find(visit, ctx.function_call_id)
        self.reporters.use(visit, call.event.call_id if call else None)
        if not getattr(tool, "include_plugins", True):
            report_to(None)  # Its agents are not watched, and must not borrow their caller's voice.
        self.reader.calls.facts.start(call.event if call else None)
        if call and (node := private.node_behind(tool)):
            call.callee = self._place(visit, node, as_tool=True).most_hidden_voice

    async def tool_ends(self, ctx: Context, visit: Visit) -> None:
        call = self.reader.calls.find(visit, ctx.function_call_id)
        await self.reporters.use(visit, call.event.call_id if call else None).finish()
        self.reader.calls.facts.stop(call.event if call else None)
        if call and call.callee:
            for child in list(visit.running):
                if child.place.path == call.callee.path and child.ending:
                    self.visits.leave(child)
            for key in written(ctx.actions):
                self.reader.writers.setdefault((visit.voice.visit, key), call.callee)

    # Events.

    def maker_of(self, event: AdkEvent) -> Visit | None:
        return self._sources.of(event, self.invocation_id)

    async def read(self, event: AdkEvent) -> list[tuple[str, int, Voice]]:
        """An event that the runner yields. Gives the name, version and voice of each artifact saved."""
        # Who made it is settled first, so that a hook cannot pass it off as another node's.
        if (visit := self._sources.of(event, self.invocation_id)) is None:
            return []
        hooks, saved = self._hooks, []
        events = await hooks.edit(event) if hooks.has_work else [event]
        if not (events or event.partial) and text_of(event):
            self.reader.start_again(visit)  # The hook has dropped a reply.
        for edited in events:
            if not edited.partial:
                await self.reader.calls.prepare_results(edited)
            self.reader.read(edited, visit)
            for name, value in await hooks.custom_events(edited) if hooks.has_work else ():
                self.reader.read_custom(name, value, visit)
            if not edited.partial:
                state = self.edits.state_of(event.id, edited, visit.place.node.output_key)
                self.reader.read_state(state, visit, failed=failures.is_error(edited))
                versions = edited.actions.artifact_delta.items()
                saved += [(name, version, self.reader.saver(name, visit)) for name, version in versions]
        return saved

    def read_in_tool(self, event: AdkEvent, caller: Visit) -> None:
        """An event inside an `AgentTool`. Its state writes count only when they come out in the result."""
        if visit := self._sources.of(event, self.invocation_id):
            # It is read before any plugin or hook could change its text, so text that one might is left out.
            may_change = self._streaming.edits_events
            with reading(None if event.partial else event.id, event.invocation_id):
                self.reader.read(without_text(event) if may_change else event, visit, can_pause=False)
                for name, value in self._hooks.metadata(event):
                    self.reader.read_custom(name, value, visit)
            for key in written(event.actions):
                writer = self.reader.writers.pop((visit.voice.visit, key), visit.voice)
                self.reader.writers[caller.voice.visit, key] = writer


async def _give(output: Any, *, ctx: Context, node_input: Any) -> AsyncGenerator[AdkEvent, None]:
    if output is not None:
        ctx.output = output
    return
    yield
