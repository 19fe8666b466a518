"""The ADK graph behind each construct.

Every decision is the output of a node. ADK replays those when a paused run resumes, so a route, loop,
map or fallback goes the way it went before, whatever has happened to the state since.
"""

import inspect
from collections import Counter
from collections.abc import AsyncGenerator, Awaitable, Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from google.adk.agents.context import Context
from google.adk.events import Event, EventActions
from google.adk.workflow import DEFAULT_ROUTE, START, BaseNode, Edge, JoinNode, Workflow, node
from google.genai import types
from pydantic import BaseModel

from footlights.adk import private
from footlights.adk.scans import events_under
from footlights.adk.shapes.tags import tag_of, tagged
from footlights.blocking.threads import in_thread
from footlights.compose.item_state import ItemState
from footlights.events import NodeKind
from footlights.topology import nodes

_LONGEST_RUN = 100


class Code(BaseNode):
    """Runs a coroutine. Unlike a function node, it never looks for parameters in the state."""

    rerun_on_resume: bool = True
    work: Callable[[Context, Any], Awaitable[Any]]

    def _iter_static_children(self) -> Iterator[BaseNode]:
        """How a runner finds the toolsets that it must close."""
        yield from filter(None, [tag_of(self).wraps])

    async def _run_impl(self, *, ctx: Context, node_input: Any) -> AsyncGenerator[Any, None]:
        result = await self.work(ctx, node_input)
        # An event, even an empty one, is how ADK knows on resume that this has been done.
        yield result if isinstance(result, Event) else Event(output=plain(result))


def plumbing(
    name: str, work: Callable[[Context, Any], Awaitable[Any]], wraps: BaseNode | None = None
) -> BaseNode:
    return tagged(Code(name=f"_{name}", work=work), plumbing=True, wraps=wraps)


def plain(value: Any) -> Any:
    """The first step's input is the user's message, which would not survive being stored as an output."""
    if isinstance(value, types.Content):
        return "".join(part.text or "" for part in value.parts or [] if not part.thought) or None
    return value


async def call(function: Callable[..., Any], *args: Any, may_block: bool = False) -> Any:
    blocks = may_block and not inspect.iscoroutinefunction(function)
    result = await in_thread(function, *args) if blocks else function(*args)
    return await result if inspect.isawaitable(result) else result


async def _pass_on(ctx: Context, given: Any) -> Any:
    return given


def distinct(steps: Sequence[BaseNode]) -> list[BaseNode]:
    """ADK needs unique names within a graph, but one step may be used twice."""
    seen: Counter[str] = Counter()
    taken: set[str] = set()
    for outer in steps:
        inner = tag_of(outer).wraps or outer
        tagged(inner, name=inner.name, nth=seen[inner.name])
        seen[inner.name] += 1
        outer.name = next(name for name in _variants(outer.name, seen[inner.name]) if name not in taken)
        taken.add(outer.name)
    return [node(each) for each in steps]


def _variants(name: str, nth: int) -> Iterator[str]:
    while True:
        yield name if nth == 1 else f"{name}_{nth}"
        nth += 1


def workflow(name: str, kind: NodeKind, edges: list[Any], **label: Any) -> Workflow:
    return tagged(Workflow(name=name, edges=edges), kind=kind, **label)


def _link(source: BaseNode, target: BaseNode, depths: tuple[int, int]) -> Edge:
    """An edge that is always taken.

    ADK looks for cycles by recursing along unrouted edges, so a long chain would overflow the stack.
    A default edge with no rival is taken just the same, and ends that search.
    """
    breaks = source is not START and depths[0] // _LONGEST_RUN != depths[1] // _LONGEST_RUN
    return Edge(from_node=source, to_node=target, route=DEFAULT_ROUTE if breaks else None)


def sequence(name: str, steps: list[BaseNode]) -> Workflow:
    pairs = enumerate(pairwise([START, *distinct(steps)]))
    return workflow(name, "sequence", [_link(*pair, (depth, depth + 1)) for depth, pair in pairs])


def dag(name: str, steps: list[BaseNode], sources: list[list[int]]) -> Workflow:
    """Each step runs once, when all its `sources` have ended. They are indexes of steps before it."""
    steps = distinct(steps)
    depths: list[int] = []
    edges: list[Edge] = []

    def lead_to(target: BaseNode, before: list[int]) -> None:
        depths.append(depth := 1 + max((depths[index] for index in before), default=0))
        edges.extend(_link(steps[index], target, (depths[index], depth)) for index in before)

    for index, (target, before) in enumerate(zip(steps, sources, strict=True)):
        gate = _join(f"_join_{index}") if len(before) > 1 else target
        lead_to(gate, before)
        if gate is not target or not before:
            edges.append(Edge(from_node=gate if before else START, to_node=target))
    followed = {index for before in sources for index in before}
    if len(ends := [index for index in range(len(steps)) if index not in followed]) > 1:
        lead_to(_join("_join"), ends)  # ADK allows a workflow only one output.
    own = tuple(nodes.Edge(index, target) for target, before in enumerate(sources) for index in before)
    return tagged(workflow(name, "graph", edges), edges=own)


