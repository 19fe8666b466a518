"""Lets a custom agent wait for a child's pause, though its code knows nothing of pauses.

The code sees the events that it would on plain ADK. It is stopped where the child ends, and `replay.py`
brings it back there once the answer has come.
"""

import asyncio
import copy
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import partial
from typing import Any, TypeVar

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent
from google.adk.agents.context import Context
from google.adk.apps import ResumabilityConfig
from google.adk.events import Event as AdkEvent
from google.adk.models import LlmResponse
from google.adk.plugins import BasePlugin
from google.adk.tools import BaseTool
from google.adk.workflow import BaseNode
from google.genai import types

from footlights.adk import private
from footlights.adk.reading.pauses import cannot_resume
from footlights.adk.running.replay import ChildRun, Replay
from footlights.adk.running.watcher import WatchedConfig, current_visit
from footlights.adk.shapes.nodes import kind_of

N = TypeVar("N", bound=BaseNode)


class _Paused(BaseException):
    """Unwinds a custom agent's code. Like a cancellation, it passes through `except Exception`."""


def pausable(node: N) -> N:
    """The node, or if there are custom agents in it, a copy in which they can wait."""
    return _copied(node) if isinstance(node, BaseAgent) and _has_custom(node) else node


def _has_custom(agent: BaseAgent) -> bool:
    return kind_of(agent) == "custom" or any(map(_has_custom, agent.sub_agents))


def _copied(agent: Any) -> Any:
    if kind_of(agent) == "custom":
        is_copy = getattr(private.body_of(agent), "func", None) is _run
        return copy.copy(agent) if is_copy else private.with_body(agent, partial(_run, agent))
    twin = copy.copy(agent)
    twin.sub_agents = [_copied(child) for child in agent.sub_agents]
    for child in twin.sub_agents:
        child.parent_agent = twin
    return twin


async def _run(agent: BaseAgent, invocation: InvocationContext) -> AsyncGenerator[AdkEvent, None]:
    current = current_visit(invocation)
    assert current is not None
    custom = _CustomRun(agent.name, invocation, current.visit)
    custom.task = asyncio.current_task()
    _configure(invocation, child_run=custom.root)
    try:
        with suppress(_Paused):
            async with aclosing(private.body_of(agent)(invocation)) as events:
                async for event in events:
                    if custom.is_past_pause(event):
                        break
                    if custom.is_new(event):
                        custom.pause_passed_on |= bool(event.long_running_tool_ids)
                        yield event
                    if custom.is_last_of_sign_in(event):
                        break
    except Exception:
        if failed := custom.innermost([run for run in custom.runs if run.failed]):
            yield custom.progress(failed).as_event(invocation, agent.name)
        raise
    finally:
        custom.catch_up()
    custom.check_arrived()
    if custom.tool_asked and not custom.pause_passed_on:
        raise cannot_resume(
            f"The custom agent {agent.name} must yield all the events of a child that pauses."
        )
    if waiting := custom.innermost([run for run in custom.runs if run.waiting]):
        yield custom.progress(waiting).as_event(invocation, agent.name)


class _CustomRun(Replay):
    """One run of a custom agent's code, and the rules for when to stop it."""

    tool_asked = False
    pause_passed_on = False
    task: object = None

    def stop_if_paused(self) -> None:
        """Code that runs its children in tasks of its own would never get the exception."""
        if self._is_paused and asyncio.current_task() is self.task:
            raise _Paused

    def is_past_pause(self, event: AdkEvent) -> bool:
        is_childs = event.get_function_responses() or any(run.name == event.author for run in self.runs)
        return self._is_paused and not is_childs and all(run.ended for run in self.runs)

    def is_last_of_sign_in(self, event: AdkEvent) -> bool:
        """ADK makes no callback at the end of an agent that has asked for a credential."""
        for run in self.runs:
            is_over = run.waiting and run.invocation.end_invocation and event.author == run.name
            if is_over and event.get_function_responses() and not event.actions.requested_tool_confirmations:
                return all(other.ended or other in run.lineage() for other in self.runs)
        return False

    @staticmethod
    def innermost(runs: list[ChildRun]) -> list[ChildRun]:
        return [run for run in runs if not any(other.parent is run for other in runs)]

    @property
    def _is_paused(self) -> bool:
        return any(run.waiting for run in self.runs) and (self.pause_passed_on or not self.tool_asked)


