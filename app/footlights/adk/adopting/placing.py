"""Finds the place in today's pipeline of an event that was stored without anyone watching the run."""

from collections.abc import Iterable

from google.adk.events import Event as AdkEvent
from google.adk.workflow import BaseNode

from footlights.adk.standalone.locator import Located, Locator
from footlights.topology.inference.plan import Plan
from footlights.topology.nodes import SPEAKING_KINDS
from footlights.topology.places import Place
from footlights.view.rules import in_chat


class Placer:
    """Goes by an event's node path and author. Of several places that fit, it takes the most hidden."""

    def __init__(self, plan: Plan, root: BaseNode) -> None:
        self._plan = plan
        self._locator = Locator(plan, Located(plan.root, root))
        self._nodes: dict[str, Place | None] = {}

    def place(self, event: AdkEvent, last: Place | None) -> Place | None:
        """`last` made the turn's previous event."""
        path, author = event.node_info.path, event.author
        names = [segment.partition("@")[0] for segment in path.split("/")]
        node = self._node(path) if path else None
        if node and author in names:
            found = [node]
        elif author in names[:-1] and author != names[-1]:
            found = []  # A workflow signs for its functions, and this one has gone.
        else:
            found = _named(node.walk() if node else (), author) or _named(self._plan.root.walk(), author)
        if not path:  # ADK's oldest schema keeps no paths, so any function of a workflow may have made it.
            found = [each for place in found for each in _functions(place) or [place]]
        found = [place for place in found if not (last and _is_over(place, last))] or found
        if event.usage_metadata or event.finish_reason or event.model_version:
            # A custom agent may put its own name on a child's reply.
            inside = (each for place in found if place.node.kind == "custom" for each in place.walk())
            found += [each for each in inside if each.node.kind == "agent" and not each.in_tool]
        return min(found, key=_openness, default=None)

    def refs(self, event: AdkEvent) -> dict[Place, str]:
        """ADK's path for each node on the way to an event, which tells one run of a node from the next."""
        segments = event.node_info.path.split("/") if event.node_info.path else []
        paths = ("/".join(segments[:length]) for length in range(len(segments), 0, -1))
        return {place: path for path in paths if (place := self._node(path))}

    def _node(self, path: str) -> Place | None:
        if path not in self._nodes:
            probe = AdkEvent(author="")
            probe.node_info.path = path
            place = self._locator.node_place(probe)
            self._nodes[path] = place if self._plan.places.get(place.path) is place else None
        return self._nodes[path]


def leads_to(earlier: Place, later: Place) -> bool:
    """Whether one child of a group can run after another."""
    assert later.parent is not None
    children, edges = list(later.parent.children.values()), later.parent.node.flow()
    if earlier not in children:
        return False
    reached: set[int] = set()
    fresh = {children.index(earlier)}
    while fresh := {edge.target for edge in edges if edge.source in fresh} - reached:
        reached |= fresh
    return children.index(later) in reached


def _named(places: Iterable[Place], author: str) -> list[Place]:
    """An `AgentTool` keeps its agents' events out of the session, and a function never signs its own."""
    return [
        place
        for place in places
        if place.node.name == author
        and place.node.kind != "function"
        and not any(each.node.isolated for each in place.lineage())
    ]


def _functions(group: Place) -> list[Place]:
    if group.node.composite or group.node.kind in SPEAKING_KINDS:
        return []
    return [each for each in group.walk() if each.node.kind == "function"]


def _is_over(place: Place, last: Place) -> bool:
    """Whether a sequence that runs only once has gone past a place."""
    steps = {each.parent: each for each in last.lineage()}
    for step in place.lineage():
        if (group := step.parent) and group in steps:
            runs_once = all(each.node.kind in ("sequence", "parallel") for each in group.lineage())
            return runs_once and step is not steps[group] and leads_to(step, steps[group])
    return False


def _openness(place: Place) -> tuple[bool, ...]:
    return not place.voice.muted, in_chat(place.voice), place.voice.visibility == "user"
