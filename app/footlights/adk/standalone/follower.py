"""Finds the results that the gateway would show, such as a closing loop's, for a run on a bare `Runner`.

It uses the gateway's own watcher and relay, but only looks on. A result is not an event of ADK's, since
ADK would store it and give it to later models. It waits here for `filter_events` to pick it up.
"""

import asyncio
from collections import deque
from collections.abc import AsyncGenerator, Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from google.adk.agents import BaseAgent, InvocationContext, RunConfig
from google.adk.agents.context import Context
from google.adk.agents.run_config import StreamingMode
from google.adk.events import Event as AdkEvent
from google.adk.models import LlmRequest
from google.adk.workflow import BaseNode
from google.genai import types

from footlights.adk import private
from footlights.adk.annotations import RESULT_OF, annotations
from footlights.adk.running.event_hooks import EventHooks
from footlights.adk.running.reporters import Reporters
from footlights.adk.running.streaming import Streaming
from footlights.adk.running.watcher import CurrentVisit, Watcher, current_visit
from footlights.emit.reporter import Reporter, RunOutput
from footlights.errors import TaskError
from footlights.events import DataWritten, Event, ModelCalled, Offered, TextEnded
from footlights.hooks import Hooks, Scope
from footlights.topology.inference.plan import Plan
from footlights.view.events import View
from footlights.view.rules import in_chat
from footlights.visits.fallbacks import Fallbacks
from footlights.visits.relay import Relay
from footlights.visits.tracker import Visit, Visits

_NO_STREAMING = Streaming(StreamingMode.NONE, False, 0, True, False)
_ANOTHER_ROOT = "VisibilityPlugin was not given the very object that the runner has as its root"
_NO_HOOKS = EventHooks(Hooks(), Scope("", "", ""), False, {})


@dataclass
class Inbox:
    """Where one call of `filter_events` and the plugin meet."""

    results: deque[AdkEvent] = field(default_factory=deque)
    follower: "Follower | None" = None
    """That of the run which is being filtered. A runner that one of its tools starts must not take over."""
    lost_because: str | None = None
    """Why a run's results could not be found."""


current_inbox: ContextVar[Inbox | None] = ContextVar("current_inbox", default=None)


class _PassiveVisits(Visits):
    """Reports a model's error where the gateway would raise it, since plain ADK goes on."""

    def __init__(self, plan: Plan, record: Callable[[Event], None], failed: Callable[[str], None]) -> None:
        super().__init__(plan, record)
        self._failed = failed

    def check(self, visit: Visit) -> None:
        try:
            super().check(visit)
        except TaskError:
            self._failed("a model gave no usable reply")


class _NoReporters(Reporters):
    """Leaves `emit` as it is on any bare runner: it has nowhere to send, so it reads nothing."""

    def use(self, visit: Visit, call_id: str | None = None) -> Reporter:
        return Reporter(self._output, visit.voice, call_id)


