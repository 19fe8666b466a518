"""The nodes that a drawing defines by itself: conditions, loops, iterations, replies and state updates."""

from typing import Any

from google.adk.agents.context import Context
from google.adk.events import Event
from google.adk.workflow import BaseNode
from google.genai import types

from footlights.adk.shapes.tags import tagged
from footlights.compose import graphs, values
from footlights.compose.controls import identifier
from footlights.compose.flow.boxes import Arrow, Box, connect, find
from footlights.compose.flow.conditions import Condition
from footlights.compose.flow.fields import Fields, count, plain, rows, word
from footlights.compose.flow.scheduling import decision
from footlights.compose.flow.variables import AGAIN, Template, as_text
from footlights.errors import ConfigError, TaskError
from footlights.topology.nodes import OTHERWISE

_ROUNDS = 5
"""The cap in both editors, where a loop node sets none."""


def name_of(box: Box) -> str:
    return identifier(box.label.lower() or box.id).rstrip("_") or box.kind


def condition_node(box: Box, conditions: list[Condition], boxes: dict[str, Box]) -> BaseNode:
    """Flowise follows the first condition that holds. Mesh, whose conditions name targets, follows all."""
    routes = [str(condition) for condition in conditions]
    routes = [f"{route} ({n + 1})" if route in routes[:n] else route for n, route in enumerate(routes)]
    listed = rows(box.inputs, "conditions")
    takes_all = any("expression" in row for row in listed)
    _route_arrows(box, routes, listed, boxes)
    must_match = "conditionagentscenarios" in box.inputs

    async def decide(ctx: Context, given: Any) -> Event:
        chosen: list[str] = []
        for route, condition in zip(routes, conditions, strict=True):
            if (takes_all or not chosen) and await condition.holds(ctx, given):
                chosen.append(route)
        if must_match and not chosen:
            detail = f"No scenario of {box.label or box.id!r} is {given!r:.200}."
            raise TaskError("no_route", "The pipeline has no step for this request.", detail, retryable=True)
        return decision(given, chosen or [OTHERWISE])

    keys = (each.name for test in conditions for each in test.left.variables if each.source == "state")
    # A node that fails when nothing matches has no else to draw, so `check` has nothing to look at.
    drawn = [] if must_match else [arrow.route or "" for arrow in box.arrows]
    node = graphs.Code(name=name_of(box), work=decide)
    return tagged(node, kind="route", reads=tuple(keys), routes=tuple(drawn))


def _route_arrows(box: Box, routes: list[str], listed: list[Fields], boxes: dict[str, Box]) -> None:
    """Give each arrow its condition, by the target that the condition names or else by its handle."""
    default = word(box.inputs.get("defaulttarget"))
    targets = [*zip(routes, (word(row.get("target")) for row in listed), strict=False), (OTHERWISE, default)]
    named = [Arrow(find(target, boxes, "a target"), route=route) for route, target in targets if target]
    handles = {plain(word(row.get("name"))): route for row, route in zip(listed, routes, strict=False)}
    handles = dict.fromkeys(("else", "default", "otherwise"), OTHERWISE) | handles
    handles |= {str(number): route for number, route in enumerate([*routes, OTHERWISE])}
    box.arrows = [arrow for arrow in box.arrows if all(arrow.target is not each.target for each in named)]
    for arrow in box.arrows:
        handle = plain(arrow.handle.rpartition("-output-")[2])
        if not handle or handle not in handles:
            raise ConfigError(
                f'the edge to {arrow.target.id!r} belongs to no condition. Set its "sourceHandle" to a '
                f'condition\'s number, from 0 to {len(routes) - 1}, or to "else".'
            )
        arrow.route = handles[handle]
    for arrow in named:
        connect(box, arrow)


def loop_node(box: Box, boxes: dict[str, Box]) -> BaseNode:
    """It goes back until the cap, and then follows any other edge that it has."""
    written = word(box.inputs.get("loopbacktonode") or box.inputs.get("loopbackto"))
    if not written:
        raise ConfigError('it needs "loopBackToNode": the id of the node to go back to.')
    # Flowise writes the id, a hyphen and the label.
    known = (node_id for node_id in boxes if f"{written}-".startswith(f"{node_id}-"))
    target = find(max(known, key=len, default=written), boxes, "the node to go back to")
    if not _leads_to(target, box):
        raise ConfigError(f"it cannot go back to {target.id!r}, which does not come before it.")
    box.arrows = [Arrow(arrow.target, route=OTHERWISE) for arrow in box.arrows if arrow.target is not target]
    for first in [arrow.target for arrow in target.arrows] if target.kind == "start" else [target]:
        connect(box, Arrow(first, route=AGAIN, back=True))
    cap = count(box.inputs, "maxLoopCount") or _ROUNDS

    async def decide(ctx: Context, given: Any) -> Event:
        return decision(given, [AGAIN if int(ctx.run_id) < cap else OTHERWISE])

    return tagged(graphs.Code(name=name_of(box), work=decide), kind="loop")


def _leads_to(source: Box, target: Box) -> bool:
    reached, waiting = set[Box](), [source]
    while waiting:
        found = {arrow.target for arrow in waiting.pop().arrows if not arrow.back} - reached
        reached |= found
        waiting += found
    return target in reached and source is not target


def iteration_node(box: Box, body: BaseNode, boxes: dict[str, Box]) -> BaseNode:
    # Flowise gives a variable or a list, and Mesh a path into the node's input.
    path = word(box.inputs.get("arraypath")).removeprefix("$").removesuffix("[*]").strip(".") or "items"
    written = box.inputs.get("iterationinput")
    source = Template.read(written or "{{output." + path + "}}", boxes)
    if not source.variables and values.as_list(str(source)) is None:
        raise ConfigError(f'"iterationInput" must be a JSON list or a variable, not {str(source)!r:.80}.')
    most = count(box.inputs, "maxIterations")

    def items(ctx: Context, given: Any) -> list[Any]:
        found = source.value(ctx, given)
        listed = values.as_list(given if found is None and not written else found)
        if listed is None:
            detail = f"Node {box.id!r} needs a list, but was given {found!r:.200}."
            raise TaskError("not_a_list", "The pipeline had nothing to work through.", detail, retryable=True)
        if most and len(listed) > most:
            detail = f"Node {box.id!r} was given {len(listed)} items, and its maxIterations is {most}."
            raise TaskError("too_many_items", "The pipeline had too much to work through.", detail)
        return listed

    key = next((each.name for each in source.variables if each.source == "state"), None)
    return graphs.for_each(name_of(box), items, body, graphs.MapOptions(key, "item", None, concurrency=1))


def reply_node(box: Box, message: Template) -> BaseNode:
    async def say(ctx: Context, given: Any) -> Event:
        text = as_text(message.value(ctx, given))
        return Event(content=types.Content(role="model", parts=[types.Part(text=text)]), output=text)

    return graphs.Code(name=name_of(box), work=say)


def save_node(box: Box, updates: dict[str, Template]) -> BaseNode:
    keeps = word(box.inputs.get("startpersiststate")).lower() == "true"

    async def save(ctx: Context, given: Any) -> Any:
        wanted = (key for key in updates if not (keeps and key in ctx.state))
        ctx.state.update({key: updates[key].value(ctx, given) for key in wanted})
        return given

    return tagged(graphs.Code(name=name_of(box), work=save), kind="transform", sets=frozenset(updates))
