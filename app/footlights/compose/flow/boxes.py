"""Reads a drawing as boxes and the arrows between them."""

import difflib
import json
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any, Literal, TypeAlias

from footlights.compose.flow.fields import Fields, about, fields, plain, word
from footlights.errors import ConfigError
from footlights.events import Mark, Mode
from footlights.text import choose, suggest
from footlights.text_files import typing_hint

Kind: TypeAlias = Literal[
    "start", "end", "note", "agent", "tool", "condition", "classifier", "loop", "iteration", "reply", "save"
]

_KINDS: dict[str, Kind] = {
    "agentAgentflow": "agent",
    "llmAgentflow": "agent",
    "toolAgentflow": "tool",
    "customFunctionAgentflow": "tool",
    "httpAgentflow": "tool",
    "retrieverAgentflow": "tool",
    "conditionAgentflow": "condition",
    "conditionflow": "condition",
    "conditionAgentAgentflow": "classifier",
    "loopAgentflow": "loop",
    "iterationAgentflow": "iteration",
    "forEachAgentflow": "iteration",
    "directReplyAgentflow": "reply",
    "startAgentflow": "start",
    "endAgentflow": "end",
    "stickyNoteAgentflow": "note",
}
_BY_PLAIN_NAME = {plain(name): kind for name, kind in _KINDS.items()}


@dataclass
class Arrow:
    """An edge, as its source has it."""

    target: "Box"
    handle: str = ""
    """Which of the source's outputs it leaves from."""
    route: str | None = None
    """The decision on which it is followed. Without one it always is."""
    back: bool = False


@dataclass(eq=False)
class Box:
    """One node of the drawing."""

    id: str
    kind: Kind
    label: str = ""
    inputs: Fields = field(default_factory=dict)
    mode: Any = None
    parent: str = ""
    """The id of the iteration that it is drawn inside."""
    arrows: list[Arrow] = field(default_factory=list)


def read_boxes(flow: Fields) -> dict[str, Box]:
    boxes: dict[str, Box] = {}
    for number, raw in enumerate(_listed(flow, "nodes"), 1):
        node = fields(raw, f"node {number}")
        if not (node_id := word(node.get("id"))):
            raise ConfigError(f'node {number} has no "id".')
        if node_id in boxes:
            raise ConfigError(f"two nodes have the id {node_id!r}.")
        with about(f"node {node_id!r}"):
            boxes[node_id] = _box(node_id, node)
    for box in boxes.values():
        # ReactFlow also groups nodes only for the eye, so any other parent means nothing.
        if box.parent and find(box.parent, boxes, f"the parent of {box.id!r}").kind != "iteration":
            box.parent = ""
    # One node needs no edges. Several nodes with no edges at all are probably a mistake.
    for raw in _listed(flow, "edges") if "edges" in flow or len(boxes) > 1 else []:
        edge = fields(raw, "an edge")
        source, target = (
            find(word(edge.get(end)), boxes, f"an edge's {end}") for end in ("source", "target")
        )
        connect(source, Arrow(target, word(edge.get("sourcehandle"))))
    return boxes


def find(node_id: str, boxes: dict[str, Box], what: str) -> Box:
    if node_id not in boxes:
        raise ConfigError(f"{what} is {node_id!r}, which is no node's id. {suggest(node_id, boxes)}")
    return boxes[node_id]


def connect(source: Box, arrow: Arrow) -> None:
    target = arrow.target
    fault = f"no edge can lead from {source.id!r} ({source.kind}) to {target.id!r} ({target.kind})"
    if source.kind in ("end", "note") or target.kind == "note":
        raise ConfigError(f"{fault}.")
    if target.kind == "start" and source.kind != "loop":
        raise ConfigError(f"{fault}.")
    if source.parent != target.parent:
        raise ConfigError(f"{fault}: only one of them is inside the iteration.")
    source.arrows.append(arrow)


