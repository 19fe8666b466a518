"""Has an agent's synchronous callbacks and instruction run in threads. It changes no object of the user's."""

import copy
from collections.abc import Callable
from typing import Any

from google.adk.agents import BaseAgent, LlmAgent
from google.adk.agents.context import Context
from google.adk.plugins import BasePlugin

from footlights.adk import private
from footlights.adk.running.watcher import current_visit
from footlights.blocking import moved

_FIELDS = [
    *(name for name in LlmAgent.model_fields if name.endswith("_callback") and "_agent_" not in name),
    "instruction",
    "global_instruction",
]


class MovingPlugin(BasePlugin):
    """Goes after all other plugins, which is where ADK would call the agent's own callbacks.

    A plugin meets every agent, even one that is made during the run or that only a custom agent's code knows.
    """

    def __init__(self) -> None:
        super().__init__(name="footlights_threads")

    async def before_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> Any:
        callbacks = agent.canonical_before_agent_callbacks
        invocation = private.invocation_of(callback_context)
        answer = None
        if (current := current_visit(invocation)) and current.visit in current.watcher.under_way:
            current.watcher.under_way.remove(current.visit)
            answer = await private.in_place_of_adk([], callback_context)
        elif _moves(callbacks) or (callbacks and _moved_fields(agent)):
            answer = await private.in_place_of_adk(list(map(_moved, callbacks)), callback_context)
        # ADK takes the rest from the context's agent. It is copied last, as a callback may have changed it.
        if fields := _moved_fields(invocation.agent):
            invocation.agent = copy.copy(invocation.agent)
            vars(invocation.agent).update(fields)
        return answer

    async def after_agent_callback(self, *, agent: BaseAgent, callback_context: Context) -> Any:
        if _moves(callbacks := agent.canonical_after_agent_callbacks):
            return await private.in_place_of_adk(list(map(_moved, callbacks)), callback_context)
        return None


def _moved_fields(agent: object) -> dict[str, object]:
    given = {name: getattr(agent, name) for name in _FIELDS} if isinstance(agent, LlmAgent) else {}
    return {
        name: list(map(_moved, value)) if isinstance(value, list) else _moved(value)
        for name, value in given.items()
        if value and _moves(value if isinstance(value, list) else [value])
    }


def _moves(values: list[Any]) -> bool:
    return any(callable(each) and moved.is_movable(each) for each in values)


def _moved(callback: Callable[..., Any]) -> Callable[..., Any]:
    if not _moves([callback]):
        return callback

    async def call(*args: Any, **kwargs: Any) -> Any:
        return await moved.call(callback, *args, **kwargs)

    vars(call)["__wrapped__"] = callback  # ADK reads the signature, to pass arguments by name or position.
    return call
