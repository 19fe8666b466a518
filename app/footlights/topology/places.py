"""What inference finds out about each place in a pipeline."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

from footlights.events import Voice
from footlights.text import as_words
from footlights.topology.nodes import Marks, Node


@dataclass(frozen=True, eq=False)
class LoopResult:
    """Where to find what a loop or cycle has to say. The first of these that has anything wins."""

    body: tuple[str, ...]
    named: tuple[str, ...]
    """The nodes that the author named as `result`."""
    key: str | None
    """An `output_key` written both before the loop and in it."""
    guess: str | None
    drafts: tuple["Speaker", ...]
    reason: str

    @property
    def guessed(self) -> bool:
        return not self.named and self.key is None


Speaker: TypeAlias = str | LoopResult
"""A node's path, or a loop."""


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
    reason: str = ""
    last: tuple[Speaker, ...] = ()
    """For a group: who in it has the last word."""
    before: tuple[Speaker, ...] = ()
    """For a function: who speaks if it returns nothing."""
    drafted: bool = False
    """For a function: a model's text can come from `before`."""
    earlier: Earlier = Earlier()
    voice: Voice = field(init=False)

    @property
    def label(self) -> str:
        return self.marks.label or as_words(self.node.name)

    @property
    def loops(self) -> list[LoopResult]:
        return [speaker for speaker in self.last if isinstance(speaker, LoopResult)]

    @property
    def quietest(self) -> Voice:
        """Its output may be the words of anyone in it, so that is only as visible as this voice."""
        inside = (place for place in self.walk() if place.node.role != "tool" and place.voice.muted)
        return next(inside, self).voice

    def walk(self) -> Iterator["Place"]:
        yield self
        for child in self.children.values():
            yield from child.walk()

    def lineage(self) -> Iterator["Place"]:
        """Itself, then each place around it up to the root."""
        place: Place | None = self
        while place:
            yield place
            place = place.parent
