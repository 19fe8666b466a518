"""Builds a drawing into an ADK workflow."""

import inspect
from collections.abc import Iterator, Mapping
from typing import Any, assert_never

from google.adk.tools import BaseTool
from google.adk.workflow import BaseNode, Workflow

from footlights.adk.shapes.nodes import read_shape
from footlights.adk.shapes.tags import tag_of, tagged
from footlights.compose import graphs
from footlights.compose.controls import identifier
from footlights.compose.flow import controls
from footlights.compose.flow.boxes import Arrow, Box, in_order, read_boxes, read_json
from footlights.compose.flow.conditions import Condition, read_condition
from footlights.compose.flow.fields import about, plain, prose, rows, word
from footlights.compose.flow.scheduling import Drawn, scheduled
from footlights.compose.flow.variables import Template, Variable
from footlights.compose.steps import Step, node_for, step
from footlights.errors import ConfigError
from footlights.text import suggest
from footlights.topology.nodes import Edge, Marks

_START_MODES = {"show": "transient_events", "hide": "silent"}


def build_flow(text: str, names: Mapping[str, object]) -> Workflow:
    """The workflow that a flow describes. `names` are the variables of the module that has its agents."""
    flow = read_json(text)
    boxes = read_boxes(flow)
    workflow = _Builder(boxes, names).build()
    workflow.description = word(flow.get("description"))
    mode: Any = next((box.mode for box in boxes.values() if box.kind == "start" and box.mode), None)
    return tagged(workflow, start_mode=_START_MODES.get(mode, mode))


