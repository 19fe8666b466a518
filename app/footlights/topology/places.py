"""What inference finds out about each place in a pipeline."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from hashlib import blake2s
from typing import Literal, TypeAlias

from footlights.events import Voice
from footlights.text import as_words
from footlights.topology.nodes import SPEAKING_KINDS, Marks, Node, Tested

Evidence: TypeAlias = Literal["mark", "adk", "shape", "data_flow"]
"""What settled a node's visibility: the author, ADK's own meaning, the order of steps, or who reads whom."""


@dataclass(frozen=True, eq=False)
class LoopResult:
    """Where to find what a loop or cycle has to say. The first of these that has anything wins."""

    body: tuple[str, ...]
    named: tuple[str, ...]
    """The nodes that the author named as `result`."""
    key: str | None
    """An `output_key` written both before the loop and in it."""
    choice: str
    """The agent that inference takes to make the work, or the route or fallback around it."""
    drafts: tuple["Speaker", ...]
    reason: str
    guessed: bool


Speaker: TypeAlias = str | LoopResult
"""A node's path, or a loop."""


@dataclass(frozen=True)
class Handoff:
    """Why a custom agent's child does not speak straight to the user."""

    reason: str
    kind: Literal["form", "draft", "result", "unknown"]
    """A `form` is never shown. A `draft` is shown if it is prose and has the last word, and a `result` if
    it has the last word. An `unknown` is like a draft, but several can be shown if none reads another."""
    judges: tuple[str, ...] = ()
    """The keys of the work that it judges. If it has the last word, that work is shown in its place."""
    labels: frozenset[str] = frozenset()
    """The replies that are labels for the custom agent's code."""
    guessed: bool = False


@dataclass(eq=False)
class Leg:
    """One leg of the way through a group: a child, or all the children in one cycle."""

    paths: tuple[str, ...]
    speaker: Speaker | None = None
    """`None` if nobody in it can speak."""
    final: bool = False
    """No speaker follows it within the group."""
    following: dict["Leg", bool] = field(default_factory=dict)
    """The legs that can run straight after it, each with whether only a routed edge leads there."""


@dataclass(frozen=True, slots=True)
class Earlier:
    """What a loop needs to know of all the speakers that can run before it."""

    keys: int = 0
    """A bit for each `output_key`. A set would be copied at every step of a long chain."""
    named: tuple[str, ...] = ()
    """The paths of those that are named as a `result`, nearest first."""

    def then(self, later: "Earlier") -> "Earlier":
        return Earlier(self.keys | later.keys, tuple(dict.fromkeys(later.named + self.named)))


@dataclass(eq=False)
class Place:
    """A node at one position in the pipeline. A node that is used twice has two places."""

    node: Node
    path: str
    parent: "Place | None"
    marks: Marks
    """Its own, or else those of the nearest group around it."""
    children: dict[str, "Place"] = field(default_factory=dict)
    """By the last segment of their paths."""
    speaks: bool = False
    """It, or something in it, can have words for the user."""
    closing: bool = False
    """Nothing speaks after it, so its result is the answer."""
    replaceable: bool = False
    """It would be heard, but its words wait to see whether its `after_agent_callback` replaces them."""
    reason: str = ""
    evidence: Evidence = "shape"
    follower: "Place | None" = None
    """The speaker after it that keeps it from being heard."""
    in_cycle: bool = False
    handoffs: dict["Place", Handoff] = field(default_factory=dict)
    """By the custom agent around it that it works for."""
    legs: tuple[Leg, ...] = ()
    """For a group: its children, in an order that they can run in."""
    before: tuple[Speaker, ...] = ()
    """For a function: who speaks if it returns nothing."""
    drafted: bool = False
    """For a function: whether a model agent is among the speakers before it."""
    earlier: Earlier = Earlier()
    voice: Voice = field(init=False)

    @property
    def label(self) -> str:
        return self.marks.label or as_words(self.node.name)

    @cached_property
    def layout(self) -> str:
        """For a group: a digest of its steps and their order. Empty for a speaker, and for a sequence."""
        node = self.node
        if node.kind in (*SPEAKING_KINDS, "sequence") or not node.children:
            return ""
        steps = [(child.name, child.kind) for child in node.children]
        edges = [(edge.source, edge.target, edge.route) for edge in node.edges]
        return blake2s(repr((steps, edges, node.starts)).encode(), digest_size=4).hexdigest()

    @property
    def is_shown(self) -> bool:
        """The author has marked it to be heard."""
        return self.marks.mode == "full" if self.marks.mode else self.marks.mark == "show"

    @property
    def is_marked(self) -> bool:
        return bool(self.marks.mark or self.marks.mode or self.marks.reviewed)

    @property
    def tested(self) -> Tested | None:
        return next((place.node.tested for place in self.lineage() if place.node.tested), None)

    @property
    def in_tool(self) -> bool:
        return any(place.node.role == "tool" for place in self.lineage())

    @property
    def last(self) -> list[Speaker]:
        """For a group: who in it has the last word."""
        return [leg.speaker for leg in self.legs if leg.final and leg.speaker]

    @property
    def loops(self) -> list[LoopResult]:
        return [speaker for speaker in self.last if isinstance(speaker, LoopResult)]

    @property
    def most_hidden_voice(self) -> Voice:
        """The voice of a muted node inside it, or else its own. Its output may hold that node's words."""
        inside = (place for place in self.walk() if place.node.role != "tool" and place.voice.muted)
        return next(inside, self).voice

    def walk(self) -> Iterator["Place"]:
        yield self
        for child in self.children.values():
            yield from child.walk()

    def speakers(self) -> Iterator["Place"]:
        """The nodes in it whose words could stand for it, in order."""
        if self.node.kind in SPEAKING_KINDS and not self.marks.muted:
            yield self
            if self.node.kind != "custom":
                return
        for child in self.children.values():
            if child.node.role != "tool":
                yield from child.speakers()

    def lineage(self) -> Iterator["Place"]:
        """Itself, then each place around it up to the root."""
        place: Place | None = self
        while place:
            yield place
            place = place.parent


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
