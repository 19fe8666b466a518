"""Reads ADK's agents and workflows as nodes."""

from collections.abc import Iterator
from dataclasses import replace

from google.adk.agents import BaseAgent, LlmAgent, LoopAgent, ParallelAgent, SequentialAgent
from google.adk.tools import AgentTool
from google.adk.tools.base_toolset import BaseToolset
from google.adk.workflow import DEFAULT_ROUTE, START, BaseNode, JoinNode, Workflow

from footlights import source
from footlights.adk import private
from footlights.adk.ag_ui_adk.objects import facts_of
from footlights.adk.shapes import fluent
from footlights.adk.shapes.key_uses import key_uses
from footlights.adk.shapes.rewriting import rewriter_of, speaks_afterwards
from footlights.adk.shapes.state_reads import can_exit, keys_mentioned, keys_read, sources_read
from footlights.adk.shapes.state_writes import keys_written
from footlights.adk.shapes.tags import tag_of
from footlights.events import NodeKind
from footlights.topology.nodes import OTHERWISE, Edge, Node, Role, segment

_COMPOSITES: dict[type[BaseAgent], NodeKind] = {
    SequentialAgent: "sequence",
    ParallelAgent: "parallel",
    LoopAgent: "loop",
}
_DELEGATES: dict[str | None, Role] = {"task": "task", "single_turn": "tool"}


def read_shape(node: BaseNode, role: Role = "step", _within: tuple[int, ...] = ()) -> Node:
    within = (*_within, id(node))
    kind = kind_of(node)
    # An agent may have one of its own ancestors as a tool.
    inner = [] if id(node) in _within else list(_children(node, kind))
    tag = tag_of(node)
    return Node(
        name=tag.name or node.name,
        kind=kind,
        role=role,
        children=tuple(
            replace(read_shape(child, child_role, within), isolated=_is_isolated(node, child))
            for child, child_role in inner
        ),
        edges=_edges(node, [child.name for child, _ in inner]) if kind == "graph" else (),
        routes=tag.routes,
        start_mode=tag.start_mode,
        tested=tag.tested,
        model=_model_name(node) if kind == "agent" else "",
        output_key=tag.writes or getattr(node, "output_key", None),
        starts=_starts(node, [child.name for child, _ in inner]) if kind == "graph" else (),
        reads=keys_read(node),
        writes=keys_written(node),
        sources=sources_read(node, kind),
        mentions=keys_mentioned(node, kind),
        key_uses=key_uses(node) if kind == "custom" and isinstance(node, BaseAgent) else {},
        builds_on_state=kind == "custom" or callable(getattr(node, "instruction", None)),
        schema=kind == "agent" and node.output_schema not in (None, str),
        exits=can_exit(node, kind),
        rewriter=rewriter_of(node),
        speaks_afterwards=speaks_afterwards(node),
        buffers=fluent.buffers(node),
        composed=tag.kind is not None,
        reruns=node.rerun_on_resume or isinstance(node, BaseAgent),
        pauses=any(map(private.may_pause, getattr(node, "tools", ()))),
        composite=isinstance(node, BaseAgent) and kind != "agent",
        stock=type(node).__module__.startswith("google.adk."),
        has_tools=bool(getattr(node, "tools", None)),
        tool_names=_tool_names(node),
        marks=tag.marks.over(fluent.primitive(node).marks),
        asks=getattr(node, "mode", None) == "task",
        ag_ui_adk=facts_of(node),
    )


def lineage(node: BaseNode) -> list[str]:
    """The path segments of a node's parent agents, outermost first, and then its own."""
    parent = node.parent_agent if isinstance(node, BaseAgent) else None
    if parent is None:
        tag = tag_of(node)
        return [segment(tag.name or node.name, tag.nth)]
    namesakes = [sibling for sibling in parent.sub_agents if sibling.name == node.name]
    nth = next((index for index, sibling in enumerate(namesakes) if sibling is node), 0)
    return [*lineage(parent), segment(node.name, nth)]


def kind_of(node: BaseNode) -> NodeKind:
    if kind := tag_of(node).kind or fluent.primitive(node).kind:
        return kind
    if private.worker_body(node):
        return "map"
    if isinstance(node, BaseAgent):
        # A subclass that runs its children its own way has no order that we can read.
        runs_as = next(base for base in type(node).__mro__ if "_run_async_impl" in vars(base))
        if isinstance(node, LlmAgent) and (runs_as is LlmAgent or not _replaces_its_model(node)):
            return "agent"
        return _COMPOSITES.get(runs_as, "custom")
    if isinstance(node, Workflow):
        return "graph"
    return "join" if isinstance(node, JoinNode) else "function"


