"""Traces the events of one run on a bare `Runner` to their places.

A plugin sees each agent begin, but never a node. So agents are noted as they begin, and nodes are found
by following an event's path through ADK's own objects.
"""

from collections.abc import Iterator
from dataclasses import dataclass

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent
from google.adk.events import Event
from google.adk.workflow import BaseNode, Workflow

from footlights.adk import fluent, private
from footlights.adk.annotations import in_chat
from footlights.adk.labels import label_of
from footlights.adk.shapes import lineage, read_shape
from footlights.events import Voice
from footlights.topology.inference import Plan
from footlights.topology.nodes import Marks, Node
from footlights.topology.places import Place
from footlights.topology.visits import locate


@dataclass(eq=False)
class Spot:
    """A place, and the ADK object that runs there if we have seen it."""

    place: Place
    node: BaseNode | None
    path: str = ""
    """ADK's path for the node that it runs in."""
    running: bool = True
    buffer: "Spot | None" = None
    """The outermost agent, this or one around it, that passes events on late."""


class Trail:
    def __init__(self, plan: Plan, root: Spot) -> None:
        self._plan = plan
        self._root = root
        self._nodes: dict[str, Spot] = {}
        """The agents that run as nodes, by path."""
        self._agents: dict[tuple[str, str, str | None], list[Spot]] = {}
        """By path, name and branch: all that an event says of its maker."""

    @property
    def begun(self) -> bool:
        return bool(self._agents)

    def agent_begins(self, agent: BaseAgent, invocation: InvocationContext, caller: Spot | None) -> Spot:
        """`caller` is the nearest agent around this one."""
        path = invocation.node_path or ""
        spot = Spot(self._place_of(agent, path, caller), agent, path)
        spot.buffer = (caller and caller.buffer) or (spot if fluent.buffers(agent) else None)
        if caller is None or caller.path != path:
            self._nodes[path] = spot
        _, repeated, nth = spot.place.path.rpartition("/")[2].partition("#")
        if repeated and caller and caller.place.node.kind == "parallel":
            # Parallel namesakes share a branch, and their events could not be told apart.
            invocation.branch = f"{invocation.branch}_{nth}"
        key = (path, agent.name, invocation.branch)
        rivals = [old for old in self._agents.get(key, []) if _may_overlap(old, spot)]
        self._agents[key] = [*rivals, spot]
        return spot

    def callee(self, caller: Place, node: BaseNode) -> Place:
        """The place of an agent or node that is used as a tool."""
        known = locate(caller, lineage(node), as_tool=True)
        return known or self._plan.adopt(caller, read_shape(node, "tool"))

    def signer(self, event: Event) -> Place | None:
        """The agent that made an event, if it bears the name of one that has begun."""
        path = event.node_info.path
        spots = self._agents.get((path, event.author, event.branch)) or [
            spot for key, found in self._agents.items() if key[:2] == (path, event.author) for spot in found
        ]
        return _most_hidden([spot.place for spot in spots]) if spots else None

    def unsigned(self, event: Event) -> Voice:
        """The voice of a node's event, or of one from a custom agent, which may sign with any name."""
        path = event.node_info.path
        customs = [
            spot.place
            for spots in self._agents.values()
            for spot in spots
            if spot.running and spot.path == path and spot.place.node.kind == "custom"
        ]
        if customs:
            return _most_hidden(customs).voice
        place = self._follow(path).place
        # An agent's output is told again on resume, and may be the words of one that it transferred to.
        return place.quietest if place.node.kind in ("agent", "custom") else place.voice

    def node_place(self, event: Event) -> Place:
        return self._follow(event.node_info.path).place

    def _place_of(self, agent: BaseAgent, path: str, caller: Spot | None) -> Place:
        names = lineage(agent)
        if caller is None and (found := self._under_root(names)):
            return found
        if caller and (caller.path == path or names[-2:-1] == [caller.place.path.rpartition("/")[2]]):
            above = caller.place
        else:
            above = self._follow(path.rpartition("/")[0], caller).place
            if above.node.kind == "agent" and agent.parent_agent is None:
                return self.callee(above, agent)
        return locate(above, names) or self._plan.adopt(above, read_shape(agent, "child"))

    def _under_root(self, names: list[str]) -> Place | None:
        """A run may start at any sub-agent of a root agent: the one that spoke or paused last."""
        root = self._root.node
        if not isinstance(root, BaseAgent) or names[: len(start := lineage(root))] != start:
            return None
        place: Place | None = self._root.place
        for name in names[len(start) :]:
            place = place.children.get(name) if place else None
        return place

    def _follow(self, path: str, caller: Spot | None = None) -> Spot:
        if caller and caller.path == path:
            return caller
        if known := self._nodes.get(path):
            return known
        start, _, last = path.rpartition("/")
        name = last.partition("@")[0]
        if not path or (not start and self._root.node and name == self._root.node.name):
            return self._root
        return self._step(self._follow(start, caller), name)

    def _step(self, above: Spot, name: str) -> Spot:
        node = next((inner for inner in _launches(above.node) if inner.name == name), None)
        if node and label_of(node).plumbing:
            return Spot(above.place, node)
        if node and (place := locate(above.place, lineage(node))):
            return Spot(place, node)
        # Under anything but a function, we cannot tell who ran it, nor whose marks it should have.
        marks = Marks() if above.place.node.kind == "function" else Marks(mark="hide")
        return Spot(self._plan.adopt(above.place, Node(name, "function", "child", marks=marks)), None)


def _launches(node: BaseNode | None) -> Iterator[BaseNode]:
    """The nodes that one is known to run."""
    if node is None:
        return
    yield from filter(None, (label_of(node).wraps, private.worker_body(node)))
    if isinstance(node, Workflow) and node.graph:
        yield from node.graph.nodes
    elif isinstance(node, LlmAgent):
        yield from filter(None, map(private.node_behind, node.tools))


def _may_overlap(old: Spot, new: Spot) -> bool:
    """Whether events may still come from an agent once its namesake has begun."""
    if old.place.path == new.place.path:
        return False
    # Hidden background work outlives the agent that started it.
    if old.buffer and (old.buffer.running or old.buffer.place.marks.muted):
        return True
    # An agent that transfers or is cut short gets no callback at its end, so `running` is not enough.
    around = {place.path for place in old.place.lineage()}
    shared = next(place for place in new.place.lineage() if place.path in around)
    return old.running and shared.node.kind in ("custom", "parallel")


def _most_hidden(places: list[Place]) -> Place:
    """When an event could be from several places, the wrong guess must not show it."""
    return next((place for place in places if not in_chat(place.voice, place.voice.policy)), places[-1])
