"""A pipeline as plain data: what `footlights check` prints, and what graphs are drawn from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from footlights.events import Mode, NodeKind, Policy, Visibility
from footlights.topology.checks.findings import Finding
from footlights.topology.checks.guesses import closing_loops, loop_speakers
from footlights.topology.checks.mistakes import findings
from footlights.topology.inference.plan import Plan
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


def describe(name: str, about: str, plan: Plan) -> Description:
    places = list(plan.places.values())
    edges = [edge for place in places for edge in _edges(place)]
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