class _Builder:
    """Makes a node of each box, and then a graph of the nodes."""

    def __init__(self, boxes: dict[str, Box], names: Mapping[str, object]) -> None:
        self._boxes = boxes
        self._names = names
        self._steps = _steps(names)
        self._nodes: dict[Box, BaseNode] = {}
        self._conditions: dict[Box, list[Condition]] = {}
        self._updates: dict[Box, dict[str, Template]] = {}

    def build(self) -> Workflow:
        for box in list(self._boxes.values()):
            with about(f"node {box.id!r}"):
                self._expand(box)
        # A condition may add arrows, which a loop needs to find its way back.
        for box in sorted(self._boxes.values(), key=lambda box: box.kind != "condition"):
            if box.kind != "iteration":  # It is built with the graph inside it.
                self._add_node(box)
        self._mark_tested()
        return self._graph("flow", "")

    def _expand(self, box: Box) -> None:
        """Give a box of its own to each further thing that a box does."""
        key = next((key for key in box.inputs if key.endswith(("updatestate", "startstate"))), "")
        updates = {word(row.get("key")): self._template(row.get("value")) for row in rows(box.inputs, key)}
        updates.pop("", None)
        if updates:
            # What it saves may be a hidden agent's words, so only `[state] public` shows it.
            saver = Box(f"{box.id}/state", "save", f"save {box.label or box.id}", box.inputs, "silent")
            self._insert(saver, box)
            if box.kind == "loop":
                # The two change places, since a loop saves before it goes back.
                saver.kind, saver.label, saver.mode = "loop", box.label or box.id, box.mode
                box.kind, box.label, box.mode = "save", f"save {saver.label}", "silent"
                box, saver = saver, box
            self._updates[saver] = updates
        if box.kind == "classifier":
            choice = Box(
                f"{box.id}/choice", "condition", f"choose {box.label or box.id}", box.inputs, box.mode
            )
            reply = Template((Variable("node", box.id),))
            scenarios = (prose(row.get("scenario")) for row in rows(box.inputs, "conditionAgentScenarios"))
            self._conditions[self._insert(choice, box)] = [
                Condition(reply, "equal", Template((scenario,))) for scenario in scenarios
            ]
            box.mode = None if box.mode in ("full", "show") else box.mode
        if box.kind == "loop" and prose(message := box.inputs.get("fallbackmessage")):
            reply_box = Box(f"{box.id}/cap", "reply", "out of rounds", {"directreplymessage": message})
            reply_box.parent, self._boxes[reply_box.id] = box.parent, reply_box
            box.arrows.append(Arrow(reply_box))
        if box.kind == "condition":
            self._conditions[box] = []
            for number, row in enumerate(rows(box.inputs, "conditions")):
                with about(f"condition {number}"):
                    self._conditions[box].append(read_condition(row, self._boxes))

    def _insert(self, new: Box, box: Box) -> Box:
        """Put a new box straight after another."""
        new.parent, new.arrows, box.arrows = box.parent, box.arrows, [Arrow(new)]
        self._boxes[new.id] = new
        return new

    def _add_node(self, box: Box) -> None:
        with about(f"node {box.id!r}"):
            if node := self._node(box):
                self._nodes[box] = node

    def _node(self, box: Box) -> BaseNode | None:
        match box.kind:
            case "start" | "end" | "note":
                return None
            case "agent" | "tool" | "classifier":
                return node_for(_marked(self._named_step(box), box))
            case "condition":
                if not self._conditions[box]:
                    raise ConfigError('it needs a list called "conditions", with at least one in it.')
                node = controls.condition_node(box, self._conditions[box], self._boxes)
            case "loop":
                node = controls.loop_node(box, self._boxes)
            case "iteration":
                is_drawn = any(each.parent == box.id for each in self._boxes.values())
                body = self._graph("each", box.id) if is_drawn else node_for(self._named_step(box))
                node = controls.iteration_node(box, body, self._boxes)
            case "reply":
                node = controls.reply_node(box, self._template(box.inputs.get("directreplymessage")))
            case "save":
                node = controls.save_node(box, self._updates[box])
            case _:
                assert_never(box.kind)
        is_mark = box.mode in ("show", "hide")
        return tagged(node, marks=Marks(mark=box.mode) if is_mark else Marks(mode=box.mode))

    def _template(self, field: object) -> Template:
        return Template.read(field, self._boxes)

    def _named_step(self, box: Box) -> Step:
        """The step that a box names, or else the one that has its label or id as a name."""
        steps = self._steps
        if box.kind == "tool":
            tools = {name: each for name, each in self._names.items() if _is_tool(each)}
            steps = {name: step(each) for name, each in tools.items()} | steps  # type: ignore[arg-type]
        if name := word(box.inputs.get("agent") or box.inputs.get("tool")):
            if name in steps:
                return steps[name]
            raise ConfigError(f"agent.py defines no agent {name!r}. {suggest(name, steps) if steps else ''}")
        spelt = {plain(name): each for name, each in steps.items()}
        if found := spelt.get(plain(identifier(box.label))) or spelt.get(plain(box.id)):
            return found
        raise ConfigError(
            f'it names no agent in "data.inputs.agent", and agent.py defines no {controls.name_of(box)!r}. '
            "Models, prompts and tools are written there, and are not read from the drawing."
        )

    def _mark_tested(self) -> None:
        """Note the steps whose words a condition decides on, since those may be only a label."""
        tests = [(box, test) for box, conditions in self._conditions.items() for test in conditions]
        for box, test in sorted(tests, key=lambda pair: not pair[1].searches):
            for variable in (*test.left.variables, *test.right.variables):
                for author in self._authors(variable, box, set()):
                    if node := self._nodes.get(author):
                        tagged(tag_of(node).wraps or node, tested="part" if test.searches else "whole")

    def _authors(self, variable: Variable, reader: Box, seen: set[Box]) -> Iterator[Box]:
        """The boxes whose words a variable may hold."""
        for box in self._boxes.values():
            is_source = any(arrow.target is reader for arrow in box.arrows)
            if (variable.source == "input" and is_source) or (variable.source, variable.name) == (
                "node",
                box.id,
            ):
                if box.kind not in ("condition", "loop", "save"):
                    yield box
                elif box not in seen:
                    yield from self._authors(Variable("input"), box, seen | {box})
            elif variable.source == "state" and box not in seen:
                if (node := self._nodes.get(box)) and _writes(node, variable.name):
                    yield box
                if saved := self._updates.get(box, {}).get(variable.name):
                    for each in saved.variables:
                        yield from self._authors(each, box, seen | {box})

    def _graph(self, name: str, parent: str) -> Workflow:
        boxes = in_order([box for box in self._boxes.values() if box.parent == parent])
        for box in (box for box in boxes if box.kind == "iteration"):
            self._add_node(box)
        index = {box: number for number, box in enumerate(box for box in boxes if box in self._nodes)}
        if all(box.kind in ("save", "condition", "loop") for box in index):
            raise ConfigError("it has no agentAgentflow node, so there is nothing to run.")
        arrows = [(box, arrow) for box in boxes for arrow in box.arrows if arrow.target in index]
        edges = [Edge(index[box], index[arrow.target], arrow.route) for box, arrow in arrows if box in index]
        sources: list[list[int]] = [[] for _ in index]
        for edge in (edges := list(dict.fromkeys(edges))):
            sources[edge.target] += [edge.source] if edge.source < edge.target else []
        if all(box.kind in ("start", "end", "note", "agent", "tool") for box in self._boxes.values()):
            return graphs.dag(name, [self._nodes[box] for box in index], sources)
        starts = {index[arrow.target] for box, arrow in arrows if box.kind == "start"}
        starts |= {number for number, before in enumerate(sources) if not before}
        return scheduled(name, [Drawn(box.id, self._nodes[box]) for box in index], sorted(starts), edges)


def _steps(names: Mapping[str, object]) -> dict[str, Step]:
    """By variable, or failing that by the agent's own name."""
    found = {name: value for name, value in names.items() if isinstance(value, Step | BaseNode)}
    own = {getattr(getattr(value, "_agent", value), "name", name): value for name, value in found.items()}
    return {name: step(value) for name, value in (own | found).items()}


def _is_tool(value: object) -> bool:
    return inspect.isfunction(value) or isinstance(value, BaseTool)


def _marked(chosen: Step, box: Box) -> Step:
    if box.mode in ("show", "hide"):
        return chosen.show() if box.mode == "show" else chosen.hide()
    return chosen.event_mode(box.mode) if box.mode else chosen


def _writes(node: BaseNode, key: str) -> bool:
    shapes = [read_shape(tag_of(node).wraps or node)]
    for shape in shapes:
        shapes += shape.children
    return any(shape.output_key == key for shape in shapes)
