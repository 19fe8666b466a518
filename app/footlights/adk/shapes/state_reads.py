"""What an ADK node can read when it runs. Code that we cannot see into may read anything it is handed."""

import inspect
import re
from types import FunctionType
from typing import Any, get_args

from google.adk.agents import BaseAgent, LlmAgent
from google.adk.utils.context_utils import find_context_parameter
from google.adk.workflow import BaseNode

from footlights import source
from footlights.adk import private
from footlights.adk.shapes import fluent
from footlights.adk.shapes.tags import tag_of
from footlights.events import NodeKind
from footlights.topology.nodes import Source

_ANYTHING: frozenset[Source] = frozenset(get_args(Source))
_PLACEHOLDER = re.compile(r"{\s*([\w:]+)[^{}]*}")
_CALLBACKS = [name for name in LlmAgent.model_fields if name.endswith("_callback")]


def keys_read(node: BaseNode) -> tuple[str, ...]:
    """The state keys that it names: in an instruction, as a parameter, or as a route's or map's key."""
    texts = (text for text in _instructions(node) if isinstance(text, str))
    placeholders = (key for text in texts for key in _PLACEHOLDER.findall(text))
    parameters = (
        name for name in private.function_parameters(node) or [] if name not in ("ctx", "node_input")
    )
    return (*tag_of(node).reads, *placeholders, *parameters)


def code_of(node: BaseNode) -> list[object]:
    """Its callbacks, instructions, tools and function. Not all of them need be callable."""
    tools = [getattr(tool, "func", tool) for tool in getattr(node, "tools", ())]
    return [*_callbacks(node), *_instructions(node), *tools, private.function_behind(node)]


def keys_mentioned(node: BaseNode, kind: NodeKind) -> frozenset[str]:
    """The strings in the author's code for a node, and the placeholders in them."""
    functions = [*filter(None, map(source.function_of, code_of(node)))]
    fields: list[object] = []
    if kind == "custom":
        functions += source.methods_of(node)
        fields = [value for name, value in node if name not in BaseAgent.model_fields]
    strings = source.strings_in(functions) | source.strings_among(fields)
    return strings.union(*map(_PLACEHOLDER.findall, strings))


def can_exit(node: BaseNode, kind: NodeKind) -> bool:
    """Whether a custom agent may end a loop, or a model agent has tools and they all do."""
    if kind == "custom":
        return _escalates(source.methods_of(node))
    tools = [source.function_of(getattr(tool, "func", tool)) for tool in getattr(node, "tools", ())]
    return bool(tools) and all(tool and _escalates([tool]) for tool in tools)


def _escalates(functions: list[FunctionType]) -> bool:
    """As an attribute `escalate` is one of a function's names, and as a keyword one of its constants."""
    named = any("escalate" in source.names_in(each) for each in source.with_helpers(functions))
    return named or "escalate" in source.strings_in(functions)


def sources_read(node: BaseNode, kind: NodeKind) -> frozenset[Source]:
    """What it can read as a whole, whatever the key."""
    if kind == "custom" or fluent.primitive(node).kind or _has_own_code(node):
        return _ANYTHING
    if isinstance(node, LlmAgent):
        sees_others = node.include_contents != "none" and node.mode != "single_turn"
        return frozenset({"input", "history"} if sees_others else {"input"})
    if kind == "function":
        parameters = private.function_parameters(node)
        if parameters is None or "ctx" in parameters:
            return _ANYTHING
        return frozenset({"input"} if "node_input" in parameters else ())
    tag = tag_of(node)
    if kind == "route":
        asks_state = any(condition.startswith("when ") for condition in tag.routes)
        steers: frozenset[Source] = frozenset(() if tag.reads else {"input"})
        return _ANYTHING - {"history"} if asks_state else steers
    return frozenset({"state"} if tag.kind in ("loop", "transform", "tap") else ())


def _instructions(node: BaseNode) -> list[object]:
    return [node.instruction, node.global_instruction] if isinstance(node, LlmAgent) else []


def _has_own_code(node: BaseNode) -> bool:
    """Whether it hands a context to code of the author's: a callback, an instruction or a tool."""
    return (
        bool(_callbacks(node))
        or any(map(callable, _instructions(node)))
        or any(map(_takes_context, node.tools if isinstance(node, LlmAgent) else []))
    )


def _callbacks(node: BaseNode) -> list[object]:
    given = (getattr(node, name, None) or [] for name in _CALLBACKS)
    callbacks = (each for value in given for each in (value if isinstance(value, list) else [value]))
    return [each for each in callbacks if not _is_briefing(each)]


def _is_briefing(callback: Any) -> bool:
    return getattr(getattr(callback, "func", None), "__module__", "") == "footlights.compose.briefing"


def _takes_context(tool: object) -> bool:
    if not inspect.isfunction(tool):
        return private.node_behind(tool) is None  # A node answers for itself.
    return bool(find_context_parameter(tool)) or "tool_context" in inspect.signature(tool).parameters
