"""Pipelines of any size. Each has one model agent, or one run of it, for each of `count`."""

from google.adk.agents import BaseAgent, LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.agents.context import Context
from google.adk.workflow import START, JoinNode, Workflow, node

from footlights import loop_until, map_over, step, transform
from footlights.testing import ScriptedModel


def _agent(name="worker", **options):
    return LlmAgent(name=name, model=ScriptedModel("Done."), **options)


def _agents(count):
    return [_agent(f"step_{index}") for index in range(count)]


def _items(count):
    return [f"item {index}" for index in range(count)]


def mapped(count):
    """`map_over`"""
    body = _agent(instruction="Work on {item}.")
    return (transform(lambda state: {"items": _items(count)}) >> map_over("items", body)).to_app().root_agent


def workers(count, at_once=4):
    """`parallel_worker`"""

    async def items():
        return _items(count)

    each = node(_agent(instruction="Work on it."), parallel_worker=True, max_parallel_workers=at_once)
    return Workflow(name="root", edges=[(START, items, each)])


def parallel(count):
    """`ParallelAgent`"""
    return ParallelAgent(name="root", sub_agents=_agents(count))


def fan(count):
    """a graph that fans out"""
    return Workflow(name="root", edges=[(START, tuple(_agents(count)), JoinNode(name="join"), _agent())])


def sequence(count):
    """`SequentialAgent`"""
    return SequentialAgent(name="root", sub_agents=_agents(count))


def chain(count):
    """a graph that is a chain"""
    return Workflow(name="root", edges=[(START, *_agents(count))])


def loop(count):
    """`LoopAgent`"""
    return LoopAgent(name="root", sub_agents=[_agent(include_contents="none")], max_iterations=count)


def until(count):
    """`loop_until`"""
    return loop_until(lambda state: False, step(_agent()), max_iterations=count).to_app().root_agent


def dynamic(count):
    """`ctx.run_node`"""
    agents = _agents(count)

    async def run_each(ctx: Context):
        for agent in agents:
            await ctx.run_node(agent, "Go on.")

    return Workflow(name="root", edges=[(START, node(run_each, rerun_on_resume=True))])


class _Maker(BaseAgent):
    count: int

    async def _run_async_impl(self, ctx):
        for index in range(self.count):
            async for event in _agent(f"step_{index}", include_contents="none").run_async(ctx):
                yield event


def made(count):
    """agents that a custom agent makes"""
    return _Maker(name="root", count=count)


MANY = [parallel, fan, sequence, chain, loop, until, dynamic, made]
