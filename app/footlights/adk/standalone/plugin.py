"""Visibility without the gateway: a plugin that says on each event whom it is for."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from google.adk.agents import BaseAgent, InvocationContext, RunConfig
from google.adk.agents.context import Context
from google.adk.events import Event, EventActions
from google.adk.models import LlmRequest
from google.adk.plugins import BasePlugin
from google.adk.tools import BaseTool

from footlights.adk import private
from footlights.adk.annotations import PUBLIC, WITHHELD, annotate_span, annotations
from footlights.adk.pipeline import Pipeline, unpack
from footlights.adk.reading.reader import is_prompt
from footlights.adk.standalone.follower import Follower, current_inbox, following, report_to_followers
from footlights.adk.standalone.locator import Located, Locator
from footlights.errors import ConfigError
from footlights.events import Voice
from footlights.topology.inference.messages import heard, prompting, speaking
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
        if isinstance(root, Mapping):
            raise ConfigError("VisibilityPlugin takes the pipeline's root, not a map of visibilities.")
        _, self._root, self._plan = unpack(root if isinstance(root, Pipeline) else Pipeline(root))
        report_to_followers(self._root)

    async def before_run_callback(self, *, invocation_context: InvocationContext) -> None:
        root = Located(self._plan.root, self._root)
        outer, agent = _run_state(invocation_context), invocation_context.agent
        if outer and outer.agent and agent:  # An `AgentTool` has a runner of its own.
            root = Located(outer.locator.callee(outer.agent.place, agent), agent)
        _hand_down(invocation_context, _RunState(Locator(self._plan, root)))
        if (inbox := current_inbox.get()) and not (outer or inbox.follower):
            inbox.follower = Follower(self._plan, self._root, inbox)
            inbox.follower.begin(invocation_context)

    async def after_run_callback(self, *, invocation_context: InvocationContext) -> None:
        _end(invocation_context, completed=not invocation_context.is_aborted)

    async def on_run_error_callback(self, *, invocation_context: InvocationContext, error: Exception) -> None:
        _end(invocation_context, completed=False)

    async def before_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = private.invocation_of(callback_context)
        if run := _run_state(invocation):
            located = run.locator.agent_begins(agent, invocation, run.agent)
            _hand_down(invocation, replace(run, agent=located))
            annotate_span(located.place.voice)
        if found := following(invocation):
            found.follower.agent_begins(agent, invocation, found.current)

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        invocation = private.invocation_of(callback_context)
        if (run := _run_state(invocation)) and run.agent:
            run.agent.open, run.agent.ending = False, bool(agent.after_agent_callback)
        if found := following(invocation):
            found.follower.agent_ends(agent, invocation, found.current.visit)

    async def on_agent_error_callback(
        self, *, agent: BaseAgent, callback_context: Context, error: Exception
    ) -> None:
        invocation = private.invocation_of(callback_context)
        if (run := _run_state(invocation)) and run.agent:
            run.agent.open = False
        if found := following(invocation):
            found.follower.agent_fails(invocation, found.current.visit, error)

    async def before_model_callback(self, *, callback_context: Context, llm_request: LlmRequest) -> None:
        if found := following(private.invocation_of(callback_context)):
            found.follower.model_begins(llm_request, found.current.visit, callback_context.invocation_id)

    async def before_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context
    ) -> None:
        run, node = _run_state(private.invocation_of(tool_context)), private.node_behind(tool)
        if run and run.agent and node:
            caller = run.agent.place
            call = (run.locator.callee(caller, node), tool_context.actions)
            run.calls.setdefault((caller.path, tool.name), []).append(call)
        if found := following(private.invocation_of(tool_context)):
            found.follower.tool_begins(tool, tool_context, found.current.visit)

    async def after_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, result: dict[str, Any]
    ) -> None:
        if found := following(private.invocation_of(tool_context)):
            await found.follower.tool_ends(tool_context, found.current.visit)

    async def on_event_callback(self, *, invocation_context: InvocationContext, event: Event) -> None:
        if found := following(invocation_context):
            if invocation_context.invocation_id == found.follower.invocation_id:
                found.follower.expect(event)
            else:
                found.follower.read_in_tool(event, found.current.visit)
        self._annotate(event, invocation_context)

    def _annotate(self, event: Event, invocation_context: InvocationContext) -> None:
        # With no run state, an earlier plugin has answered in the pipeline's place.
        run = _run_state(invocation_context) or _RunState(Locator(self._plan, Located(self._plan.root, None)))
        place, voice = self._speaker(event, run.locator, invocation_context.invocation_id)
        is_message = voice.kind == "function" and in_chat(voice) and not in_chat(place.voice)
        notes: dict[str, Any] = {**annotations(voice)}
        keys, listing = event.actions.state_delta.keys(), self._plan.config.state.listing
        # A step with no words, such as a transform, sends its state if it is given the mode `full`.
        is_heard = (in_chat(voice) or (voice.pinned and voice.mode == "full")) and not is_message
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
        if agent and agent.ending and place.replaceable:
            return place, heard(place.voice)
        if place.node.kind == "custom" and has_words and is_prompt(event):
            return place, prompting(place, place.voice)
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


def _end(invocation: InvocationContext, *, completed: bool) -> None:
    inbox = current_inbox.get()
    if inbox and inbox.follower and inbox.follower.invocation_id == invocation.invocation_id:
        inbox.follower.end(completed=completed)


def _run_state(invocation: InvocationContext) -> _RunState | None:
    return getattr(invocation.run_config, _ATTRIBUTE, None)


def _hand_down(invocation: InvocationContext, state: _RunState) -> None:
    # On a copy: the caller may give one config to many runs.
    invocation.run_config = (invocation.run_config or RunConfig()).model_copy()
    setattr(invocation.run_config, _ATTRIBUTE, state)