def _join(name: str) -> BaseNode:
    return tagged(JoinNode(name=name), plumbing=True)


def parallel(name: str, steps: list[BaseNode]) -> Workflow:
    return workflow(name, "parallel", [(START, tuple(distinct(steps)), _join("_join"))])


def route(
    name: str,
    pick: Callable[[Context, Any], Awaitable[int]],
    branches: list[tuple[str, BaseNode]],
    key: str | None,
) -> Workflow:
    async def decide(ctx: Context, given: Any) -> Event:
        given = plain(given)
        return Event(output=given, actions=EventActions(route=await pick(ctx, given)))

    decision = plumbing("decide", decide)
    targets = distinct([branch for _, branch in branches])
    edges = [Edge(from_node=decision, to_node=target, route=index) for index, target in enumerate(targets)]
    conditions = tuple(condition for condition, _ in branches)
    return workflow(
        name, "route", [(START, decision), *edges], routes=conditions, reads=(key,) if key else ()
    )


def loop(name: str, body: BaseNode, done: Callable[[Context], object], cap: int) -> Workflow:
    async def check(ctx: Context, given: Any) -> Event:
        assert ctx.parent_ctx is not None
        escalated = any(event.actions.escalate for event in events_under(ctx.parent_ctx))
        over = escalated or await call(done, ctx) or int(ctx.run_id) >= cap
        return Event(output=plain(given), actions=EventActions(route="done" if over else "again"))

    [body] = distinct([body])
    checker = plumbing("check", check)
    edges = [(START, body, checker), (checker, {"again": body, "done": plumbing("done", _pass_on)})]
    return workflow(name, "loop", edges)


@dataclass(frozen=True)
class MapOptions:
    """The arguments of `map_over` that its graph needs."""

    key: str | None
    item_key: str
    output_key: str | None
    concurrency: int


def for_each(
    name: str, items: Callable[[Context, Any], list[Any]], body: BaseNode, options: MapOptions
) -> Workflow:
    async def list_items(ctx: Context, given: Any) -> list[Any]:
        return items(ctx, given)

    async def run_item(ctx: Context, item: Any) -> Any:
        private.replace_state(ctx, ItemState(ctx, {options.item_key: item}))
        return await ctx.run_node(body, item)

    async def keep(ctx: Context, results: list[Any]) -> list[Any]:
        if options.output_key:
            ctx.state[options.output_key] = results
        return results

    each = node(
        plumbing("each", run_item, wraps=body),
        parallel_worker=True,
        max_parallel_workers=options.concurrency,
    )
    steps = (plumbing("items", list_items), tagged(each, plumbing=True, wraps=body), plumbing("keep", keep))
    reads = (options.key,) if options.key else ()
    return workflow(name, "map", [(START, *steps)], reads=reads, writes=options.output_key)


def fallback(name: str, choices: list[BaseNode]) -> Workflow:
    def attempt(choice: BaseNode) -> BaseNode:
        async def run(ctx: Context, given: Any) -> Event:
            before = ctx.state.to_dict()
            try:
                return Event(
                    output=await ctx.run_node(choice, given), actions=EventActions(route="succeeded")
                )
            except Exception:  # noqa: BLE001 - ADK has logged it, and the next choice takes over.
                written = {key for event in events_under(ctx) for key in event.actions.state_delta}
                undo = {key: before.get(key) for key in written}
                return Event(output=plain(given), actions=EventActions(route="failed", state_delta=undo))

        return plumbing(f"try_{choice.name}", run, wraps=choice)

    *earlier, last = distinct(choices)
    attempts = [attempt(choice) for choice in earlier]
    failures = [
        (each, {"failed": following}) for each, following in zip(attempts, [*attempts[1:], last], strict=True)
    ]
    done = plumbing("done", _pass_on)
    successes = [(each, {"succeeded": done}) for each in attempts]
    return workflow(name, "fallback", [(START, attempts[0]), *failures, *successes])


def aside(name: str, kind: NodeKind, effect: Callable[[Context], Awaitable[None]] | None) -> BaseNode:
    """A step that has an effect at most, and hands its input on untouched."""

    async def run(ctx: Context, given: Any) -> Any:
        if effect:
            await effect(ctx)
        return given

    return tagged(Code(name=name, work=run), kind=kind)


def with_output(agent: BaseNode) -> BaseNode:
    """ADK gives a composite or custom agent no output, so the next step would not see what it said."""

    async def run(ctx: Context, given: Any) -> Any:
        output = await ctx.run_node(agent, given)
        said = (plain(event.content) for event in reversed(events_under(ctx)) if event.author != "user")
        return output if output is not None else next(filter(None, said), given)

    return plumbing(f"run_{agent.name}", run, wraps=agent)


class _Request(BaseModel):
    request: str


def as_tool(step: BaseNode) -> BaseNode:
    """ADK wants a node to declare its input before a model may call it."""
    tool = step if isinstance(step, Workflow) else sequence(step.name, [step])
    tool.input_schema = _Request
    return tool
