"""Keeps track of which places are running, and announces when each starts and ends."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from footlights.errors import TaskError
from footlights.events import Event, NodeFinished, NodeStarted, Outcome, Voice
from footlights.topology.inference import Plan
from footlights.topology.nodes import Node
from footlights.topology.places import Place


@dataclass(eq=False)
class Visit:
    """One run of one place."""

    place: Place
    parent: "Visit | None"
    voice: Voice
    open: bool = True
    running: list["Visit"] = field(default_factory=list)
    """Its children that are open."""
    error: TaskError | None = None
    """A model's error that nothing has recovered from yet."""


class Visits:
    def __init__(self, plan: Plan, record: Callable[[Event], None]) -> None:
        self.plan = plan
        self.places = ChainMap({}, plan.places)
        self.record = record
        self.on_leave: Callable[[Visit], None] = lambda _: None
        self.root = Visit(plan.root, None, plan.root.voice)
        self._count = 0

    def begin(self) -> None:
        self.record(NodeStarted(self.root.voice, None))

    def enter(self, parent: Visit, place: Place) -> Visit:
        while not parent.open and parent.parent:
            parent = parent.parent
        self._count += 1
        visit = Visit(place, parent, replace(place.voice, visit=self._count))
        parent.running.append(visit)
        shown = parent
        while shown.voice.mode == "silent" and shown.parent:
            shown = shown.parent
        self.record(NodeStarted(visit.voice, parent.voice.visit, shown.voice.visit))
        return visit

    def leave(self, visit: Visit, outcome: Outcome = "completed") -> None:
        """End a visit and all within it. Raises the error of any that cannot be called complete."""
        if not visit.open:
            return
        if outcome == "completed":
            self.check(visit)
        self.leave_children(visit, outcome)
        self.on_leave(visit)
        visit.open = False
        if visit.parent:
            visit.parent.running.remove(visit)
        self.record(NodeFinished(visit.voice, outcome))

    def leave_children(self, visit: Visit, outcome: Outcome = "completed") -> None:
        for child in list(visit.running):
            self.leave(child, outcome)

    def check(self, visit: Visit) -> None:
        if visit.error:
            raise visit.error
        for child in visit.running:
            self.check(child)

    def adopt(self, parent: Place, node: Node) -> Place:
        place = self.plan.adopt(parent, node)
        self.places.update({inner.path: inner for inner in place.walk()})
        return place


def locate(parent: Place, lineage: Sequence[str], *, as_tool: bool = False) -> Place | None:
    """Find the place of a node that `parent` runs, given the node's own ancestors' segments and its own."""
    for start in reversed(range(len(lineage))):
        found = parent.children.get(lineage[start])
        if found and (found.node.role == "tool" or not as_tool):
            for name in lineage[start + 1 :]:
                found = found.children.get(name) if found else None
            if found:
                return found
    # A transfer may also go back to the agent that handed over, or across to a peer.
    if not as_tool and parent.node.role == "transfer" and parent.parent:
        above = parent.parent
        return above if above.node.name == lineage[-1] else locate(above, lineage)
    return None
