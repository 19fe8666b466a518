"""Visibility without the gateway: a plugin that says on each event whom it is for."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

from google.adk.agents import BaseAgent, InvocationContext, RunConfig
from google.adk.agents.context import Context
from google.adk.events import Event, EventActions
from google.adk.plugins import BasePlugin
from google.adk.tools import BaseTool

from footlights.adk import private
from footlights.adk.annotations import PUBLIC, USER_FACING, WITHHELD, annotate_span, annotations, in_chat
from footlights.adk.pipeline import Pipeline, unpack
from footlights.adk.trail import Spot, Trail
from footlights.events import Voice
from footlights.topology.inference import Plan
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.places import Place
from footlights.topology.speech import heard, speaking

_ATTRIBUTE = "_footlights_bookmark"


@dataclass(frozen=True)
class _Bookmark:
    """Rides on the run config, which ADK hands down, so it goes when the run does."""

    trail: Trail
    agent: Spot | None = None
    calls: dict[tuple[str, str], list[tuple[Place, EventActions]]] = field(default_factory=dict)
    """By caller and tool name: the agent or node behind the tool, and what the call wrote."""


class VisibilityPlugin(BasePlugin):
    """Annotates events and agents' spans with their visibility. It hides nothing: see `filter_events`.

    >>> App(name="shop", root_agent=root, plugins=[VisibilityPlugin(root)])

    Give it a `Pipeline` to add settings. List it first: a plugin that returns a value stops those after it.
    """

    def __init__(self, root: Any, /) -> None:
        super().__init__(name="footlights_visibility")
        _, self._root, plan = unpack(root if isinstance(root, Pipeline) else Pipeline(root))
        self._plan = Plan(plan.root.node, plan.config, relays=False)

    async def before_run_callback(self, *, invocation_context: InvocationContext) -> None:
        root = Spot(self._plan.root, self._root)
        outer, agent = _bookmark(invocation_context), invocation_context.agent
        if outer and outer.agent and agent:  # An `AgentTool` has a runner of its own.
            root = Spot(outer.trail.callee(outer.agent.place, agent), agent)
        _leave(invocation_context, _Bookmark(Trail(self._plan, root)))

    async def before_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = private.invocation_of(callback_context)
        if mark := _bookmark(invocation):
            spot = mark.trail.agent_begins(agent, invocation, mark.agent)
            _leave(invocation, replace(mark, agent=spot))
            annotate_span(spot.place.voice, spot.place.voice.policy)

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        if (mark := _bookmark(private.invocation_of(callback_context))) and mark.agent:
            mark.agent.running = False

    async def on_agent_error_callback(
        self, *, agent: BaseAgent, callback_context: Context, error: Exception
    ) -> None:
        await self.after_agent_callback(agent=agent, callback_context=callback_context)

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> None:
        mark, node = _bookmark(private.invocation_of(tool_context)), private.node_behind(tool)
        if mark and mark.agent and node:
            caller = mark.agent.place
            call = (mark.trail.callee(caller, node), tool_context.actions)
            mark.calls.setdefault((caller.path, tool.name), []).append(call)

    async def on_event_callback(self, *, invocation_context: InvocationContext, event: Event) -> None:
        # With no bookmark, an earlier plugin has answered in the pipeline's place.
        mark = _bookmark(invocation_context) or _Bookmark(Trail(self._plan, Spot(self._plan.root, None)))
        voice = self._voice(event, mark.trail)
        is_message = not in_chat(voice, voice.policy) and self._is_message(event, voice, mark.trail)
        notes: dict[str, Any] = {**annotations(heard(voice) if is_message else voice, voice.policy)}
        if is_message:
            keys = event.actions.state_delta.keys() - set(self._plan.config.state.public)
            name, exceptions = WITHHELD, {"output", *(f"state:{key}" for key in keys)}
        elif notes[USER_FACING]:
            name, exceptions = WITHHELD, set(self._withheld(event, voice, mark))
        else:
            name, exceptions = PUBLIC, event.actions.state_delta.keys() & self._plan.config.state.public
        if exceptions:
            notes[name] = sorted(exceptions)
        event.custom_metadata = (event.custom_metadata or {}) | notes

    def _is_message(self, event: Event, voice: Voice, trail: Trail) -> bool:
        """Whether a function that is not heard has yielded a message, which is for the user all the same."""
        if voice.kind != "function" or not event.content or event.get_function_calls():
            return False
        spoken = speaking(trail.node_place(event), voice)
        return not event.get_function_responses() and in_chat(spoken, voice.policy)

    def _voice(self, event: Event, trail: Trail) -> Voice:
        if place := trail.signer(event):
            return speaking(place, place.voice) if event.content else place.voice
        if event.author == "model" and not (trail.begun or event.node_info.path):
            return replace(self._plan.root.voice, visibility="user")  # A plugin's reply, such as a refusal.
        return trail.unsigned(event)

    def _withheld(self, event: Event, voice: Voice, mark: _Bookmark) -> Iterator[str]:
        state, written = self._plan.config.state, event.actions.state_delta.keys()
        secret = written & state.private
        yield from voice.private
        for result in event.get_function_responses():
            for callee, actions in mark.calls.get((voice.path, result.name or ""), []):
                if not _all_heard(callee):
                    yield f"result:{result.name}"
                    secret |= written & actions.state_delta.keys()
                # With `skip_summarization`, ADK adds the result as text, and may save it as the reply.
                if callee.quietest.muted:
                    yield "text"
                    secret |= written
        yield from (f"state:{key}" for key in secret.difference(state.public))


def _all_heard(place: Place) -> bool:
    voices = (inner.voice for inner in place.walk() if inner.node.kind in SPEAKING_KINDS)
    return all(in_chat(voice, voice.policy) for voice in voices)


def _bookmark(invocation: InvocationContext) -> _Bookmark | None:
    return getattr(invocation.run_config, _ATTRIBUTE, None)


def _leave(invocation: InvocationContext, bookmark: _Bookmark) -> None:
    # On a copy: the caller may give one config to many runs.
    invocation.run_config = (invocation.run_config or RunConfig()).model_copy()
    setattr(invocation.run_config, _ATTRIBUTE, bookmark)
