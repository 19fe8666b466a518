"""Folds a graph's cycles into single stages, so that what is left has an order."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from footlights.topology.nodes import Edge


@dataclass(eq=False)
class Stage:
    """One node, or all the nodes of one cycle in the order that they first run."""

    members: list[int]
    cyclic: bool = False
    previous: dict["Stage", bool] = field(default_factory=dict)
    """The stages that lead here, and whether only by a routed edge."""
    following: list["Stage"] = field(default_factory=list)


def stages(count: int, edges: tuple[Edge, ...]) -> list[Stage]:
    """The strongly connected components in topological order, by Kosaraju's algorithm."""
    forward: list[list[int]] = [[] for _ in range(count)]
    backward: list[list[int]] = [[] for _ in range(count)]
    for edge in edges:
        forward[edge.source].append(edge.target)
        backward[edge.target].append(edge.source)

    seen: set[int] = set()
    finished = [node for start in range(count) for node in _postorder(start, forward, seen)]
    rank = {node: index for index, node in enumerate(reversed(finished))}
    seen.clear()
    groups = (sorted(_postorder(node, backward, seen), key=rank.__getitem__) for node in rank)
    ordered = [Stage(members) for members in groups if members]
    _link(ordered, edges)
    return ordered


def _postorder(start: int, neighbours: list[list[int]], seen: set[int]) -> Iterator[int]:
    # No recursion: a chain may be longer than Python's stack.
    if start in seen:
        return
    seen.add(start)
    stack = [(start, iter(neighbours[start]))]
    while stack:
        node, rest = stack[-1]
        unseen = next((other for other in rest if other not in seen), None)
        if unseen is None:
            stack.pop()
            yield node
        else:
            seen.add(unseen)
            stack.append((unseen, iter(neighbours[unseen])))


def _link(ordered: list[Stage], edges: Iterable[Edge]) -> None:
    stage_of = {member: stage for stage in ordered for member in stage.members}
    for edge in edges:
        source, target = stage_of[edge.source], stage_of[edge.target]
        if source is target:
            source.cyclic = True
        else:
            source.following.append(target)
            target.previous[source] = edge.route is not None and target.previous.get(source, True)
