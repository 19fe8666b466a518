"""The ADK graph for a flow that branches or loops.

ADK's join waits for every source, so it would wait for ever for a branch that was not taken. Here each
step reports to one node, `_next`, which starts a step once nothing at work can still lead to it. All that
`_next` knows is in its last output, so a run that resumes goes the way it went before.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from google.adk.agents.context import Context
from google.adk.events import Event, EventActions
from google.adk.workflow import START, BaseNode, Edge, Workflow

from footlights.adk.shapes.tags import tag_of, tagged
from footlights.compose import graphs
from footlights.topology import nodes
from footlights.topology.inference.stages import Stage, stages

_BEGINNING = -1
"""Stands for the flow's own input, among the indexes of its steps."""


@dataclass(frozen=True)
class Drawn:
    """A step, and the id that the drawing knows it by."""

    id: str
    node: BaseNode


def decision(given: Any, routes: list[str]) -> Event:
    """What a condition or loop node gives: its input, and the routes to follow."""
    output = {"value": graphs.plain(given), "routes": routes}
    return Event(output=output, actions=EventActions(route=[*routes]))


def reports(ctx: Context) -> Iterator[dict[str, Any]]:
    """The `id`, `value` and `routes` of each step that has ended in the flows around a node, latest first."""
    seen: set[str] = set()
    found: list[Any] = []
    for event in ctx.session.events:
        flow, _, name = (path := event.node_info.path).rpartition("/")
        is_report = name.startswith("_after_") and event.output and event.invocation_id == ctx.invocation_id
        # A run that resumes gives its earlier outputs again.
        if is_report and path not in seen and ctx.node_path.startswith(f"{flow}/"):
            seen.add(path)
            found.append(event.output)
    return iter(found[::-1])


def scheduled(name: str, steps: list[Drawn], starts: list[int], edges: list[nodes.Edge]) -> Workflow:
    """`steps` are in order, so an edge to an earlier one is a loop's."""
    children = graphs.distinct([step.node for step in steps])
    names = [child.name for child in children]
    schedule = _Schedule([step.id for step in steps], names, starts, edges)
    hub = graphs.plumbing("next", schedule.advance)
    wiring: list[Any] = [(START, graphs.plumbing("after_start", partial(_report, "", _BEGINNING)), hub)]
    for index, (step, child) in enumerate(zip(steps, children, strict=True)):
        decides = is_decision(child)
        before = graphs.plumbing(f"before_{index}", partial(schedule.input_of, index))
        after = graphs.plumbing(f"after_{index}", partial(_report, step.id, index, decides=decides))
        wiring += [Edge(from_node=hub, to_node=before, route=index), (before, child, after, hub)]
    wiring.append(Edge(from_node=hub, to_node=graphs.plumbing("end", schedule.output), route="rest"))
    return tagged(graphs.workflow(name, "graph", wiring), edges=tuple(edges), starts=tuple(starts))


def is_decision(node: BaseNode) -> bool:
    return isinstance(node, graphs.Code) and tag_of(node).kind in ("route", "loop")


async def _report(node_id: str, index: int, ctx: Context, given: Any, *, decides: bool = False) -> Any:
    return {"id": node_id, "index": index} | (
        given if decides else {"value": graphs.plain(given), "routes": []}
    )


class _Schedule:
    """Which steps start when one ends. Its state is JSON, so the indexes that key it are strings."""

    def __init__(self, ids: list[str], names: list[str], starts: list[int], edges: list[nodes.Edge]) -> None:
        self._ids = ids
        self._names = names
        self._edges = [*(nodes.Edge(_BEGINNING, index) for index in starts), *edges]
        self._upstream = _upstream(len(ids), edges)

    async def advance(self, ctx: Context, report: dict[str, Any]) -> Event:
        state, source = _last_state(ctx), report["index"]
        running = [index for index in state["running"] if index != source]
        waiting: dict[int, list[int]] = {int(index): sources for index, sources in state["waiting"].items()}
        followed = (edge for edge in self._edges if edge.route is None or edge.route in report["routes"])
        targets = [edge.target for edge in followed if edge.source == source]
        for target in targets:
            waiting[target] = sorted({*waiting.get(target, ()), source})
        busy = sum(1 << index for index in {*running, *waiting})
        ready = [
            index for index in sorted(waiting) if index not in running and not busy & self._upstream[index]
        ]
        state = {
            "starting": {str(index): waiting.pop(index) for index in ready},
            "waiting": {str(index): sources for index, sources in waiting.items()},
            "running": running + ready,
            "ends": sorted({*state["ends"], *([] if targets else [source])}),
        }
        return Event(output=state, actions=EventActions(route=[*ready] or "rest"))

    async def input_of(self, index: int, ctx: Context, state: dict[str, Any]) -> Any:
        return self._values(ctx, state["starting"][str(index)])

    async def output(self, ctx: Context, state: dict[str, Any]) -> Any:
        return None if state["running"] else self._values(ctx, state["ends"])

    def _values(self, ctx: Context, sources: list[int]) -> Any:
        """One source's output, or those of several by name."""
        latest: dict[int, Any] = {}
        for report in reports(ctx):
            if report["index"] == _BEGINNING or report["id"] in self._ids:
                latest.setdefault(report["index"], report.get("value"))
        sources = [index for index in sources if index != _BEGINNING] or sources
        if len(sources) == 1:
            return latest[sources[0]]
        return {self._names[index]: latest[index] for index in sources}


def _last_state(ctx: Context) -> dict[str, Any]:
    if ctx.run_id == "1":
        return {"running": [], "waiting": {}, "ends": []}
    path = f"{ctx.node_path.rpartition('@')[0]}@{int(ctx.run_id) - 1}"
    own = (event for event in reversed(ctx.session.events) if event.invocation_id == ctx.invocation_id)
    return next(dict(event.output) for event in own if event.node_info.path == path and event.output)


def _upstream(count: int, edges: Sequence[nodes.Edge]) -> list[int]:
    """For each step, a bit for each that it waits for: those before it, and all of any loop before it."""
    masks = [0] * count
    for edge in sorted(edges, key=lambda edge: edge.source):
        if edge.source < edge.target:
            masks[edge.target] |= masks[edge.source] | 1 << edge.source
    through: dict[Stage, int] = {}
    for stage in stages(count, tuple(edges)):
        before = 0
        for earlier in stage.previous:
            before |= through[earlier]
        through[stage] = before | sum(1 << index for index in stage.members)
        for index in stage.members:
            masks[index] |= before
    return masks