def _tool_names(node: BaseNode) -> frozenset[str] | None:
    tools = getattr(node, "tools", None) or ()
    if any(isinstance(tool, BaseToolset) for tool in tools):
        return None
    names = {getattr(tool, "name", None) or getattr(tool, "__name__", type(tool).__name__) for tool in tools}
    return frozenset(names | ({"code_execution"} if getattr(node, "code_executor", None) else set()))


def _model_name(agent: BaseNode | None) -> str:
    """An agent with no model has its parent's. A Vertex AI path is cut short, since it names the project."""
    if agent is None:
        return ""
    model = getattr(agent, "model", "")
    name = str(getattr(model, "model", model)) or _model_name(getattr(agent, "parent_agent", None))
    return name.rpartition("/")[2] if "projects/" in name else name


def _replaces_its_model(agent: LlmAgent) -> bool:
    """Whether a subclass only runs other agents, where most wrap the model's turn in code of their own."""
    names = {
        name for method in source.with_helpers(source.methods_of(agent)) for name in source.names_in(method)
    }
    return "run_async" in names and names.isdisjoint({"_run_async_impl", "_llm_flow"})


def _children(node: BaseNode, kind: NodeKind) -> Iterator[tuple[BaseNode, Role]]:
    if body := private.worker_body(node):
        yield body, "step"
    elif isinstance(node, Workflow) and node.graph:
        steps = (_unwrapped(child) for child in node.graph.nodes if child.name != START.name)
        yield from ((child, "step") for child in steps if child)
    elif isinstance(node, LlmAgent) and kind != "custom":
        for child in node.sub_agents:
            yield child, _DELEGATES.get(getattr(child, "mode", None), "transfer")
        names = {child.name for child in node.sub_agents}
        called = filter(None, map(private.node_behind, node.tools))
        yield from ((child, "tool") for child in called if child.name not in names)
    elif isinstance(node, BaseAgent):
        yield from ((child, "step") for child in node.sub_agents)
        if kind == "custom":
            yield from ((child, "step") for child in _held_agents(node))


def _is_isolated(parent: BaseNode, child: BaseNode) -> bool:
    is_tool = any(
        isinstance(tool, AgentTool) and tool.agent is child for tool in getattr(parent, "tools", ())
    )
    return is_tool and getattr(child, "parent_agent", None) is not parent


def _unwrapped(node: BaseNode) -> BaseNode | None:
    """The step that a piece of the language's plumbing runs, if any."""
    tag = tag_of(node)
    if not tag.plumbing:
        return node
    return _unwrapped(tag.wraps) if tag.wraps else None


def _held_agents(agent: BaseAgent) -> list[BaseAgent]:
    """The agents that a custom agent does not list as sub-agents: in its fields, or named by its code."""
    seen = {agent.name}
    found: list[BaseAgent] = []
    fields = {**vars(agent), **(agent.model_extra or {}), **(agent.__pydantic_private__ or {})}
    for method in source.with_helpers(source.methods_of(agent)):
        fields = fields | source.outer_values(method) if "run_async" in source.names_in(method) else fields
    for name, value in fields.items():
        group = list(value.values()) if isinstance(value, dict) else value
        for held in group if isinstance(group, list | tuple) else [group]:
            is_child = (
                name != "parent_agent" and isinstance(held, BaseAgent) and not held.find_agent(agent.name)
            )
            if is_child and held.name not in seen and not agent.find_agent(held.name):
                seen.add(held.name)
                found.append(held)
    # One that is also a step of another, such as a loop's critic, has its place there.
    return [held for held in found if not any(other.find_sub_agent(held.name) for other in found)]


def _edges(node: BaseNode, names: list[str]) -> tuple[Edge, ...]:
    if not (isinstance(node, Workflow) and node.graph and names):
        return ()
    if (own := tag_of(node).edges) is not None:
        return own
    index = {name: position for position, name in enumerate(names)}
    return tuple(
        Edge(index[edge.from_node.name], index[edge.to_node.name], _label(edge.route))
        for edge in node.graph.edges
        if edge.from_node.name != START.name
    )


def _starts(node: BaseNode, names: list[str]) -> tuple[int, ...]:
    if own := tag_of(node).starts:
        return own
    edges = node.graph.edges if isinstance(node, Workflow) and node.graph else []
    first = {(_unwrapped(e.to_node) or e.to_node).name for e in edges if e.from_node.name == START.name}
    return tuple(index for index, name in enumerate(names) if name in first)


def _label(route: object) -> str | None:
    if route == DEFAULT_ROUTE:
        return OTHERWISE
    if isinstance(route, list):
        return ", ".join(map(str, route))
    return None if route is None else str(route)
