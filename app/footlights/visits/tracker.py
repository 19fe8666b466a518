"""Keeps track of which places are running, and announces when each starts and ends."""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from footlights.errors import TaskError
from footlights.events import CodeBegan, Event, ModelCalled, NodeFinished, NodeStarted, Outcome, Signal, Voice
from footlights.topology.inference.plan import Plan
from footlights.topology.nodes import Node
from footlights.topology.places import Place
from footlights.visits.fallbacks import held_by
from footlights.visits.switches import decided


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
    ref: str = ""
    open: bool = True
    waiting: bool = False
    """It, or something in it, has asked for an input."""
    resumed: bool = False
    """It began in an earlier run, and this one has not yet taken it up."""
    running: list["Visit"] = field(default_factory=list)
    """Its children that are open."""
    have_run: dict[Place, None] = field(default_factory=dict)
    """The places of all its children so far, in order."""
    routes: tuple[str, ...] = ()
    ending: bool = False
    """Its agent is done, so anything more is from its `after_agent_callback`, or from a buffer."""
    error: TaskError | None = None
    """A model's error that nothing has recovered from yet."""


@dataclass(eq=False)
class PastVisit:
    """A visit as an earlier run left it."""

    start: NodeStarted
    index: int
    outcome: Outcome | None = None
    open: bool = True
    """Its run was cut, so the log has its start and no end."""
    at_work: bool = False
    """It had got past its `before_agent_callback`."""
    failed: bool = False
    rounds: int = 0
    children: list["PastVisit"] = field(default_factory=list)

    @property
    def unfinished(self) -> list["PastVisit"]:
        return [child for child in self.children if child.outcome != "completed"]


