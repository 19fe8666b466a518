"""`flow.json`: a graph drawn in ReactFlow, whose nodes name agents that are defined in Python."""

import difflib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from typing import Any

from google.adk.workflow import BaseNode, Workflow

from footlights.compose import graphs
from footlights.compose.steps import Step, node_for, step
from footlights.errors import ConfigError
from footlights.events import Mark, Mode
from footlights.text import choose, keyword, suggest

_AGENT, _START, _END, _NOTE = "agentAgentflow", "startAgentflow", "endAgentflow", "stickyNoteAgentflow"
_IN_PYTHON = {
    "conditionAgentflow": "Route(...)",
    "conditionAgentAgentflow": "Route(...)",
    "loopAgentflow": "loop_until(...)",
    "iterationAgentflow": "map_over(...)",
    "forEachAgentflow": "map_over(...)",
}


@dataclass(eq=False)
class _Box:
    """One node of the drawing."""

    id: str
    type: str
    step: Step | None
    sources: dict["_Box", None] = field(default_factory=dict)
    """An ordered set."""


def build_flow(text: str, names: Mapping[str, object]) -> Workflow:
    """The workflow that a flow describes. `names` are the variables of the module that has its agents."""
    try:
        flow = _fields(json.loads(text), "the file")
    except json.JSONDecodeError as error:
        raise ConfigError(f"bad JSON at line {error.lineno}, column {error.colno}: {error.msg}.") from None
    boxes = _boxes(_listed(flow, "nodes"), _steps(names))
    # One node needs no edges. Several nodes with no edges at all are probably a mistake.
    for edge in _listed(flow, "edges") if "edges" in flow or len(boxes) > 1 else []:
        _connect(_fields(edge, "an edge"), boxes)
    order = _in_order(list(boxes.values()))
    index = {box: position for position, box in enumerate(order)}
    sources = [[index[source] for source in box.sources if source in index] for box in order]
    workflow = graphs.dag("flow", [node_for(box.step) for box in order if box.step], sources)
    workflow.description = _word(flow.get("description"))
    return workflow


def _steps(names: Mapping[str, object]) -> dict[str, Step]:
    """By variable, or failing that by the agent's own name."""
    found = {name: value for name, value in names.items() if isinstance(value, Step | BaseNode)}
    own = {getattr(getattr(value, "_agent", value), "name", name): value for name, value in found.items()}
    return {name: step(value) for name, value in (own | found).items()}


def _boxes(nodes: list[object], steps: dict[str, Step]) -> dict[str, _Box]:
    boxes: dict[str, _Box] = {}
    for number, raw in enumerate(nodes, 1):
        node = _fields(raw, f"node {number}")
        if not (node_id := _word(node.get("id"))):
            raise ConfigError(f'node {number} has no "id".')
        if node_id in boxes:
            raise ConfigError(f"two nodes have the id {node_id!r}.")
        try:
            boxes[node_id] = _box(node_id, node, steps)
        except (ConfigError, ValueError) as error:
            raise ConfigError(f"node {node_id!r}: {error}") from None
    return boxes


def _box(node_id: str, node: dict[str, Any], steps: dict[str, Step]) -> _Box:
    data = _fields(node.get("data") or {}, '"data"')
    inputs = data | _fields(data.get("inputs") or {}, '"inputs"')
    kind = _type(_word(node.get("type")), _word(data.get("name")))
    mode = _mode(inputs)
    if kind != _AGENT:
        return _Box(node_id, kind, None)
    name = _word(inputs.get("agent"))
    if name not in steps:
        fault = (
            f"agent.py defines no agent {name!r}." if name else 'it names no agent in "data.inputs.agent".'
        )
        raise ConfigError(f"{fault} {suggest(name, steps)}" if steps else fault)
    chosen = steps[name]
    if mode:
        chosen = (
            chosen.show() if mode == "show" else chosen.hide() if mode == "hide" else chosen.event_mode(mode)
        )
    return _Box(node_id, kind, chosen)


def _type(outer: str, inner: str) -> str:
    """Flowise gives every node the type `agentFlow`, and says which it is in `data.name`."""
    word = inner if _plain(outer) in ("", "agentflow", "stickynote", "iteration") else outer
    supported = (_AGENT, _START, _END, _NOTE)
    kind = next((known for known in (*supported, *_IN_PYTHON) if _plain(known) == _plain(word)), None)
    if kind is None:
        raise ConfigError(f"the type {word or outer!r} is not known here. {suggest(word, supported)}")
    if kind in _IN_PYTHON:
        raise ConfigError(
            f"{kind} is not supported. Assign {_IN_PYTHON[kind]} to a variable in agent.py, "
            f"and name that in an {_AGENT} node."
        )
    return kind


def _mode(inputs: dict[str, Any]) -> Any:
    # Editors add keys of their own, but to overlook a misspelt mode could show what was meant to be hidden.
    if "eventmode" not in inputs and (near := difflib.get_close_matches("eventmode", inputs, cutoff=0.85)):
        raise ConfigError(f"the key {near[0]!r} is not known here. Did you mean 'eventMode'?")
    word = inputs.get("eventmode")
    return None if word is None or not str(word).strip() else choose(word, Mode, Mark)


def _connect(edge: dict[str, Any], boxes: dict[str, _Box]) -> None:
    ids = [_word(edge.get(end)) for end in ("source", "target")]
    for end, node_id in zip(("source", "target"), ids, strict=True):
        if node_id not in boxes:
            raise ConfigError(
                f"an edge's {end} is {node_id!r}, which is no node's id. {suggest(node_id, boxes)}"
            )
    source, target = (boxes[node_id] for node_id in ids)
    if source.type in (_END, _NOTE) or target.type in (_START, _NOTE):
        raise ConfigError(
            f"no edge can lead from {source.id!r} ({source.type}) to {target.id!r} ({target.type})."
        )
    target.sources[source] = None


def _in_order(boxes: list[_Box]) -> list[_Box]:
    """The agent nodes, each after its sources."""
    agents = [box for box in boxes if box.step]
    if not agents:
        raise ConfigError(f"it has no {_AGENT} node, so there is nothing to run.")
    loose = next((box for box in agents if not box.sources), None)
    if loose and any(box.type == _START for box in boxes):
        raise ConfigError(f"no edge leads to node {loose.id!r}. Connect it to the start node, or remove it.")
    try:
        return [
            box for box in TopologicalSorter({box: box.sources for box in agents}).static_order() if box.step
        ]
    except CycleError as error:
        cycle = " -> ".join(box.id for box in error.args[1])
        raise ConfigError(
            f"the edges form a cycle: {cycle}. For a loop, use loop_until in agent.py."
        ) from None


def _fields(value: object, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ConfigError(f"{what} must be a JSON object, not {json.dumps(value):.40}.")
    return {_plain(key): item for key, item in value.items()}


def _listed(flow: dict[str, Any], key: str) -> list[object]:
    if not isinstance(items := flow.get(key), list):
        raise ConfigError(f'it needs a list called "{key}".')
    return items


def _plain(word: str) -> str:
    return keyword(word).replace("_", "")


def _word(value: object) -> str:
    return "" if value is None else str(value).strip()
