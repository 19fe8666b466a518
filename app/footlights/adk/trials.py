"""The scripted pipelines of the self-test. Each leans on something that ADK does not promise."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from google.adk.agents import LlmAgent, SequentialAgent
from google.adk.tools import AgentTool, FunctionTool
from google.adk.workflow import BaseNode, Workflow

from footlights.testing import Call, ScriptedModel

SECRET = "Backstage"
"""What every hidden agent says. It is one word, so that a streamed piece holds all of it."""
ANSWER = "Welcome."


@dataclass(frozen=True)
class Trial:
    """A pipeline whose user must read `ANSWER` and nothing else."""

    root: BaseNode
    needs_approval: bool = False
    acts: list[str] = field(default_factory=list)
    """Gains an entry each time that the tool which needs approval runs."""


def _agent(name: str, says: str) -> LlmAgent:
    return LlmAgent(name=name, model=ScriptedModel(says))


def _hidden_namesake() -> Trial:
    drafting = Workflow(name="drafting", edges=[("START", _agent("writer", SECRET))])
    return Trial(Workflow(name="trial", edges=[("START", drafting, _agent("writer", ANSWER))]))


def _closing_function() -> Trial:
    def publish(node_input: str) -> str:
        return node_input.replace(SECRET, ANSWER)

    return Trial(Workflow(name="trial", edges=[("START", _agent("writer", SECRET), publish)]))


def _agent_tool() -> Trial:
    model = ScriptedModel(Call("expert", request="Help."), ANSWER)
    return Trial(LlmAgent(name="trial", model=model, tools=[AgentTool(_agent("expert", SECRET))]))


def _approval() -> Trial:
    acts: list[str] = []

    async def book() -> str:
        """Make a booking."""
        acts.append("book")
        return "Done."

    tool = FunctionTool(book, require_confirmation=True)
    clerk = LlmAgent(name="clerk", model=ScriptedModel(Call("book"), SECRET), tools=[tool])
    return Trial(SequentialAgent(name="trial", sub_agents=[clerk, _agent("host", ANSWER)]), True, acts)


def _callback() -> Trial:
    calls: list[object] = []
    model = ScriptedModel(lambda _: ANSWER if len(calls) == 1 else f"The callback ran {len(calls)} times.")
    return Trial(LlmAgent(name="trial", model=model, before_agent_callback=partial(list.append, calls)))


TRIALS: dict[str, Callable[[], Trial]] = {
    "a hidden namesake": _hidden_namesake,
    "a closing function": _closing_function,
    "an agent tool": _agent_tool,
    "an approval": _approval,
    "a callback": _callback,
}