def in_order(boxes: list[Box]) -> list[Box]:
    """Each box after its sources. Only a loop node may lead back, since it has a cap."""
    sources: dict[Box, list[Box]] = {box: [] for box in boxes}
    for box in boxes:
        for arrow in box.arrows:
            sources[arrow.target] += [] if arrow.back else [box]
    loose = next(
        (box for box in boxes if not sources[box] and box.kind not in ("start", "end", "note")), None
    )
    if loose and any(box.kind == "start" for box in boxes):
        raise ConfigError(f"no edge leads to node {loose.id!r}. Connect it to the start node, or remove it.")
    try:
        return list(TopologicalSorter(sources).static_order())
    except CycleError as error:
        cycle = " -> ".join(box.id for box in error.args[1])
        raise ConfigError(
            f"the edges form a cycle: {cycle}. To go back, use a loopAgentflow node, which caps the rounds."
        ) from None


def _box(node_id: str, node: Fields) -> Box:
    data = fields(node.get("data") or {}, '"data"')
    inputs = data | fields(data.get("inputs") or {}, '"inputs"')
    kind = _kind(word(node.get("type")), word(data.get("name")))
    if kind == "loop" and "arraypath" in inputs:  # Mesh tells the two apart by their settings.
        kind = "iteration"
    parent = word(node.get("parentnode") or node.get("parentid"))
    return Box(node_id, kind, word(data.get("label")), inputs, _mode(node, data, inputs), parent)


def _kind(outer: str, inner: str) -> Kind:
    """Flowise gives every node the type `agentFlow`, and says which it is in `data.name`."""
    is_general = plain(outer) in ("", "agentflow", "stickynote", "iteration")
    name = inner if is_general or (plain(outer) not in _BY_PLAIN_NAME and inner.endswith("flow")) else outer
    if kind := _BY_PLAIN_NAME.get(plain(name)):
        return kind
    near = difflib.get_close_matches(name, _KINDS, n=1, cutoff=0.85)
    advice = "Write it as a step in agent.py, and name that in an agentAgentflow node."
    advice = f"Did you mean {near[0]!r}?" if near else advice
    raise ConfigError(f"the type {name or outer!r} is not known here. {advice}")


def _mode(*levels: Fields) -> Any:
    """The innermost that is set. It belongs in `inputs`, but is easily put a level too high."""
    # Editors add keys of their own, but to overlook a misspelt mode could show what was meant to be hidden.
    keys = [key for level in levels for key in level]
    if "eventmode" not in keys and (near := difflib.get_close_matches("eventmode", keys, cutoff=0.85)):
        raise ConfigError(f"the key {near[0]!r} is not known here. Did you mean 'eventMode'?")
    modes = [mode for level in levels if word(mode := level.get("eventmode"))]
    return choose(modes[-1], Mode, Mark) if modes else None


def _listed(flow: Fields, key: str) -> list[object]:
    if not isinstance(items := flow.get(key), list):
        raise ConfigError(f'it needs a list called "{key}".')
    return items


def read_json(text: str) -> Fields:
    try:
        return fields(json.loads(text, object_pairs_hook=_without_repeats), "the file")
    except json.JSONDecodeError as error:
        place, hint = (
            f"line {error.lineno}, column {error.colno}",
            typing_hint(text, error.lineno) or _json_hint(error),
        )
        raise ConfigError(f"bad JSON at {place}: {error.msg}.{hint}") from None


def _json_hint(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if after.startswith(("//", "/*", "#")):
        return " JSON has no comments."
    if before.endswith(",") and after.startswith(("}", "]")):
        return " Remove the comma before it."
    return "" if error.doc.strip() else " The file is empty."


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON keeps the last of two keys, which could undo a mode."""
    modes = [value for key, value in pairs if plain(key) == "eventmode"]
    if any(mode != modes[0] for mode in modes):
        raise ConfigError(f"a node has two values for 'eventMode': {modes[0]!r} and {modes[-1]!r}. Keep one.")
    return dict(pairs)