class Follower(Watcher):
    """A watcher that changes nothing about the run. Once in doubt of what happened, it gives no results."""

    def __init__(self, plan: Plan, root: BaseNode, inbox: Inbox) -> None:
        visits = _PassiveVisits(plan, self._record, self.give_up)
        nowhere = RunOutput(
            lambda _: None, partial(asyncio.sleep, 0), asyncio.Event(), asyncio.get_running_loop()
        )
        super().__init__(visits, nowhere, _NO_STREAMING, Offered(), None, _NO_HOOKS)
        self.reporters = _NoReporters(nowhere)
        self.active = True
        self.sees_root = isinstance(root, BaseAgent)
        self._inbox = inbox
        self._relay = Relay(visits.places)
        self._fallbacks = Fallbacks()
        self._relayed: set[str] = set()
        self._unread: str | None = None

    def begin(self, invocation: InvocationContext) -> None:
        self.invocation_id = invocation.invocation_id
        events = invocation.session.events
        if any(each.invocation_id == self.invocation_id and each.author != "user" for each in events):
            # ADK's events do not say which nodes ended in silence before the pause.
            self.give_up("the run was resumed")
            return
        current = CurrentVisit(self, self.visits.root)
        invocation.run_config = (invocation.run_config or RunConfig()).model_copy(update={"current": current})
        self.visits.begin()

    def end(self, *, completed: bool) -> None:
        if completed and self.active:
            self.visits.leave(self.visits.root)
        self.active, self._inbox.follower = False, None

    def give_up(self, reason: str) -> None:
        if self.active:
            self.active, self._inbox.lost_because = False, reason

    def expect(self, event: AdkEvent) -> None:
        """The plugin has seen an event. It is read at the filter, after other plugins have changed it."""
        if not self.sees_root and (event.node_info.path or event.author != "model"):
            self.give_up(_ANOTHER_ROOT)
        if self._unread:
            self.give_up("something between the runner and filter_events holds events back or drops them")
        self._unread = None if event.partial else event.id

    async def hear(self, event: AdkEvent) -> None:
        """An event has reached the filter."""
        if not self.active:
            return
        if event.partial:
            # A model's pieces are only a preview, but a node's own code may say nothing else.
            visit = self.maker_of(event)
            if visit and visit.voice.kind != "agent":
                await self.read(event)
        elif event.id == self._unread:
            self._unread = None
            await self.read(event)

    def agent_begins(self, agent: BaseAgent, invocation: InvocationContext, current: CurrentVisit) -> None:
        if not self.sees_root:
            self.give_up(_ANOTHER_ROOT)
            return
        visit = self._visit_for(agent, invocation, current)
        visit.error, visit.ending = None, False
        self._sources.agents.note(agent, invocation, visit, visit.voice.visit)
        self._set_current(invocation, visit, entered=True)

    def model_begins(self, request: LlmRequest, visit: Visit, invocation_id: str) -> None:
        self._record(ModelCalled(visit.voice, request.model or "", len(request.contents), 0))

    def _watch_children(self, ctx: Context, visit: Visit, *, as_tool: bool) -> None:
        private.intercept_children(ctx, partial(self._launch, visit, ctx, as_tool=as_tool))

    def _record(self, event: Event) -> None:
        if not self.active:
            return
        relayed = self._relay.before(event)
        self._relayed.update(filter(None, map(_id_of, relayed)))
        for said in (*relayed, event):
            for each in self._fallbacks.pass_on(said):
                if isinstance(each, TextEnded | DataWritten) and _id_of(each) in self._relayed:
                    self._deliver(each)

    def _deliver(self, words: TextEnded | DataWritten) -> None:
        voice, source = words.voice, words.voice.source
        if source is None or in_chat(source) or not (in_chat(voice) and View()(words)):
            return
        result = AdkEvent(
            invocation_id=self.invocation_id or "",
            author=source.name,
            custom_metadata={**annotations(voice), RESULT_OF: voice.path},
        )
        if isinstance(words, TextEnded):
            result.content = types.Content(role="model", parts=[types.Part(text=words.text)])
        else:
            result.output = words.data
        self._inbox.results.append(result)


class Following(NamedTuple):
    """The follower of the run that a context is in, and the context's visit."""

    follower: Follower
    current: CurrentVisit


def following(invocation: InvocationContext) -> Following | None:
    current = current_visit(invocation)
    if current and isinstance(current.watcher, Follower) and current.watcher.active:
        return Following(current.watcher, current)
    return None


def report_to_followers(root: BaseNode) -> None:
    """Let a follower see the nodes of a root graph, of which ADK tells a plugin nothing.

    A plugin cannot put a copy in the root's place, so this is done to the root itself. In any run that is
    not followed, the root behaves as before.
    """
    if not isinstance(root, BaseAgent):
        vars(root).setdefault("run", partial(_run_root, root))


def _run_root(root: BaseNode, *, ctx: Context, node_input: Any) -> AsyncGenerator[AdkEvent, None]:
    node = ctx.node if ctx.node and type(ctx.node) is type(root) else root  # Its copies come here too.
    run = partial(type(node).run, node)
    if found := following(private.invocation_of(ctx)):
        follower, current = found
        if current.invocation_id is None and ctx.invocation_id == follower.invocation_id:
            follower.sees_root = True
            return follower.run_node(
                private.with_run(node, run), current.visit, ctx=ctx, node_input=node_input
            )
    return run(ctx=ctx, node_input=node_input)


def _id_of(event: Event) -> str | None:
    if isinstance(event, DataWritten):
        return event.artifact_id
    return event.message_id if isinstance(event, TextEnded) else None