class CustomAgentPlugin(BasePlugin):
    """Follows the children of custom agents. It goes first, so no other plugin sees a replayed child."""

    def __init__(self, *, app_is_resumable: bool) -> None:
        super().__init__(name="footlights_custom_agents")
        self._app_is_resumable = app_is_resumable

    async def before_agent_callback(
        self, *, agent: BaseAgent, callback_context: Context
    ) -> types.Content | None:
        invocation = private.invocation_of(callback_context)
        if not isinstance(invocation.run_config, WatchedConfig):
            return None
        parent: ChildRun | None = invocation.run_config.child_run
        if parent and _is_delegated(parent, invocation):
            # A model's delegates go on from a pause as they do anywhere else.
            if (
                not isinstance(agent, LlmAgent)
                and invocation.invocation_id == parent.invocation.invocation_id
            ):
                invocation.resumability_config = ResumabilityConfig(is_resumable=True)
            _configure(invocation, child_run=(parent := None))
        if not self._app_is_resumable and _has_own_body(agent):
            # In a resumable run, agents yield checkpoints: events with no content that count as final.
            invocation.resumability_config = None
        if parent is None:
            return None
        custom = _custom(parent)
        if parent.waiting and parent.visit and parent.visit.voice.kind == "custom":
            custom.stop_if_paused()
        run = custom.begin(parent, agent.name, invocation)
        _configure(invocation, child_run=run)
        if not custom.is_finished(run):
            return None
        if kind_of(agent) in ("sequence", "parallel", "loop"):
            _configure(invocation, current=None)  # It only passes on what its children replay.
            return None
        effects = custom.play(run)
        callback_context.actions.state_delta.update(effects.state_delta)
        callback_context.actions.escalate = effects.escalate or None
        return effects.content

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> None:
        if run := _own_run(callback_context):
            task = asyncio.current_task()
            run.ended = not (task and task.cancelling())
            if run.ended and run.parent and not run.waiting:
                run.replay.keep()
            if run.waiting and run.ended and run.parent:
                _custom(run).stop_if_paused()

    async def on_agent_error_callback(
        self, *, agent: BaseAgent, callback_context: Context, error: Exception
    ) -> None:
        if run := _own_run(callback_context):
            run.ended = run.failed = True

    async def after_model_callback(self, *, callback_context: Context, llm_response: LlmResponse) -> None:
        """Custom code may read a child's reply and not yield it."""
        run = _own_run(callback_context)
        if run and llm_response.content and not llm_response.partial:
            run.effects.content, run.passed_on = llm_response.content, False

    async def after_tool_callback(
        self, *, tool: BaseTool, tool_args: dict[str, Any], tool_context: Context, result: dict[str, Any]
    ) -> None:
        """The child waits from now, however late the custom agent passes that news on."""
        run, actions = _own_run(tool_context), tool_context.actions
        asks = tool.is_long_running or actions.requested_tool_confirmations or actions.requested_auth_configs
        if run and run.parent and asks and (current := current_visit(run.invocation)):
            _custom(run).tool_asked = True
            current.watcher.visits.pause(current.visit)


def _own_run(ctx: Context) -> ChildRun | None:
    config = private.invocation_of(ctx).run_config
    return config.child_run if isinstance(config, WatchedConfig) else None


def _custom(run: ChildRun) -> _CustomRun:
    assert isinstance(run.replay, _CustomRun)
    return run.replay


def _is_delegated(parent: ChildRun, invocation: InvocationContext) -> bool:
    above = parent.invocation
    if above.agent and kind_of(above.agent) == "agent":
        return True
    return (above.invocation_id, above.node_path) != (invocation.invocation_id, invocation.node_path)


def _has_own_body(agent: BaseAgent) -> bool:
    is_stock = private.body_of(agent).__module__.startswith("google.adk.")
    return not is_stock and kind_of(agent) in ("custom", "agent")


def _configure(invocation: InvocationContext, **fields: object) -> None:
    assert invocation.run_config is not None
    invocation.run_config = invocation.run_config.model_copy(update=fields)
