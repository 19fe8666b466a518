"""Finds the hidden agents whose output nothing can read. Where code might read it, it counts as read."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Literal, TypeAlias

from footlights.topology.inference.plan import Plan
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.places import Place
from footlights.topology.policies import thinks_aloud

_Port: TypeAlias = tuple[Place, Literal["in", "out"]]


def unread(plan: Plan) -> set[Place]:
    places = list(plan.places.values())
    keys = {key for place in places for name in place.node.reads for key in (name, name.partition(".")[0])}
    keys.update(plan.config.state.public)
    any_key = any("state" in place.node.sources for place in places)
    stored = [place for place in places if (key := place.node.output_key) and (any_key or key in keys)]
    called = [place for place in places if _answers_to_code(place)]

    takers: list[_Port] = [(place, "in") for place in places if "input" in place.node.sources]
    takers += [(place, "out") for place in stored + called]
    by_input = _reaching(takers, places, _hands_on)
    listening = (above for place in places if "history" in place.node.sources for above in place.lineage())
    by_history = _reaching(((place, "in") for place in listening), places, lambda _: True)
    # A function that returns nothing lets the speaker before it be heard.
    as_answer = _reaching(_answers(plan), places, lambda p: _hands_on(p) or p.node.kind == "function")

    def is_read(place: Place) -> bool:
        port: _Port = (place, "out")
        relayed = port in as_answer and not place.marks.muted
        return relayed or port in by_input or port in by_history or "state" in place.node.sources

    return {place for place in places if _only_speaks_backstage(place) and not is_read(place)}


def _only_speaks_backstage(place: Place) -> bool:
    # One that has tools, and that its author hid, is there for what it does.
    works = place.node.has_tools and place.marks.muted
    if place.replaceable or place.tested or thinks_aloud(place.voice, place.voice.policy):
        return False
    return place.node.kind == "agent" and place.voice.mode in ("status_only", "silent") and not works


def _answers_to_code(place: Place) -> bool:
    return place.node.role in ("tool", "task", "child") or bool(
        place.parent and place.parent.node.kind == "custom"
    )


def _hands_on(place: Place) -> bool:
    return not place.children and place.node.kind not in SPEAKING_KINDS


def _answers(plan: Plan) -> Iterator[_Port]:
    yield plan.root, "out"
    for place in plan.places.values():
        for loop in place.loops:
            paths = [*loop.named, loop.choice, *loop.drafts]
            yield from ((plan.places[path], "out") for path in paths if isinstance(path, str))


def _reaching(ends: Iterable[_Port], places: list[Place], passes: Callable[[Place], bool]) -> set[_Port]:
    """The ports from which a value can get to one of `ends`, through the places that `passes` allows."""
    feeders: defaultdict[_Port, list[_Port]] = defaultdict(list)
    for place in places:
        for source, target in _wires(place):
            feeders[target].append(source)
        if passes(place):
            feeders[place, "out"].append((place, "in"))
    reached = set(ends)
    waiting = list(reached)
    while waiting:
        found = [port for port in feeders[waiting.pop()] if port not in reached]
        reached.update(found)
        waiting += found
    return reached


def _wires(group: Place) -> Iterator[tuple[_Port, _Port]]:
    node, children = group.node, list(group.children.values())
    flow = node.flow()
    for edge in flow:
        yield (children[edge.source], "out"), (children[edge.target], "in")
    first = {"sequence": {0}, "loop": {0}, "graph": set(node.starts)}.get(node.kind)
    # A routed edge may not be taken, and nor may a loop's edge back to its start.
    goes_on = {e.source for e in flow if e.route is None and (node.kind != "loop" or e.target)}
    takes_a_key = node.kind == "map" and node.reads
    for index, child in enumerate(children):
        if (first is None or index in first) and not takes_a_key:
            yield (group, "in"), (child, "in")
        if index not in goes_on:
            yield (child, "out"), (group, "out")
