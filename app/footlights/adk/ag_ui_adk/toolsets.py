"""Which of the client's tools an `AGUIToolset` gives its agent, and under which names."""

import inspect
import logging
from collections.abc import Iterable, Iterator
from typing import Any

from google.adk.agents.readonly_context import ReadonlyContext
from google.adk.tools import BaseTool

from footlights.adk.running.client_tools import declared
from footlights.events import ClientTool

logger = logging.getLogger("footlights.adk")


def granted(
    toolsets: Iterable[Any], tools: Iterable[ClientTool], context: ReadonlyContext
) -> Iterator[tuple[str, ClientTool]]:
    """Each tool with the name that the model knows it by. A filter goes by the client's name."""
    for toolset in toolsets:
        prefix = f"{toolset.tool_name_prefix}_" if toolset.tool_name_prefix else ""
        yield from (
            (prefix + tool.name, tool) for tool in tools if _passes(toolset.tool_filter, tool, context)
        )


def _passes(wanted: Any, tool: ClientTool, context: ReadonlyContext) -> bool:
    """Unlike ADK's own toolsets, this one takes an empty list to mean no tools."""
    if wanted is None:
        return True
    if not callable(wanted):
        return tool.name == wanted if isinstance(wanted, str) else tool.name in wanted
    try:
        return _ask(wanted, declared(tool.name, tool), context)
    except Exception:
        logger.exception("An AGUIToolset's tool_filter failed, so its agent does not get %r.", tool.name)
        return False


def _ask(predicate: Any, tool: BaseTool, context: ReadonlyContext) -> bool:
    """ADK gives a predicate the context too, and ag-ui-adk only the tool."""
    try:
        inspect.signature(predicate).bind(tool, context)
    except TypeError:
        verdict = predicate(tool)
    else:
        verdict = predicate(tool, context)
    if inspect.iscoroutine(verdict):  # It is truthy whatever it would return.
        verdict.close()
        raise TypeError("A tool_filter cannot be async.")
    return bool(verdict)
