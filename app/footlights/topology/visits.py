"""Keeps track of which places are running, and announces when each starts and ends."""

from collections import ChainMap
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from footlights.errors import TaskError
from footlights.events import Event, NodeFinished, NodeStarted, Outcome, Signal, Voice
from footlights.topology.inference import Plan
from footlights.topology.nodes import Node
from footlights.topology.places import Place


@dataclass(eq=False)
class Visit:
    """One run of one place."""

    place: Place
    parent: "Visit | None"
    voice: Voice
    index: int = 0
    """Which item of a map it is."""
    rounds: int = 0
    """How many iterations or items it has begun."""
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
        choices = list(parent.place.children.values()) if parent.voice.kind == "fallback" else []
        held = self._count if place in choices[:-1] else parent.voice.held
        visit = Visit(place, parent, replace(place.voice, visit=self._count, held=held), parent.rounds)
        self._signal_start(parent, place)
        parent.running.append(visit)
        shown = parent
        while shown.voice.mode == "silent" and shown.parent:
            shown = shown.parent
        self.record(NodeStarted(visit.voice, parent.voice.visit, shown.voice.visit))
        if visit.voice.kind == "route":
            self.record(Signal(visit.voice, "evaluating", {}))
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
        if visit.parent and visit.parent.voice.kind == "map" and outcome == "completed":
            self.record(Signal(visit.parent.voice, "item-complete", {"index": visit.index}))

    def _signal_start(self, parent: Visit, place: Place) -> None:
        voice = parent.voice
        if voice.kind == "route":
            named = {} if place.voice.mode == "silent" else {"branch": place.node.name}
            self.record(Signal(voice, "branch-selected", named))
        elif voice.kind == "map":
            self.record(Signal(voice, "iteration-start", {"index": parent.rounds}))
            parent.rounds += 1
        elif voice.kind == "loop" and place is next(iter(parent.place.children.values()), None):
            parent.rounds += 1
            if parent.rounds > 1:
                self.record(Signal(voice, "next-loop", {"iteration": parent.rounds}))
            self.record(Signal(voice, "iteration-start", {"iteration": parent.rounds}))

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
