"""Builds a shape from plain ADK parts, with a marker in all that each node says, passes or writes."""

import itertools

from google.adk.agents import BaseAgent, LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.events import Event
from google.adk.tools import AgentTool, ToolContext
from google.adk.workflow import START, Edge, FunctionNode, JoinNode, Workflow, node
from google.genai import types

from footlights.testing import Call, Pause, ScriptedModel, Thought

from .shapes import (
    ITEMS,
    ROUNDS,
    Agent,
    Custom,
    Cycle,
    Fan,
    Flow,
    Function,
    Loop,
    Node,
    Parallel,
    Route,
    Sequence,
    Workers,
    marker,
    parts,
)


def marks(shape, above=()):
    """The marks in a shape, by path, as `footlights.toml` takes them."""
    path = (*above, shape.name) if isinstance(shape, Node) else above
    found = {"/".join(path): shape.mark} if isinstance(shape, Node) and shape.mark else {}
    for part in parts(shape):
        found |= marks(part, path)
    return found


class Backwards(BaseAgent):
    closing_words: object = None

    async def _run_async_impl(self, ctx):
        for child in reversed(self.sub_agents):
            async for event in child.run_async(ctx):
                yield event
        if self.closing_words:
            content = types.ModelContent(self.closing_words())
            yield Event(author=self.name, invocation_id=ctx.invocation_id, branch=ctx.branch, content=content)


class Built:
    """`root` is good for one turn. `made` gathers the markers as the run makes them."""

    def __init__(self, shape):
        self.made = set()
        self.root = self.build(shape)

    def word(self, shape, kind, visit):
        self.made.add(word := marker(shape, kind, visit))
        return word

    def build(self, shape, **options):
        match shape:
            case Agent():
                return self.agent(shape, **options)
            case Function():
                return self.function(shape)
            case Workers():
                return self.workers(shape)
            case Flow():
                edges = []
                self.wire(shape.steps, [(START, None)], edges)
                return Workflow(name=shape.name, edges=edges, **options)
        group = {"name": shape.name, "sub_agents": [self.build(step) for step in shape.steps]}
        match shape:
            case Sequence():
                return SequentialAgent(**group)
            case Parallel():
                return ParallelAgent(**group)
            case Loop():
                return LoopAgent(**group, max_iterations=ROUNDS)
            case Custom():
                words = (self.word(shape, "text", visit) for visit in itertools.count(1))
                return Backwards(**group, closing_words=words.__next__ if shape.says else None)

    def agent(self, shape, **options):
        def work(note: str, visit: int, tool_context: ToolContext):
            tool_context.state[f"key{shape.id}"] = self.word(shape, "state", visit)
            return {"found": self.word(shape, "result", visit)}

        tools = [work] if shape.works else []
        sub_agents = [self.build(shape.transfer)] if shape.transfer else []
        match shape.helper and shape.helper.how:
            case "agent_tool" | "skip_summarization" as how:
                tools.append(AgentTool(self.build(shape.helper.node), how == "skip_summarization"))
            case "single_turn":
                sub_agents.append(self.build(shape.helper.node, mode="single_turn"))
            case "node_tool":
                tools.append(self.build(shape.helper.node, input_schema=str))
        replies = (reply for visit in itertools.count(1) for reply in self.script(shape, visit))
        return LlmAgent(
            name=shape.name,
            model=ScriptedModel(lambda _: next(replies)),
            tools=tools,
            sub_agents=sub_agents,
            output_key=f"output{shape.id}" if shape.output_key else None,
            **options,
        )

    def script(self, shape, visit):
        def word(kind):
            return self.word(shape, kind, visit)

        if shape.works:
            yield [word("aside"), Call("work", note=word("args"), visit=visit)]
        if shape.helper:
            yield Call(shape.helper.node.name, request=word("request"))
            if shape.helper.how == "skip_summarization":
                return
        last = Call("transfer_to_agent", agent_name=shape.transfer.name) if shape.transfer else word("text")
        yield [Thought(word("thought")), last]

    def workers(self, shape):
        visits = itertools.count(1)

        def reply(_):
            visit = next(visits)
            head_start = 0.01 * (-visit % ITEMS)  # Later items finish sooner.
            thought = Thought(self.word(shape, "thought", visit))
            return [Pause(head_start), thought, self.word(shape, "text", visit)]

        return LlmAgent(name=shape.name, model=ScriptedModel(reply), parallel_worker=True)

    def function(self, shape):
        visits = itertools.count(1)
        children = [self.build(child) for child in shape.children]

        async def run(ctx):
            visit = next(visits)
            ctx.state[f"key{shape.id}"] = self.word(shape, "state", visit)
            for child in children:
                await ctx.run_node(child, "Go on.")
            match shape.returns:
                case "text":
                    return self.word(shape, "text", visit)
                case "data":
                    return {"value": self.word(shape, "data", visit)}
                case "items":
                    return [self.word(shape, "data", visit), *["more"] * (ITEMS - 1)]
            return None

        return FunctionNode(func=run, name=shape.name, rerun_on_resume=bool(children))

    def wire(self, steps, ends, edges):
        """Add the steps after some loose ends, each a node and a route, and give the new loose ends."""

        def attach(target, ends):
            edges.extend(Edge(from_node=source, to_node=target, route=route) for source, route in ends)
            return target

        for step in steps:
            match step:
                case Route():
                    router = attach(_router(step.name, [step.taken]), ends)
                    branches = enumerate(step.branches)
                    ends = [end for n, branch in branches for end in self.wire(branch, [(router, n)], edges)]
                case Fan():
                    tips = [end for branch in step.branches for end in self.wire(branch, ends, edges)]
                    ends = [(attach(JoinNode(name=step.name), tips), None)]
                case Cycle():
                    gate = _router(step.name, ["again"] * (ROUNDS - 1) + ["done"])
                    attach(gate, self.wire(step.steps, [*ends, (gate, "again")], edges))
                    ends = [(gate, "done")]
                case _:
                    ends = [(attach(node(self.build(step)), ends), None)]
        return ends


def _router(name, routes):
    choices = itertools.cycle(routes)
    return FunctionNode(func=lambda: Event(route=next(choices)), name=name)
