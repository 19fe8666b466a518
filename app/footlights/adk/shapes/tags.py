"""What the pipeline language writes on the ADK nodes that it builds, for `shapes` to read back."""

from collections.abc import Callable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

from google.adk.workflow import BaseNode
from google.genai import types

from footlights.events import Mode, NodeKind
from footlights.topology.nodes import Edge, Marks, Tested

N = TypeVar("N", bound=BaseNode)

# ADK copies nodes as it builds and runs. An underscore attribute is all that survives that.
_ATTRIBUTE = "_footlights_label"

earlier_turns: ContextVar[Callable[[], Sequence[types.Content]] | None] = ContextVar(
    "earlier_turns", default=None
)
"""Set by the gateway: the conversation so far, as the user saw it."""


@dataclass(frozen=True)
class Tag:
    """What is known about a node that ADK's own fields cannot say."""

    marks: Marks = field(default_factory=Marks)
    kind: NodeKind | None = None
    name: str | None = None
    """What the author called it, if it had to be renamed to be unique in its graph."""
    nth: int = 0
    plumbing: bool = False
    """Part of how a construct works. It is no place in the pipeline, and its events are its parent's."""
    wraps: BaseNode | None = None
    """For plumbing: the step that it runs."""
    reads: tuple[str, ...] = ()
    writes: str | None = None
    sets: frozenset[str] = frozenset()
    """For a transform: the keys that it is known to update."""
    routes: tuple[str, ...] = ()
    """For a route: the condition of each branch."""
    edges: tuple[Edge, ...] | None = None
    """For a graph with plumbing in it: the edges between its steps."""
    starts: tuple[int, ...] = ()
    """For such a graph: the steps that it begins with, if plumbing hides that too."""
    start_mode: Mode | None = None
    tested: Tested | None = None


BLANK = Tag()


def tag_of(node: BaseNode) -> Tag:
    return getattr(node, _ATTRIBUTE, None) or BLANK


def tagged(node: N, **fields: Any) -> N:
    """Write on a node that we made or copied, never on the user's own."""
    setattr(node, _ATTRIBUTE, replace(tag_of(node), **fields))
    return node
