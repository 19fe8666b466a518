"""Pins what we rely on in ADK that it does not promise."""

import importlib

import pytest
from google.adk.agents import config_agent_utils
from google.adk.agents.context import Context
from google.adk.agents.run_config import StreamingMode
from google.adk.apps import App
from google.adk.plugins import BasePlugin
from google.adk.runners import InMemoryRunner
from google.adk.tools import AgentTool, FunctionTool
from google.adk.workflow import Node, node

from footlights.adk import private
from footlights.errors import ConfigError
from tests.support.agents import agent, chain, sequence


async def run(root):
    return await InMemoryRunner(node=root).run_debug("Hi", quiet=True)


async def test_a_plugin_can_call_an_agents_callbacks_in_place_of_adk():
    calls = []

    class InPlace(BasePlugin):
        async def before_agent_callback(self, *, agent, callback_context):
            return await private.in_place_of_adk([lambda _: calls.append("ours")], callback_context)

    root = agent("a", before_agent_callback=lambda _: calls.append("ADK's"))
    runner = InMemoryRunner(app=App(name="app", root_agent=root, plugins=[InPlace("in_place")]))
    events = await runner.run_debug("Hi", quiet=True)
    assert (calls, events[-1].content.parts[0].text) == (["ours"], "a speaks.")


async def test_every_child_of_a_context_goes_through_one_door():
    launched = []

    async def around(child, run_id, launch, node_input):
        launched.append(f"{child.name}@{run_id}")
        return await launch(watched(child))

    def watched(original):
        def run_node(*, ctx, node_input):
            private.intercept_children(ctx, around)
            return original.run(ctx=ctx, node_input=node_input)

        return private.with_run(original, run_node)

    @node(rerun_on_resume=True)
    async def spawn(ctx):
        return [await ctx.run_node(agent("child"), "x")] * 2

    root = chain(spawn, agent("worker", parallel_worker=True))
    await run(watched(root))
    assert launched == ["spawn@1", "child@1", "worker@1", "worker@1", "worker@2"]
    assert "run" not in vars(root)


async def test_an_agent_has_its_own_copy_of_the_invocation():
    modes = []

    def change(callback_context):
        invocation = private.invocation_of(callback_context)
        invocation.run_config = invocation.run_config.model_copy(update={"streaming_mode": StreamingMode.SSE})

    def look(callback_context):
        modes.append(callback_context.run_config.streaming_mode)

    inner = sequence(agent("a", before_agent_callback=look), name="inner", before_agent_callback=change)
    await run(sequence(inner, agent("b", before_agent_callback=look)))
    assert modes == [StreamingMode.SSE, StreamingMode.NONE]


def test_the_nodes_behind_workers_and_tools():
    class Each(Node):
        pass

    def lookup(city: str):
        """Look a city up."""

    workers = chain(agent("a", parallel_worker=True), Each(name="b", parallel_worker=True)).graph.nodes[1:]
    assert [private.worker_body(worker).name for worker in workers] == ["a", "b"]
    tools = agent("boss", tools=[AgentTool(agent("c")), node(lookup)]).tools
    assert [private.node_behind(tool).name for tool in tools] == ["c", "lookup"]


def test_a_function_nodes_parameters_can_be_read():
    def work(context: Context, node_input, draft=None): ...

    assert private.function_parameters(node(work)) == ["ctx", "node_input", "draft"]
    assert private.function_parameters(agent("a")) is None


async def test_a_copy_of_an_agent_runs_another_body():
    original, ran = agent("a"), []

    def body(invocation):
        ran.append(invocation.agent.name)
        return private.body_of(original)(invocation)

    [event] = await run(sequence(private.with_body(original, body)))
    assert (ran, event.content.parts[0].text) == (["a"], "a speaks.")


def test_a_worker_that_adk_keeps_elsewhere_is_an_error():
    class Each(Node):
        pass

    worker = Each(name="each", parallel_worker=True)
    worker._inner_node = None
    with pytest.raises(ConfigError, match="has changed how it runs a parallel worker"):
        private.worker_body(worker)


def test_a_tool_whose_need_for_approval_cannot_be_read_is_an_error():
    tool = FunctionTool(lambda: None, require_confirmation=True)
    assert private.may_pause(tool)
    assert not private.may_pause(FunctionTool(lambda: None))
    del tool._require_confirmation
    with pytest.raises(AttributeError):
        private.may_pause(tool)


def test_yaml_that_is_read_without_our_hooks_is_an_error(monkeypatch):
    with pytest.raises(ConfigError, match="reads a YAML file"), private.yaml_hooks(open, importlib):
        pass
    monkeypatch.delattr(config_agent_utils, "importlib")
    with pytest.raises(ConfigError, match="imports the code"), private.yaml_hooks(open, importlib):
        pass


def test_only_a_plain_agent_tool_has_a_session_of_its_own():
    root = agent("a", sub_agents=[agent("b", mode="single_turn"), agent("c", mode="task")])
    assert [private.has_own_session(tool) for tool in (*root.tools, AgentTool(agent("d")))] == [
        False,
        False,
        True,
    ]
