"""A pipeline's shape, as a tree of nodes."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Literal, TypeAlias

from footlights.events import Mark, Mode, NodeKind, Policy, Secret

Role: TypeAlias = Literal["step", "transfer", "task", "tool", "child"]
"""How a parent runs a node: as part of its flow, by handing over, by delegating, as a tool, or from code."""

Source: TypeAlias = Literal["input", "history", "state"]
"""Where a node may find another's output: handed to it, among the session's events, or under any key."""

AfterAgent: TypeAlias = Literal["append", "replace"]
"""Whether the content that an `after_agent_callback` returns follows the reply or takes its place."""

Tested: TypeAlias = Literal["whole", "part"]
"""Whether a drawn condition compares a whole reply, which is then a label, or looks for something in it."""

OTHERWISE = "otherwise"
"""The condition of the branch that is taken when no other is."""

SPEAKING_KINDS: frozenset[NodeKind] = frozenset({"agent", "custom", "function"})


@dataclass(frozen=True, slots=True)
class Marks:
    """What an author says about a node."""

    mark: Mark | None = None
    mode: Mode | None = None
    policy: Policy | None = None
    private: frozenset[Secret] = frozenset()
    client_tools: bool | tuple[str, ...] | None = None
    """Whether it gets the client's tools, or which. By default it does if it faces the user."""
    stream: bool | None = None
    label: str | None = None
    """What the user is told while it works. Like `after_agent`, it is not inherited."""
    after_agent: AfterAgent | None = None
    reviewed: bool = False
    """The author has accepted what inference says of it, with the word `auto`."""
    require_user: bool = False
    """No coordinator may answer what it, or anything within it, asks."""

    def over(self, other: "Marks") -> "Marks":
        """These marks, falling back on another's. `show`, `hide` and a mode replace one another."""
        heard = self if self.mark or self.mode else other
        return Marks(
            heard.mark,
            heard.mode,
            self.policy or other.policy,
            self.private | other.private,
            other.client_tools if self.client_tools is None else self.client_tools,
            other.stream if self.stream is None else self.stream,
            self.label or other.label,
            self.after_agent or other.after_agent,
            self.reviewed or other.reviewed,
            self.require_user or other.require_user,
        )

    @property
    def muted(self) -> bool:
        return self.mode in ("silent", "status_only") if self.mode else self.mark == "hide"


@dataclass(frozen=True, slots=True)
class KeyUse:
    """What a custom agent's code does with a state key that it reads."""

    labels: frozenset[str] = frozenset()
    """The strings that it compares the value with."""
    tests: int = 0
    """How many times it compares the whole value with a string. Choosing by it counts as two."""
    searched: bool = False
    """It looks for a string in the value, or parses the value as JSON."""
    repeated: bool = False
    """It says the value itself, so it decides whether the user reads it."""

    def __or__(self, other: "KeyUse") -> "KeyUse":
        searched, repeated = self.searched or other.searched, self.repeated or other.repeated
        return KeyUse(self.labels | other.labels, self.tests + other.tests, searched, repeated)

    @property
    def keeps_it(self) -> bool:
        """Whether the value is surely for the code. One comparison may only catch a "NONE" among answers."""
        return self.tests > 1 or self.repeated


@dataclass(frozen=True, slots=True)
class AgUiAdk:
    """What a node has from the package ag-ui-adk."""

    toolset: bool = False
    """It has an `AGUIToolset`."""
    lacks_generator: bool = False
    """Its instruction names the tool that generates A2UI, which it does not have."""
    wrapper_settings: tuple[str, ...] = ()
    """For a root: the settings of ours that its `ADKAgent` has values for."""
    unused: tuple[str, ...] = ()
    """For a root: the arguments of its `ADKAgent` that only a gateway can take."""


@dataclass(frozen=True, slots=True)
class Edge:
    source: int
    target: int
    route: str | None = None


@dataclass(frozen=True, slots=True)
class Node:
    """An agent, function or group, with all that can be read from it without running it."""

    name: str
    kind: NodeKind
    role: Role = "step"
    children: tuple["Node", ...] = ()
    edges: tuple[Edge, ...] = ()
    """For a graph: between indexes into `children`."""
    starts: tuple[int, ...] = ()
    """For a graph: the children that it begins with."""
    routes: tuple[str, ...] = ()
    """For a route: the condition of each child."""
    model: str = ""
    """The name of a model agent's model."""
    output_key: str | None = None
    reads: tuple[str, ...] = ()
    """The state keys that it is known to read."""
    writes: frozenset[str] = frozenset()
    """The state keys that its code is known to write."""
    sources: frozenset[Source] = frozenset()
    """What else it may read."""
    mentions: frozenset[str] = frozenset()
    """The strings in its callbacks, tools and other code. It may read any key among them."""
    key_uses: Mapping[str, KeyUse] = field(default_factory=dict)
    """For a custom agent: the keys that its own code reads."""
    builds_on_state: bool = False
    """It is a custom agent, or a function writes its instruction. Such code is there to read earlier keys."""
    schema: bool = False
    """It has an `output_schema`, so its reply is a form."""
    exits: bool = False
    """It is a custom agent that may end a loop, or a model agent all of whose tools end one."""
    rewriter: str | None = None
    """What may change its model's reply, such as "its planner"."""
    speaks_afterwards: bool = False
    """Its `after_agent_callback` may return content."""
    buffers: bool = False
    """The events of the agents in it may come out after those agents have ended."""
    composed: bool = False
    """It was written in the pipeline language, whose author has chosen our rules."""
    has_tools: bool = False
    tool_names: frozenset[str] | None = frozenset()
    """`None` if it has a toolset, whose tools are known only as it runs."""
    asks: bool = False
    """A `task` agent, which puts questions to the user."""
    pauses: bool = False
    """It has a tool that is known to wait for the user."""
    isolated: bool = False
    """An `AgentTool` runs it, in a session of its own."""
    composite: bool = False
    """It is an agent that runs other agents, not a workflow."""
    stock: bool = True
    """It is of one of ADK's own classes, so it passes its children's events on untouched."""
    reruns: bool = True
    """It runs again to take the answer to its question. Otherwise the answer is its output."""
    marks: Marks = field(default_factory=Marks)
    start_mode: Mode | None = None
    """For a drawn flow: the mode of its start node."""
    tested: Tested | None = None
    ag_ui_adk: AgUiAdk = AgUiAdk()

    @property
    def is_switch(self) -> bool:
        """It is a drawn condition or loop node, whose branches are its siblings and not its children."""
        return self.kind in ("route", "loop") and self.composed and not self.children

    def flow(self) -> tuple[Edge, ...]:
        """The order of the children, whatever kind of group this is."""
        order = list(range(len(self.children)))
        if self.kind == "loop":
            order += order[:1]
        if self.kind in ("sequence", "loop"):
            return tuple(Edge(*pair) for pair in pairwise(order))
        return self.edges

    def child_paths(self, path: str) -> Iterator[tuple[str, "Node"]]:
        seen: dict[str, int] = {}
        for child in self.children:
            nth = seen[child.name] = seen.get(child.name, -1) + 1
            yield f"{path}/{segment(child.name, nth)}", child


def segment(name: str, nth: int) -> str:
    """A node's part of a path. Siblings that share a name are `a`, `a#2`, `a#3`."""
    return f"{name}#{nth + 1}" if nth else name


def name_at(path: str) -> str:
    return path.rpartition("/")[2].partition("#")[0]
