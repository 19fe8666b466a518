"""Builds a shape from ADK parts and our language, with a marker in all that a node says, passes or writes."""

import functools
import itertools
import operator
from collections import Counter

from google.adk.agents import BaseAgent, LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.events import Event
from google.adk.tools import AgentTool, ToolContext
from google.adk.workflow import START, Edge, FunctionNode, JoinNode, Workflow, node
from google.genai import types

import footlights
from footlights.testing import Call, Pause, ScriptedModel, Thought

from .shapes import (
    ITEMS,
    MARKS,
    ROUNDS,
    Agent,
    Aside,
    Both,
    Choice,
    Custom,
    Cycle,
    Each,
    Fallback,
    Fan,
    Flow,
    Function,
    Loop,
    Node,
    Parallel,
    Phrase,
    Route,
    Sequence,
    Then,
    Until,
    Workers,
    marker,
    parts,
)


def marks(shape, above=(), nth=1, written=False):
    """The marks that are not `written` in the language, by path, as `footlights.toml` takes them."""
    path = (*above, shape.name if nth == 1 else f"{shape.name}#{nth}") if isinstance(shape, Node) else above
    written |= isinstance(shape, Phrase)
    found = {"/".join(path): shape.mark} if isinstance(shape, Node) and shape.mark and not written else {}
    seen = Counter()
    for part in parts(shape):
        seen[key := getattr(part, "id", id(part))] += 1
        found |= marks(part, path, seen[key], written=isinstance(shape, Phrase))
    return found


OPERATORS = {Then: operator.rshift, Both: operator.or_, Fallback: operator.floordiv}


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
    """`root`, or `pipeline` with its marks, is good for one turn. `made` gathers the markers."""

    def __init__(self, shape):
        self.made = set()
        self._terms = {}
        in_language = isinstance(shape, Phrase)
        self.root = self.term(shape).build() if in_language else self.build(shape)
        policy = {"policy": shape.policy} if shape.policy and not in_language else {}
        self.settings = {"nodes": marks(shape), **policy}
        self.pipeline = footlights.Pipeline(self.root, **self.settings)

    def word(self, shape, kind, visit):
        self.made.add(word := marker(shape, kind, visit))
        return word

    def term(self, shape):
        """A step of the language, or a bare ADK node if it has no marks. One used twice is built once."""
        if shape.id not in self._terms:
            term = (
                self.phrase(shape).named(shape.name)
                if isinstance(shape, Phrase | Aside)
                else self.build(shape)
            )
            if shape.mark in MARKS:
                term = getattr(footlights.step(term), shape.mark)()
            elif shape.mark:
                term = footlights.step(term).event_mode(shape.mark)
            self._terms[shape.id] = getattr(footlights.step(term), shape.policy)() if shape.policy else term
        return self._terms[shape.id]

    def phrase(self, shape):
        terms = [self.term(part) for part in parts(shape)]
        match shape:
            case Aside():
                return self.aside(shape)
            case Choice():
                route = footlights.Route("choice")
                for index, term in enumerate(terms[:-1]):
                    route = route.eq("yes" if index == shape.taken else "no", term)
                return route.otherwise(terms[-1])
            case Until(capped=True):
                return footlights.loop_until(lambda _: False, *terms, max_iterations=ROUNDS)
            case Until():
                verdicts = itertools.cycle([False] * (ROUNDS - 1) + [True])
                return footlights.loop_until(lambda _: next(verdicts), *terms)
            case Each():
                return footlights.map_over("items", *terms, concurrency=shape.concurrency)
        if not isinstance(terms[1], footlights.Agent):  # An operator needs one side to be ours.
            terms[0] = footlights.step(terms[0])
        return functools.reduce(OPERATORS[type(shape)], terms)

    def aside(self, shape):
        visits = itertools.count(1)
        match shape.kind:
            case "transform":
                given = {"choice": "Yes\n", "items": ["more"] * ITEMS}
                return footlights.transform(lambda _: given | self.writes(shape, next(visits)))
            case "tap":
                return footlights.tap(lambda _: self.word(shape, "ignored", next(visits)))
        return footlights.checkpoint(shape.name)

    def writes(self, shape, visit):
        """All writers share one key, so undoing a failed choice puts back what another node wrote."""
        return dict.fromkeys([f"key{shape.id}", "shared"], self.word(shape, "state", visit))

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
            tool_context.state.update(self.writes(shape, visit))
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
        return (footlights.Agent if shape.ours else LlmAgent)(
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
        failure = [RuntimeError(word("error"))] if shape.fails else []
        yield [_head_start(visit), Thought(word("thought")), last, *failure]

    def workers(self, shape):
        visits = itertools.count(1)

        def reply(_):
            visit = next(visits)
            thought = Thought(self.word(shape, "thought", visit))
            return [_head_start(visit), thought, self.word(shape, "text", visit)]

        return LlmAgent(name=shape.name, model=ScriptedModel(reply), parallel_worker=True)

    def function(self, shape):
        visits = itertools.count(1)
        children = [self.build(child) for child in shape.children]

        async def run(ctx):
            visit = next(visits)
            ctx.state.update(self.writes(shape, visit))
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


def _head_start(visit):
    """Later items of a map finish sooner."""
    return Pause(0.005 * (-visit % ITEMS))


def _router(name, routes):
    choices = itertools.cycle(routes)
    return FunctionNode(func=lambda: Event(route=next(choices)), name=name)
