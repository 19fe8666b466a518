"""Finds the place of each agent and node that runs on a bare `Runner`.

A plugin sees each agent begin, but never a node. So nodes are found by following an event's path through
ADK's own objects.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

from google.adk.agents import BaseAgent, InvocationContext, LlmAgent
from google.adk.events import Event
from google.adk.workflow import BaseNode, Workflow

from footlights.adk import private
from footlights.adk.attribution import Attribution
from footlights.adk.shapes.nodes import lineage, read_shape
from footlights.adk.shapes.tags import tag_of
from footlights.topology.inference.plan import Plan
from footlights.topology.nodes import Marks, Node
from footlights.topology.places import Place, locate


@dataclass(eq=False)
class Located:
    """A place, and the ADK object that runs there if we have seen it."""

    place: Place
    node: BaseNode | None
    path: str = ""
    """ADK's path for the node that it runs in."""
    parent: "Located | None" = None
    open: bool = True
    ending: bool = False
    """Its agent is done, so anything more is from its `after_agent_callback`."""
    have_run: dict[Place, None] = field(default_factory=dict)
    """The places of the agents that it has begun, in order."""


class Locator:
    """The places of all that has begun in one run."""

    def __init__(self, plan: Plan, root: Located) -> None:
        self.agents: Attribution[Located] = Attribution()
        self._plan = plan
        self._root = root
        self._nodes: dict[str, Located] = {}
        """The agents that run as nodes, by path."""

    def agent_begins(
        self, agent: BaseAgent, invocation: InvocationContext, caller: Located | None
    ) -> Located:
        """`caller` is the nearest agent around this one."""
        path = invocation.node_path or ""
        located = Located(self._place_of(agent, path, caller), agent, path, caller)
        if caller:
            caller.have_run[located.place] = None
        if caller is None or caller.path != path:
            self._nodes[path] = located
        self.agents.note(
            agent, invocation, located, located.place.path.rpartition("/")[2].partition("#")[2] or 2
        )
        return located

    def callee(self, caller: Place, node: BaseNode) -> Place:
        """The place of an agent or node that is used as a tool."""
        known = locate(caller, lineage(node), as_tool=True)
        return known or self._plan.adopt(caller, read_shape(node, "tool"))

    def node_place(self, event: Event) -> Place:
        return self._follow(event.node_info.path).place

    def _place_of(self, agent: BaseAgent, path: str, caller: Located | None) -> Place:
        names = lineage(agent)
        if caller is None and (found := self._under_root(names)):
            return found
        if caller and (caller.path == path or names[-2:-1] == [caller.place.path.rpartition("/")[2]]):
            above = caller.place
        else:
            above = self._follow(path.rpartition("/")[0], caller).place
            if above.node.kind == "agent" and agent.parent_agent is None:
                return self.callee(above, agent)
        have_run = caller.have_run if caller and caller.place is above else ()
        return locate(above, names) or self._plan.adopt(above, read_shape(agent, "child"), have_run)

    def _under_root(self, names: list[str]) -> Place | None:
        """A run may start at any sub-agent of a root agent: the one that spoke or paused last."""
        root = self._root.node
        if not isinstance(root, BaseAgent) or names[: len(start := lineage(root))] != start:
            return None
        place: Place | None = self._root.place
        for name in names[len(start) :]:
            place = place.children.get(name) if place else None
        return place

    def _follow(self, path: str, caller: Located | None = None) -> Located:
        if caller and caller.path == path:
            return caller
        if known := self._nodes.get(path):
            return known
        start, _, last = path.rpartition("/")
        name = last.partition("@")[0]
        if not path or (not start and self._root.node and name == self._root.node.name):
            return self._root
        return self._step(self._follow(start, caller), name)

    def _step(self, above: Located, name: str) -> Located:
        node = next((inner for inner in _launches(above.node) if inner.name == name), None)
        if node and tag_of(node).plumbing:
            return Located(above.place, node)
        if node and (place := locate(above.place, lineage(node))):
            return Located(place, node)
        # Under anything but a function, we cannot tell who ran it, nor whose marks it should have.
        marks = Marks() if above.place.node.kind == "function" else Marks(mark="hide")
        return Located(self._plan.adopt(above.place, Node(name, "function", "child", marks=marks)), None)


def _launches(node: BaseNode | None) -> Iterator[BaseNode]:
    """The nodes that one is known to run."""
    if node is None:
        return
    yield from filter(None, (tag_of(node).wraps, private.worker_body(node)))
    if isinstance(node, Workflow) and node.graph:
        yield from node.graph.nodes
    elif isinstance(node, LlmAgent):
        yield from filter(None, map(private.node_behind, node.tools))
