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
from footlights.adk.annotations import PUBLIC, WITHHELD, annotate_span, annotations
from footlights.adk.pipeline import Pipeline, unpack
from footlights.adk.standalone.locator import Located, Locator
from footlights.events import Voice
from footlights.topology.inference.messages import heard, speaking
from footlights.topology.inference.plan import Plan
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.places import Place
from footlights.view.rules import in_chat, shows_state

_ATTRIBUTE = "_footlights_run_state"


@dataclass(frozen=True)
class _RunState:
    """Rides on the run config, which ADK hands down, so it goes when the run does."""

    locator: Locator
    agent: Located | None = None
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
        root = Located(self._plan.root, self._root)
        outer, agent = _run_state(invocation_context), invocation_context.agent
        if outer and outer.agent and agent:  # An `AgentTool` has a runner of its own.
            root = Located(outer.locator.callee(outer.agent.place, agent), agent)
        _hand_down(invocation_context, _RunState(Locator(self._plan, root)))

    async def before_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = private.invocation_of(callback_context)
        if run := _run_state(invocation):
            located = run.locator.agent_begins(agent, invocation, run.agent)
            _hand_down(invocation, replace(run, agent=located))
            annotate_span(located.place.voice)

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        if (run := _run_state(private.invocation_of(callback_context))) and run.agent:
            run.agent.open = False

    async def on_agent_error_callback(
        self, *, agent: BaseAgent, callback_context: Context, error: Exception
    ) -> None:
        await self.after_agent_callback(agent=agent, callback_context=callback_context)

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> None:
        run, node = _run_state(private.invocation_of(tool_context)), private.node_behind(tool)
        if run and run.agent and node:
            caller = run.agent.place
            call = (run.locator.callee(caller, node), tool_context.actions)
            run.calls.setdefault((caller.path, tool.name), []).append(call)

    async def on_event_callback(self, *, invocation_context: InvocationContext, event: Event) -> None:
        # With no run state, an earlier plugin has answered in the pipeline's place.
        run = _run_state(invocation_context) or _RunState(Locator(self._plan, Located(self._plan.root, None)))
        place, voice = self._speaker(event, run.locator, invocation_context.invocation_id)
        is_message = voice.kind == "function" and in_chat(voice) and not in_chat(place.voice)
        notes: dict[str, Any] = {**annotations(voice)}
        keys, listing = event.actions.state_delta.keys(), self._plan.config.state.listing
        is_heard = in_chat(voice) and not is_message
        shown = {key for key in keys if shows_state(listing(key), writer_is_heard=is_heard)}
        if in_chat(voice):
            withheld = ["output"] if is_message else self._withheld(event, voice, run)
            name, exceptions = WITHHELD, {*withheld, *(f"state:{key}" for key in keys - shown)}
        else:
            name, exceptions = PUBLIC, shown
        if exceptions:
            notes[name] = sorted(exceptions)
        event.custom_metadata = (event.custom_metadata or {}) | notes

    def _speaker(self, event: Event, locator: Locator, invocation_id: str) -> tuple[Place, Voice]:
        agent = locator.agents.signer(event, invocation_id)
        if event.author == "model" and not (any(locator.agents.runs()) or event.node_info.path):
            return self._plan.root, heard(self._plan.root.voice)  # A plugin's reply, such as a refusal.
        agent = agent or locator.agents.custom_agent(event, invocation_id)
        place = agent.place if agent else locator.node_place(event)
        if agent is None and place.node.kind in ("agent", "custom"):
            # An agent's output is told again on resume, and may be the words of one that it transferred to.
            return place, place.most_hidden_voice
        has_words = event.content and not (event.get_function_calls() or event.get_function_responses())
        may_speak = has_words and (agent or place.node.kind == "function")
        return place, speaking(place, place.voice) if may_speak else place.voice

    def _withheld(self, event: Event, voice: Voice, run: _RunState) -> Iterator[str]:
        state, written = self._plan.config.state, event.actions.state_delta.keys()
        secret: set[str] = set()
        yield from voice.private
        for result in event.get_function_responses():
            for callee, actions in run.calls.get((voice.path, result.name or ""), []):
                if not _all_heard(callee):
                    yield f"result:{result.name}"
                    secret |= written & actions.state_delta.keys()
                # With `skip_summarization`, ADK adds the result as text, and may save it as the reply.
                if callee.most_hidden_voice.muted:
                    yield "text"
                    secret |= written
        yield from (f"state:{key}" for key in secret.difference(state.public))


def _all_heard(place: Place) -> bool:
    voices = (inner.voice for inner in place.walk() if inner.node.kind in SPEAKING_KINDS)
    return all(in_chat(voice) for voice in voices)


def _run_state(invocation: InvocationContext) -> _RunState | None:
    return getattr(invocation.run_config, _ATTRIBUTE, None)


def _hand_down(invocation: InvocationContext, state: _RunState) -> None:
    # On a copy: the caller may give one config to many runs.
    invocation.run_config = (invocation.run_config or RunConfig()).model_copy()
    setattr(invocation.run_config, _ATTRIBUTE, state)
