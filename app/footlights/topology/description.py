"""A pipeline as plain data: what `footlights check` prints, and what graphs are drawn from."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from footlights.events import Mode, NodeKind, Policy, Visibility
from footlights.topology.checks import findings
from footlights.topology.findings import Finding
from footlights.topology.guesses import closing_loops, loop_speakers
from footlights.topology.inference import Plan
from footlights.topology.nodes import Role
from footlights.topology.places import Evidence, Place
from footlights.topology.policies import faces_user


@dataclass(frozen=True)
class NodeInfo:
    path: str
    name: str
    kind: NodeKind
    role: Role
    parent: str | None
    visibility: Visibility
    mode: Mode
    reason: str
    label: str
    evidence: Evidence
    guessed: bool = False
    """Its visibility is a guess, which one of the warnings explains."""


@dataclass(frozen=True)
class EdgeInfo:
    """Between siblings, or from a route to one of its branches."""

    source: str
    target: str
    route: str | None = None


@dataclass(frozen=True)
class LoopInfo:
    """Who speaks for a closing loop."""

    path: str
    speakers: list[str]
    """Their paths. There are several where a route or a fallback chooses among them."""
    reason: str
    guessed: bool


@dataclass(frozen=True)
class Description:
    name: str
    description: str
    policy: Policy
    nodes: list[NodeInfo]
    """The root is first, and a parent comes before its children."""
    edges: list[EdgeInfo]
    loops: list[LoopInfo]
    warnings: list[Finding]


def describe(name: str, about: str, plan: Plan, *, operator: bool) -> Description:
    """Only an operator gets silent nodes, route labels, and the remarks that may name state keys."""
    places = list(plan.places.values())
    edges = [edge for place in places for edge in _edges(place)]
    if not operator:
        silent = {place.path: place for place in places if place.voice.mode == "silent" and place.parent}
        return Description(name, about, plan.policy, _without(silent, places), _around(silent, edges), [], [])
    loops = [
        LoopInfo(place.path, loop_speakers(plan, loop), loop.reason, loop.guessed)
        for place, loop in closing_loops(plan)
    ]
    warnings = findings(plan)
    unsure = {each.path for each in warnings if each.guess and each.guess.key in ("mode", "result")}
    nodes = [replace(_node(place), guessed=place.path in unsure) for place in places]
    return Description(name, about, plan.policy, nodes, edges, loops, warnings)


def _node(place: Place) -> NodeInfo:
    node, voice = place.node, place.voice
    visibility, reason, evidence = voice.visibility, place.reason, place.evidence
    if visibility != "user" and faces_user(voice, voice.policy):
        visibility, reason, evidence = "user", f"the policy is {voice.policy}", "mark"
    parent = place.parent.path if place.parent else None
    return NodeInfo(
        place.path,
        node.name,
        node.kind,
        node.role,
        parent,
        visibility,
        voice.mode,
        reason,
        place.label,
        evidence,
    )


def _edges(group: Place) -> Iterator[EdgeInfo]:
    paths = [child.path for child in group.children.values()]
    for edge in group.node.flow():
        yield EdgeInfo(paths[edge.source], paths[edge.target], edge.route)
    if group.node.kind == "route":
        conditions = iter(group.node.routes)
        yield from (EdgeInfo(group.path, path, next(conditions, None)) for path in paths)
    if group.node.kind == "fallback":
        yield from (EdgeInfo(*pair, "if it fails") for pair in pairwise(paths))


def _without(silent: dict[str, Place], places: list[Place]) -> list[NodeInfo]:
    names = {place.node.name for place in silent.values()}
    nodes = []
    for place in places:
        if place.path not in silent:
            shown = [above.path for above in place.lineage() if above.path not in silent]
            node = replace(_node(place), parent=shown[1] if place.parent else None)
            # A reason may name a silent node, or a state key.
            tells = node.evidence == "data_flow" or names.intersection(re.findall(r"\w+", node.reason))
            is_vague = tells and node.visibility == "internal"
            nodes.append(replace(node, reason="its words are for another node") if is_vague else node)
    return nodes


def _around(silent: dict[str, Place], edges: list[EdgeInfo]) -> list[EdgeInfo]:
    """The edges without their labels, and with the gaps that silent nodes leave closed."""

    def stand_ins(path: str) -> list[str]:
        if path not in silent:
            return [path]
        return [shown for child in silent[path].children.values() for shown in stand_ins(child.path)]

    targets: defaultdict[str, list[str]] = defaultdict(list)
    for edge in edges:
        if not (edge.source in silent and edge.target.startswith(f"{edge.source}/")):
            targets[edge.source].append(edge.target)

    def next_shown(source: str) -> Iterator[str]:
        reached, seen = list(targets[source]), set(targets[source])
        for path in reached:
            yield from (shown := stand_ins(path))
            further = [] if shown else [later for later in targets.get(path, []) if later not in seen]
            reached += further
            seen.update(further)

    pairs = ((start, end) for source in targets for start in stand_ins(source) for end in next_shown(source))
    return [EdgeInfo(*pair) for pair in dict.fromkeys(pairs)]