class Visits:
    """The tree of one task's visits, including those that an earlier run left unfinished."""

    def __init__(self, plan: Plan, record: Callable[[Event], None]) -> None:
        self.plan = plan
        self.places = ChainMap({}, plan.places)
        self.record = record
        self.on_leave: Callable[[Visit, Outcome], None] = lambda visit, outcome: None
        self.root = Visit(plan.root, None, plan.root.voice)
        self.past: dict[int, PastVisit] = {}
        self.last_event: str | None = None
        """The id of the latest event in ADK's session, in a run that the gateway may have to go on with."""
        self._done: set[str] = set()
        self._count = 0
        self._is_first = True

    def remember(self, event: Event) -> None:
        """Take in an event from an earlier run of this task."""
        match event:
            case NodeStarted(voice, parent) if voice.visit not in self.past:
                above = None if parent is None else self.past[parent]
                self.past[voice.visit] = past = PastVisit(event, above.rounds - 1 if above else 0)
                self._count = max(self._count, voice.visit)
                if above:
                    above.children.append(past)
                    above.at_work = True
            case NodeStarted(voice):
                self.past[voice.visit].open, self.past[voice.visit].outcome = True, None
            case ModelCalled(Voice(visit=visit)) | CodeBegan(visit):
                self.past[visit].at_work = True
            case Signal(voice, "iteration-start"):
                self.past[voice.visit].rounds += 1
            case NodeFinished(voice, outcome):
                self._is_first = False
                past = self.past[voice.visit]
                past.open, past.outcome, past.failed = False, outcome, outcome in ("failed", "canceled")
                if outcome == "completed" and past.start.ref:
                    self._done.add(past.start.ref)

    def is_done(self, ref: str) -> bool:
        return ref in self._done

    def begin(self) -> None:
        self._open(self.root, NodeStarted(self.root.voice, None, start_mode=self.plan.root.node.start_mode))

    def enter(self, parent: Visit, place: Place, ref: str = "", given: str = "") -> Visit:
        """Begin a visit, or go on with one that an earlier run left unfinished."""
        while not parent.open and parent.parent:
            parent = parent.parent
        past = self._take_unfinished(parent, place.path, ref)
        if past:
            number, index = past.start.voice.visit, past.index
        else:
            self._count += 1
            number, index = self._count, parent.rounds
            self._signal_start(parent, place)
        held = held_by(parent.place, parent.voice, place, number)
        visit = Visit(place, parent, replace(place.voice, visit=number, held=held), index, ref=ref)
        parent.running.append(visit)
        parent.have_run[place] = None
        shown = parent
        while shown.voice.mode == "silent" and shown.parent:
            shown = shown.parent
        first = self._is_first and all(
            above.node.role == "step" and above.node.kind != "map" for above in place.lineage()
        )
        start = NodeStarted(visit.voice, parent.voice.visit, shown.voice.visit, ref, first, place.label)
        made_up = place.path not in self.plan.places
        self._open(visit, replace(start, given=given, model=place.node.model, made_up=made_up))
        if visit.voice.kind == "route" and not past:
            self.record(Signal(visit.voice, "evaluating", {}))
        return visit

    def pause(self, visit: Visit) -> None:
        above: Visit | None = visit
        while above:
            above.waiting = True
            above = above.parent

    def leave(self, visit: Visit, outcome: Outcome = "completed") -> None:
        """End a visit and all within it. Raises the error of any that cannot be called complete."""
        if not visit.open:
            return
        if outcome == "completed":
            self.check(visit)
        self.leave_children(visit, outcome)
        for past in self.past[visit.voice.visit].children if visit.resumed else ():
            self.end_past(past, outcome)
        self.on_leave(visit, outcome)
        if outcome == "completed" and visit.waiting:
            outcome = "waiting"
        elif outcome == "completed":
            self._finish_waits(visit, lambda _: True)
        visit.open = False
        if visit.parent:
            visit.parent.running.remove(visit)
        self._is_first = False
        if visit.place.node.is_switch and outcome == "completed":
            for signal in decided(visit.place, visit.voice, visit.routes, visit.ref):
                self.record(signal)
        self.record(NodeFinished(visit.voice, outcome, visit.routes))
        if visit.parent and visit.parent.voice.kind == "map" and outcome == "completed":
            self.record(Signal(visit.parent.voice, "item-complete", {"index": visit.index}))

    def end_past(self, past: PastVisit, outcome: Outcome = "completed") -> None:
        """End a visit that a cut run left open, and that this one has no need to enter."""
        if past.open:
            past.open, past.outcome = False, outcome
            for child in past.children:
                self.end_past(child, outcome)
            self.record(NodeFinished(past.start.voice, outcome))

    def _open(self, visit: Visit, start: NodeStarted) -> None:
        past, node = self.past.get(visit.voice.visit), visit.place.node
        if not (past and past.open):
            after = self.last_event if node.kind == "agent" or node.composite or not visit.parent else None
            self.record(replace(start, after=after, layout=visit.place.layout))
        if past:
            past.open = False
            visit.resumed, visit.rounds = True, past.rounds
            # ADK takes the answer as such a node's output, and never enters it again.
            self._finish_waits(visit, lambda place: place is not None and not place.node.reruns)

    def _take_unfinished(self, parent: Visit, path: str, ref: str) -> PastVisit | None:
        above = self.past.get(parent.voice.visit)
        for past in reversed(above.unfinished if above else []):
            # Release 0.1.0 stored no suffix for a call.
            is_same = past.start.voice.path == path and past.start.ref in (ref, ref.partition("#")[0])
            if is_same and (past.outcome or past.open):
                past.outcome = None
                return past
        return None

    def _finish_waits(self, visit: Visit, which: Callable[[Place | None], bool]) -> None:
        above = self.past.get(visit.voice.visit)
        for past in above.children if above else []:
            if past.outcome == "waiting" and which(self.places.get(past.start.voice.path)):
                self._finish_wait(past)

    def _finish_wait(self, past: PastVisit) -> None:
        past.outcome = "completed"
        self.record(past.start)
        for child in past.children:
            if child.outcome == "waiting":
                self._finish_wait(child)
        self.record(NodeFinished(past.start.voice, "completed"))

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

    def adopt(self, parent: Visit, node: Node) -> Place:
        place = self.plan.adopt(parent.place, node, parent.have_run)
        self.places.update({inner.path: inner for inner in place.walk()})
        return place
