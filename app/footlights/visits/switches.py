"""What a drawn condition or loop node reports of its decision."""

from collections.abc import Iterator

from footlights.events import Signal, Voice
from footlights.topology.nodes import OTHERWISE
from footlights.topology.places import Place


def decided(place: Place, voice: Voice, routes: tuple[str, ...], ref: str) -> Iterator[Signal]:
    """`ref` is ADK's path for the visit, which ends in how many times the node has been reached."""
    if place.node.kind == "loop":
        if OTHERWISE not in routes:
            upcoming = {"iteration": int(ref.rpartition("@")[2]) + 1}
            yield Signal(voice, "next-loop", upcoming)
            yield Signal(voice, "iteration-start", upcoming)
        return
    assert place.parent is not None
    siblings = list(place.parent.children.values())
    edges = (edge for edge in place.parent.node.edges if siblings[edge.source] is place)
    branches = [siblings[edge.target] for edge in edges if edge.route in routes]
    for branch in branches:
        named = {} if branch.voice.mode == "silent" else {"branch": branch.node.name}
        yield Signal(voice, "branch-selected", named)
